"""Recovering a tree from exact shares."""

import numpy as np
import pytest

from choicekit.designs.baselines import leave_one_out
from choicekit.designs.code import code_design
from choicekit.errors import InputError
from choicekit.models.tree import NestedTree, Tree, depth_of, draw_tree
from choicekit.names import numbered
from choicekit.nests.tree_exact import exact_tree
from tests.helpers.truths import run_experiment, tree_model

with_and_without_outside = pytest.mark.parametrize("outside", [True, False])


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


def test_exact_recovery_starts_again_when_undoing_joins_runs_out(monkeypatch):
    monkeypatch.setattr("choicekit.nests.tree_exact._MAX_FORESTS", 1)
    rng = np.random.default_rng(10)
    truth = draw_tree(numbered("item", 16), True, rng, 4)
    assert exact_tree(run_experiment(truth, rng), 4).nests() == truth.tree.nests()
