"""The draws of every fitted family, and the intervals that they give."""

import numpy as np
import pytest

import choicekit
from choicekit.estimation.from_counts import Training, fit_model
from choicekit.models.draws import interval
from choicekit.models.families import FAMILIES
from choicekit.models.nested_fit import fit_logit
from tests.helpers.truths import counts_of, experiment


def fitted(kind, truth, counts):
    nests = None
    if kind in ("nested", "closed-form", "nested-tree"):
        nests = truth.tree.paths if kind == "nested-tree" else [(str(label),) for label in truth.labels]
    name = {"closed-form": "nested-closed-form", "nested-tree": "nested"}.get(kind, kind)
    return fit_model(name, Training(counts, nests=nests, classes=3))


@pytest.mark.parametrize(
    "kind",
    ["mnl", "nested", "closed-form", "nested-tree", "exponomial", "markov", "latent-class", "empirical"],
)
def test_every_family_has_draws_that_cover_and_survive_its_file(kind, tmp_path):
    covered, widths = [], []
    for seed in range(4):
        draw = FAMILIES["nested" if kind in ("closed-form", "empirical") else kind].draw
        truth, counts = experiment(seed, 6, 30_000, draw=draw)
        model = fitted(kind, truth, counts)
        choicekit.save_model(model, tmp_path / "model.json")
        offered = counts.offered if kind == "empirical" else ~np.eye(6, dtype=bool)
        shares, drawn = choicekit.load_model(tmp_path / "model.json").probabilities_and_draws(offered)
        assert drawn == pytest.approx(model.probabilities_and_draws(offered)[1], abs=1e-5)
        true, (low, high) = truth.probabilities(offered), interval(shares, drawn)
        covered += list(((low <= true) & (true <= high))[true > 0])
        widths += list((high - low)[true > 0])
    assert np.mean(covered) > 0.85
    assert np.mean(widths) < (0.08 if kind == "markov" else 0.05)


def test_an_interval_by_hand():
    # One arm: the log odds of 400 against 600 have the standard error sqrt(1/400 + 1/600), so the share 0.0155.
    (row, _) = choicekit.predict(fit_logit(counts_of({"all": {"a": 400, "(none)": 600}}))).iter_rows()
    assert row[2:] == pytest.approx((0.4, 0.4 - 0.0304, 0.4 + 0.0304), abs=5e-4)


def test_a_model_that_was_not_fitted_has_no_interval():
    predicted = choicekit.predict(choicekit.draw_model(4))
    assert predicted.columns == ["arm", "item", "probability", "probability_low", "probability_high"]
    assert predicted["probability_low"].is_null().all()
