"""Fitting a given tree, by maximum likelihood and in closed form."""

import numpy as np
import pytest

from choicekit.models.closed_form import fit_closed_form
from choicekit.models.nested_fit import fit_nested
from choicekit.models.tree import Tree, draw_tree
from choicekit.models.tree_fit import fit_tree
from choicekit.names import numbered
from tests.helpers.truths import counts_of, largest_share_error, run_experiment, tree_model

with_and_without_outside = pytest.mark.parametrize("outside", [True, False])


@with_and_without_outside
@pytest.mark.parametrize("fit", [fit_tree, fit_closed_form])
@pytest.mark.parametrize("depth", [2, 3, 4])
def test_exact_shares_give_back_the_parameters(fit, depth, outside):
    rng = np.random.default_rng(depth)
    for _ in range(5):
        truth = draw_tree(numbered("item", 12), outside, rng, depth)
        model = fit(run_experiment(truth, rng), truth.tree)
        assert model.weights == pytest.approx(truth.weights, rel=1e-4)
        assert model.lambdas == pytest.approx(truth.lambdas, abs=1e-4)
        assert model.fit.n_parameters == 11 + outside + truth.tree.has_lambda.sum()


@with_and_without_outside
def test_one_level_is_the_ordinary_nested_logit(outside):
    rng, labels = np.random.default_rng(5), np.arange(10) // 4
    counts = run_experiment(tree_model(10, [range(4), range(4, 8), {8, 9}], outside, rng), rng, 200_000)
    nested = fit_nested(counts, labels, "abc")
    tree = Tree(tuple(("abc"[label],) for label in labels))
    model = fit_tree(counts, tree)
    assert model.fit.log_likelihood == pytest.approx(nested.fit.log_likelihood, abs=1e-4)
    assert model.simplest().probabilities(counts.offered) == pytest.approx(
        nested.probabilities(counts.offered), abs=1e-5
    )
    for group in "weights", "lambdas":
        assert model.fit.standard_errors[group] == pytest.approx(nested.fit.standard_errors[group], rel=0.05)
    assert -10 < fit_closed_form(counts, tree).fit.log_likelihood - nested.fit.log_likelihood <= 0


@pytest.mark.parametrize("fit", [fit_tree, fit_closed_form])
def test_fits_name_what_the_data_cannot_determine(fit):
    counts = counts_of(
        {"x": {"a": 5, "b": 3, "c": 4, "d": 0, "(none)": 2}, "y": {"a": 7, "b": 4, "(none)": 3}}
    )
    model = fit(counts, Tree((("top", "twins"), ("top", "twins"), ("top",), ("alone",))))
    assert model.fit.undetermined == ("lambda:top/twins",)
    assert "weight:d" in model.fit.at_bound
    assert np.isfinite(model.fit.log_likelihood)
    assert largest_share_error(model, counts) < 0.01
