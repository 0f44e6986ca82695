"""Fitting logit and nested logit: estimates, standard errors, and what the data cannot determine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from choicekit.designs.code import code_design
from choicekit.models.base import log_likelihood_of
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import from_paper_weights
from choicekit.models.nested_fit import fit_logit, fit_nested
from choicekit.names import numbered
from choicekit.nests.boost import boost_factors
from choicekit.simulation.experiments import simulate_counts
from tests.helpers.truths import counts_of, experiment, largest_share_error, repeat_customers

LABELS = np.array([0, 0, 0, 1, 1, 2, 2, 2])
BOTH = pytest.mark.parametrize("outside", [True, False])


def three_nests(outside):
    weights = np.array([3.0, 1, 2, 4, 2, 1, 5, 2])
    return from_paper_weights(numbered("item", 8), outside, weights, LABELS, np.array([0.4, 0.6, 0.5]))


@BOTH
def test_exact_shares_give_back_the_truth(outside):
    for seed in range(15):
        truth, counts = experiment(seed, n_items=12, outside=outside)
        model = fit_nested(counts, truth.labels)
        offered = np.random.default_rng(seed).random((30, 12)) < 0.7
        assert model.fit.converged
        assert model.probabilities(offered) == pytest.approx(truth.probabilities(offered), abs=1e-6)


@BOTH
def test_no_general_optimiser_climbs_higher_with_the_wrong_nests(outside):
    for seed in range(6):
        _, counts = experiment(seed, customers=800, outside=outside)
        model = fit_nested(counts, LABELS)

        def loss(x, model=model, counts=counts):
            return -log_likelihood_of(replace(model, weights=np.exp(x[:8]), lambdas=x[8:]), counts)

        peer = minimize(loss, np.r_[np.zeros(8), [0.5] * 3], bounds=[(-9, 9)] * 8 + [(0, 1)] * 3)
        assert model.fit.log_likelihood == pytest.approx(log_likelihood_of(model, counts))
        assert model.fit.log_likelihood >= -peer.fun - 1e-6


def covered(model, truth):
    errors = model.fit.standard_errors
    estimates, true = np.r_[model.weights, model.lambdas], np.r_[truth.weights, truth.lambdas]
    return np.abs(estimates - true) <= 1.96 * np.array(
        [*errors["weights"].values(), *errors["lambdas"].values()]
    )


@BOTH
def test_95_percent_intervals_cover(outside):
    truth, rng = three_nests(outside), np.random.default_rng(5)
    design = code_design(truth.items, 2, "balanced", rng)
    hits = [
        covered(fit_nested(simulate_counts(truth, design, 30_000, rng), LABELS), truth) for _ in range(200)
    ]
    assert 0.935 < np.mean(hits) < 0.965
    assert np.mean(hits, axis=0).min() > 0.9


def test_intervals_allow_for_twenty_correlated_choices_a_user():
    truth, rng = three_nests(True), np.random.default_rng(6)
    design = code_design(truth.items, 2, "balanced", rng)
    shares = truth.probabilities(design.offered)
    true_boost = shares[1:] / shares[0]
    hits = {"clustered": [], "through boost": [], "ignored": [], "boost": []}
    for _ in range(40):
        counts = repeat_customers(truth, design, rng)
        effect, plain = design_effect(counts), replace(counts, buckets=None)
        hits["clustered"].append(covered(fit_nested(counts, LABELS), truth))
        hits["through boost"].append(covered(fit_nested(replace(plain, design_effect=effect), LABELS), truth))
        hits["ignored"].append(covered(fit_nested(plain, LABELS), truth))
        boosts = boost_factors(counts, effect)
        hits["boost"].append(
            ((boosts.low[1:] <= true_boost) & (true_boost <= boosts.high[1:]))[true_boost > 0]
        )
    assert np.mean(hits.pop("ignored")) < 0.6
    assert all(0.9 <= np.mean(found) < 0.985 for found in hits.values()), {
        k: np.mean(v) for k, v in hits.items()
    }


def test_the_lambda_of_items_always_offered_together_is_undetermined():
    counts = counts_of({"all": {"a": 20, "b": 10, "c": 10, "d": 9}, "some": {"a": 24, "b": 12, "c": 30}})
    model = fit_nested(counts, np.array([0, 0, 1, 1]), ["twins", "others"])
    assert model.fit.undetermined == ("lambda:twins",)
    assert model.fit.standard_errors["lambdas"]["twins"] is None
    assert model.fit.n_parameters == 4


def test_one_nest_of_everything_without_an_outside_option_is_logit():
    _, counts = experiment(8, customers=5000, outside=False)
    model, logit = fit_nested(counts, np.zeros(8, dtype=int)), fit_logit(counts)
    assert model.fit.undetermined == ("lambda:nest1",)
    assert model.fit.bic == pytest.approx(logit.fit.bic)
    assert model.fit.standard_errors["weights"] == pytest.approx(
        logit.fit.standard_errors["weights"], rel=1e-4
    )


def test_items_never_compared_have_undetermined_weights():
    model = fit_logit(counts_of({"one": {"a": 5, "b": 7}, "two": {"c": 3, "d": 4}}))
    assert len(model.fit.undetermined) == 4
    assert model.weights[0] / model.weights[1] == pytest.approx(5 / 7)


def test_logit_errors_are_those_of_a_proportion():
    model = fit_logit(counts_of({"all": {"a": 30, "b": 70}}))
    assert model.weights == pytest.approx([0.3, 0.7])
    assert model.fit.standard_errors["weights"]["a"] == pytest.approx(np.sqrt(0.3 * 0.7 / 100))


def test_an_item_never_chosen_has_weight_zero_and_is_named():
    counts = counts_of(
        {"all": {"a": 5, "b": 0, "c": 4, "(none)": 3}, "one": {"a": 6, "(none)": 3}, "empty": {"b": 0}}
    )
    model = fit_nested(counts, np.array([0, 1, 0]))
    assert model.weights[1] == 0
    assert "weight:b" in model.fit.at_bound
    assert model.probabilities(counts.offered).sum(axis=1) == pytest.approx(1)
    assert largest_share_error(model, counts) < 1e-6


def test_an_item_that_always_wins_is_named():
    model = fit_logit(counts_of({"one": {"a": 50, "(none)": 0}, "two": {"b": 3, "(none)": 4}}))
    assert model.fit.undetermined == ("weight:a",)
    assert np.isfinite(model.weights).all()
    assert model.probabilities(np.eye(2, dtype=bool)).diagonal() == pytest.approx([1, 3 / 7], abs=1e-6)


def test_a_lambda_on_its_bound_is_named():
    counts = counts_of({"all": {"a": 100, "b": 100, "(none)": 100}, "one": {"a": 80, "(none)": 100}})
    model = fit_nested(counts, np.array([0, 0]))
    assert (model.fit.at_bound, model.lambdas[0], model.fit.converged) == (("lambda:nest1",), 1, True)
