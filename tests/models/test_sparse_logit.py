"""The sparse fit of logit, against the dense one."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import choicekit
from choicekit.counts import Breakdown, Counts
from choicekit.models import cells, sparse_likelihood
from choicekit.models.base import log_likelihood_of
from choicekit.models.check import check_model, checked
from choicekit.models.dispersion import design_effect
from choicekit.models.nested_fit import fit_logit
from choicekit.models.sparse_logit import fit_sparse_logit
from choicekit.names import numbered


def sparse_log(n_items=80, arms=600, customers=3, outside=True, buckets=0):
    """Five items in each arm. With `buckets`, each arm is one user, who makes the same choice every time."""
    rng = np.random.default_rng(1)
    offered = np.zeros((arms, n_items), dtype=bool)
    for row in offered:
        row[rng.choice(n_items, 5, replace=False)] = True
    weights = np.column_stack([offered * rng.lognormal(0, 0.5, n_items), np.full(arms, 2.0 * outside)])
    shares = weights / weights.sum(axis=1, keepdims=True)
    chosen = rng.multinomial(1, shares) * customers if buckets else rng.multinomial(customers, shares)
    counts = Counts(numbered("item", n_items), numbered("arm", arms), offered, chosen.astype(float))
    if not buckets:
        return counts
    arm, option = np.nonzero(chosen)
    users = Breakdown(
        numbered("", buckets), rng.integers(buckets, size=arms), arm, option, chosen[arm, option] * 1.0
    )
    return replace(counts, buckets=users)


def log_of(*arms):
    """Each arm maps its items to their choices."""
    items = tuple(sorted({item for arm in arms for item in arm}))
    offered = np.array([[item in arm for item in items] for arm in arms])
    chosen = np.array([[arm.get(item, 0.0) for item in (*items, None)] for arm in arms])
    return Counts(items, numbered("arm", len(arms)), offered, chosen)


def errors(model):
    return np.array(list(model.fit.standard_errors["weights"].values()), dtype=float)


def weighted(counts):
    effects = np.random.default_rng(2).uniform(1, 5, counts.chosen.shape[1]) * np.ones(counts.chosen.shape)
    return replace(counts, design_effect=3.0, effects=effects)


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize(
    ("buckets", "change", "tolerance"),
    [
        (0, lambda counts: counts, 0.05),
        (0, lambda counts: replace(counts, design_effect=2.5), 0.05),
        (0, weighted, 0.25),
        (64, lambda counts: counts, 0.001),
        (8, lambda counts: counts, 0.05),
    ],
    ids=["plain", "design effect", "weights", "users", "few users"],
)
def test_it_agrees_with_the_dense_fit(outside, buckets, change, tolerance):
    counts = change(sparse_log(outside=outside, buckets=buckets))
    ours, dense = fit_sparse_logit(counts), fit_logit(counts)
    assert dense.fit.covariance is not None
    assert ours.weights == pytest.approx(dense.weights, rel=1e-5)
    assert ours.fit.log_likelihood == pytest.approx(dense.fit.log_likelihood, abs=1e-6)
    for field in "n_parameters", "at_bound", "undetermined", "converged":
        assert getattr(ours.fit, field) == getattr(dense.fit, field)
    assert errors(ours) == pytest.approx(errors(dense), rel=tolerance, nan_ok=True)
    assert np.nanmean(errors(ours) / errors(dense)) == pytest.approx(1, abs=0.02)
    spreads = [model.probabilities_and_draws(counts.offered)[1].std(axis=0).mean() for model in (ours, dense)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.05)


def test_the_check_and_the_design_effect_agree_with_the_dense_ones(monkeypatch):
    logs = [sparse_log(customers=60), sparse_log(30, 2000, 2, outside=False), sparse_log(buckets=64)]
    models = list(map(fit_logit, logs))
    checks, effect = list(map(check_model, models[:2], logs)), design_effect(logs[2])
    monkeypatch.setattr(cells, "_FEWEST_ITEMS", 0)
    monkeypatch.setattr(cells, "_FULLEST", 1)
    assert design_effect(logs[2]) == pytest.approx(effect, rel=1e-5)
    assert effect == pytest.approx(3, rel=0.1)
    for ours, dense in zip(map(check_model, models, logs), checks, strict=False):
        assert ours.deviance == pytest.approx(dense.deviance, rel=0.03)
        assert (ours.worst_arms, ours.worst_items) == (dense.worst_arms, dense.worst_items)


def test_the_check_passes_logit_customers_and_no_others():
    counts = sparse_log(1500, 2500, 25)
    assert check_model(fit_logit(counts), counts).p_value > 0.01
    moods = np.random.default_rng(3).lognormal(0, 0.3, counts.chosen.shape)
    other = counts.with_chosen((counts.chosen * moods).round())
    assert not check_model(fit_logit(other), other).fits


def test_it_names_what_the_log_cannot_tell():
    counts = log_of(
        {"a": 600, "b": 300, "loser": 0},
        {"winner": 5, "a": 0},
        {"x": 400, "y": 100},
        {"weak": 2},
        {"weak": 0, "b": 9},
        {"unseen": 0, "a": 0},
    )
    with pytest.warns(choicekit.ChoicekitWarning, match="no finite weight for weak, winner, x, y"):
        model = fit_sparse_logit(counts)
    weight = dict(zip(model.items, model.weights, strict=True))
    assert model.fit.at_bound == ("weight:loser",)
    assert model.fit.undetermined == tuple(
        f"weight:{item}" for item in ("unseen", "weak", "winner", "x", "y")
    )
    assert (weight["a"] / weight["b"], weight["x"] / weight["y"]) == pytest.approx((2, 4))
    assert weight["loser"] == 0 < weight["weak"] < weight["b"] < weight["a"] < weight["winner"]
    assert model.fit.log_likelihood == pytest.approx(log_likelihood_of(model, counts))
    assert model.fit.log_likelihood == pytest.approx(fit_logit(counts).fit.log_likelihood, abs=1.5)
    # What is known inside a group stays known.
    _, drawn = model.probabilities_and_draws(
        np.array([np.isin(model.items, pair) for pair in (["x", "y"], ["x", "a"])])
    )
    inside, across = drawn[:, :, model.items.index("x")].std(axis=0)
    assert inside == pytest.approx(np.sqrt(0.8 * 0.2 / 500), rel=0.2)
    assert across > 0.2


def test_it_says_when_the_solver_gave_up(monkeypatch):
    monkeypatch.setattr(sparse_likelihood, "_MOST_ROUNDS", 2)
    with pytest.warns(choicekit.ChoicekitWarning, match="may be far too small"):
        fit_sparse_logit(sparse_log())


def test_many_items_take_less_memory_than_one_table_of_floats(tmp_path):
    counts = sparse_log(3000, 4000, 12, buckets=64)
    tracemalloc.start()
    model = checked(fit_logit(counts), counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2
    choicekit.save_model(model, tmp_path / "model.json")
    best = [model.items[item] for item in np.argsort(-model.weights)[100:103]]
    shares = choicekit.predict(tmp_path / "model.json", best)
    assert (shares["probability_high"] > shares["probability"]).all()
