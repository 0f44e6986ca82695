"""What every fitted family has: draws whose intervals cover, and a check that follows the model into every command."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

import choicekit
from choicekit.designs.baselines import random_design
from choicekit.designs.code import code_design
from choicekit.errors import ChoicekitWarning
from choicekit.estimation import Training, fit_model
from choicekit.models.check import check_model, chi_square_tail
from choicekit.models.draws import interval
from choicekit.models.families import FAMILIES
from choicekit.models.nested import draw_logit
from choicekit.models.nested_fit import fit_logit
from choicekit.names import numbered
from choicekit.simulation import simulate_counts
from choicekit.tables.results.counts import counts_frame
from tests.helpers.truths import counts_of, draw_loyal, experiment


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


@pytest.fixture
def misfit(run):
    truth, counts = experiment(0, 6, 40_000, draw=lambda *given: draw_loyal(*given, 2_000))
    counts_frame(counts).write_csv("log.csv")
    pl.DataFrame({"item": truth.items, "revenue": range(1, 7)}).write_csv("items.csv")
    return run("fit", "log.csv", "--model", "mnl", "-q", "-o", "model.json").stderr


@pytest.mark.parametrize(
    "command",
    [
        "predict model.json",
        "substitutes model.json",
        "optimize model.json --items items.csv",
        "evaluate model.json --log log.csv",
        "plan --model model.json --runs 2 --target 0.1",
        "design --follow-up log.csv --model model.json",
        "report log.csv --model model.json",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_misfit_is_said_by_every_command_that_uses_the_file(run, misfit, command):
    assert not json.loads(Path("model.json").read_text())["model_check"]["fits"]
    for said in (misfit, run(*command.split(), "-q").stderr):
        assert "logit does not describe the data" in said
        assert "--model auto" in said


def test_a_misfit_does_not_vouch_for_its_advice(run, misfit):
    items = choicekit.load_model("model.json").items
    pl.DataFrame({"item": items, "revenue": [0.01] + [9.0] * (len(items) - 1)}).write_csv("items.csv")
    assert "Chance of a loss: unknown" in run("optimize", "model.json", "--items", "items.csv").stderr
    page = run("report", "log.csv", "--model", "model.json", "--items", "items.csv").stdout
    assert "Test an offer without" in page
    assert "chance of a loss" not in page


def test_a_misfit_is_said_in_python(misfit):
    with pytest.warns(ChoicekitWarning, match="does not describe.*auto"):
        choicekit.fit(pl.read_csv("log.csv"), "exponomial")
    with pytest.warns(ChoicekitWarning, match="does not describe.*auto"):
        choicekit.predict(choicekit.load_model("model.json"))


def test_a_model_that_fits_is_used_in_silence(run):
    counts_frame(experiment(0, 6, 40_000, draw=draw_logit)[1]).write_csv("log.csv")
    assert not run("fit", "log.csv", "--model", "mnl", "-q", "-o", "model.json").stderr
    assert not run("substitutes", "model.json", "-q").stderr


def test_arms_too_thin_to_test_alone_are_pooled():
    rng, items = np.random.default_rng(0), numbered("item", 14)
    design = random_design(items, 5_000, (3, 11), rng)

    def p_value(truth):
        counts = simulate_counts(truth, design, 10_000, rng)
        return check_model(fit_logit(counts), counts).p_value

    assert min(p_value(draw_logit(items, True, rng)) for _ in range(10)) > 0.01
    assert p_value(draw_loyal(items, True, rng, 1_000)) < 0.001
    assert (
        check_model(
            fit_logit(
                few := simulate_counts(
                    draw_logit(items, True, rng), code_design(items, 2, "simple", rng), 40, rng
                )
            ),
            few,
        )
        is None
    )


@pytest.mark.parametrize("freedom", [1, 2, 3, 44, 9_855, 2_000_000])
def test_the_chi_square_tail_is_scipys(freedom):
    for tail in [1, 0.999, 0.5, 0.001, 1e-30]:
        assert chi_square_tail(freedom, chi2.isf(tail, freedom)) == pytest.approx(tail, rel=1e-5, abs=0)
