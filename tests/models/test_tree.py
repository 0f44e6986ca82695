"""Trees of nests: their probabilities against the paper's recursion, and their files."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from choicekit.models.document import from_document, to_document
from choicekit.models.tree import NestedTree, Tree
from choicekit.models.tree_fit import fit_tree
from choicekit.names import numbered
from tests.helpers.truths import run_experiment, tree_model

with_and_without_outside = pytest.mark.parametrize("outside", [True, False])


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


def test_a_file_keyed_by_unescaped_backslashes_keeps_its_intervals():
    rng = np.random.default_rng(0)
    counts = run_experiment(tree_model(6, [{0, 1}, {0, 1, 2}, {3, 4}], True, rng), rng, 20_000)
    inner, outer, other = ("a\\b", "c/d"), ("a\\b",), ("e\\",)
    model = fit_tree(counts, Tree((inner, inner, outer, other, other, ("f",))))
    # As in a file of version 1, the intervals must come from the standard errors alone.
    present = to_document(replace(model, fit=replace(model.fit, covariance=None)))
    earlier = json.loads(json.dumps(present))
    errors = present["standard_errors"]["lambdas"]
    assert list(errors) == ["a\\\\b/c\\/d", "a\\\\b", "e\\\\"]
    earlier["standard_errors"]["lambdas"] = dict(
        zip(["a\\b/c\\/d", "a\\b", "e\\"], errors.values(), strict=True)
    )

    expected, drawn = (
        np.array([draw.lambdas for draw in from_document(d).draws]) for d in (present, earlier)
    )
    assert drawn[:, :3].std(axis=0) == pytest.approx(list(errors.values()), rel=0.2)
    assert np.array_equal(drawn, expected)
