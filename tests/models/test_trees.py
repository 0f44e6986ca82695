import itertools

import numpy as np
import pytest

from choicekit.designs.baselines import leave_one_out
from choicekit.designs.code import code_design
from choicekit.errors import ChoicekitWarning, InputError
from choicekit.models.closed_form import fit_closed_form
from choicekit.models.document import from_document, to_document
from choicekit.models.nested import draw_logit
from choicekit.models.nested_fit import fit_nested
from choicekit.models.tree import NestedTree, Tree, depth_of, draw_tree
from choicekit.models.tree_fit import fit_tree
from choicekit.names import numbered
from choicekit.nests.tree_exact import exact_tree
from choicekit.nests.tree_search import search_tree
from tests.helpers.truths import counts_of, experiment, run_experiment

with_and_without_outside = pytest.mark.parametrize("outside", [True, False])


def tree_model(n_items, nests, outside, rng):
    tree = Tree.from_nests(n_items, map(frozenset, nests))
    lambdas = np.where(tree.has_lambda, rng.uniform(0.3, 0.8, len(tree.members)), 1)
    weights = rng.uniform(1, 5, n_items)
    weights /= 10 if outside else weights.sum()
    return NestedTree(
        items=numbered("item", n_items), outside=outside, tree=tree, weights=weights, lambdas=lambdas
    )


def random_merges(n_items, depth, rng):
    """Trees of every shape: group two or three nodes at a time."""
    nodes, nests = [frozenset([item]) for item in range(n_items)], set()
    for _ in range(n_items):
        picked = [
            nodes[i] for i in rng.choice(len(nodes), min(rng.integers(2, 4), len(nodes)), replace=False)
        ]
        nest = frozenset().union(*picked)
        if len(nest) < n_items and depth_of(nests | {nest}) <= depth:
            nodes = [node for node in nodes if node not in picked] + [nest]
            nests.add(nest)
    return nests


@with_and_without_outside
def test_probabilities_follow_the_papers_recursion(outside):
    v = np.array([2.0, 3, 5, 7, 4])
    # (lambda, children); the root has lambda 1.
    root = (1, [(0.6, [(0.4, [0, 1]), 2]), (0.5, [3, 4])])

    def descend(node, offered):
        if isinstance(node, int):
            return v[node] * offered[node], np.eye(5)[node]
        children = [descend(child, offered) for child in node[1]]
        total = sum(weight for weight, _ in children)
        return total ** node[0], sum(weight * shares for weight, shares in children) / (total or 1)

    full, shares = descend(root, [True] * 5)
    tree = Tree((("x", "y"), ("x", "y"), ("x",), ("z",), ("z",)))
    lambdas = np.array([{"x/y": 0.4, "x": 0.6, "z": 0.5}[name] for name in tree.names])
    model = NestedTree(
        items=numbered("i", 5), outside=outside, tree=tree, weights=full * shares, lambdas=lambdas
    )
    model = from_document(to_document(model))
    for offered in list(itertools.product([False, True], repeat=5))[1:]:
        weight, shares = descend(root, offered)
        expected = np.append(weight * shares, outside) / (weight + outside)
        assert model.probabilities(np.array([offered]))[0] == pytest.approx(expected)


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


@with_and_without_outside
@pytest.mark.parametrize("depth", [3, 4])
def test_random_trees_are_recovered_from_exact_shares(depth, outside):
    rng = np.random.default_rng(depth)
    for case in range(16):
        n_items = int(rng.integers(5, 25))
        truth = (
            draw_tree(numbered("item", n_items), outside, rng, depth)
            if case % 2
            else tree_model(n_items, random_merges(n_items, depth, rng), outside, rng)
        )
        assert exact_tree(run_experiment(truth, rng, base=2 + case % 3), depth).nests() == truth.tree.nests()


def test_exact_recovery_takes_rounded_counts_and_other_designs():
    truth = draw_tree(numbered("item", 9), True, np.random.default_rng(0), 3)
    design = leave_one_out(truth.items)
    counts = design.counts(np.rint(truth.probabilities(design.offered) * 1e9))
    assert exact_tree(counts, 3).nests() == truth.tree.nests()
    with pytest.raises(InputError, match="depth=3"):
        exact_tree(counts, 2)
    with pytest.raises(InputError, match="method='likelihood'"):
        exact_tree(run_experiment(truth, np.random.default_rng(0), 100_000), 3)


def test_the_counter_example_to_the_papers_tree_argument():
    """The figures of docs/models.md: the tree ((b, c), a), d with all v = 1 and both lambdas 1/2."""
    tree = Tree((("n",), ("n", "k"), ("n", "k"), ("d",)))
    inner, outer = 2**0.5, (1 + 2**0.5) ** 0.5
    weights = np.array([*np.array([1, inner / 2, inner / 2]) * outer / (1 + inner), 1])
    truth = NestedTree(
        items=tuple("abcd"), outside=False, tree=tree, weights=weights, lambdas=np.array([0.5, 0.5, 1])
    )
    design = code_design(truth.items, 2, "simple", np.random.default_rng(0))
    shares = truth.probabilities(design.offered)
    a, b, c, d = shares[:, :4].T
    assert (a[0], b[0], d[0]) == pytest.approx((0.252, 0.178, 0.392), abs=5e-4)

    # Neither pair is ever offered together, and no two boost factors are equal: a, d look just like b, c.
    for offered, boosts in zip(design.offered[1:], shares[1:, :4] / shares[0, :4], strict=True):
        assert offered[0] != offered[3] and offered[1] != offered[2]  # noqa: PT018
        assert np.ptp(boosts[offered]) > 0.1
    # The square system of {b, c} and d, which are no siblings, has a solution.
    both = np.flatnonzero((b + c > 0) & (d > 0))
    system = np.column_stack([np.log(design.offered[both, 1:3].sum(axis=1)), -np.ones(3)])
    solution, *_ = np.linalg.lstsq(system, np.log((b + c)[both] / d[both]))
    assert system @ solution == pytest.approx(np.log((b + c)[both] / d[both]))
    assert solution[0] == pytest.approx(-0.136, abs=1e-3)

    assert exact_tree(design.counts(shares), 3).nests() == tree.nests()


@with_and_without_outside
def test_the_search_finds_a_tree_in_a_real_log(outside):
    rng = np.random.default_rng(8)
    truth = tree_model(9, [{0, 1}, {2, 3}, {0, 1, 2, 3}, {4, 5}, {4, 5, 6}], outside, rng)
    counts = run_experiment(truth, rng, 5_000_000)
    assert search_tree(counts, 3, np.arange(9)).nests() == truth.tree.nests()
    assert depth_of(search_tree(counts, 2, np.arange(9)).nests()) == 2


def test_the_search_invents_no_nest_and_says_when_time_ran_out():
    _, counts = experiment(9, customers=100_000, draw=draw_logit)
    assert not search_tree(counts, 3, np.arange(8) // 2).nests()
    with pytest.warns(ChoicekitWarning, match="time limit"):
        search_tree(counts, 3, np.arange(8), time_limit=0)


def test_exact_recovery_starts_again_when_undoing_joins_runs_out(monkeypatch):
    monkeypatch.setattr("choicekit.nests.tree_exact._MAX_FORESTS", 1)
    rng = np.random.default_rng(10)
    truth = draw_tree(numbered("item", 16), True, rng, 4)
    assert exact_tree(run_experiment(truth, rng), 4).nests() == truth.tree.nests()
