"""Describing a nest by the traits that its items share."""

import itertools

import numpy as np
import pytest

from choicekit.nests.description import describe_nest


def test_the_papers_two_contests_are_described_by_their_winner_ratio():
    """Contests 5 and 23 of Appendix F.2 of the paper, among others from its tables."""
    features = {
        "contestants": np.array([2.0, 10, 4, 3, 4, 4, 500, 21, 21]),
        "winners": np.array([1.0, 5, 1, 1, 1, 1, 225, 9, 9]),
    }
    assert [str(trait) for trait in describe_nest(np.array([0, 1]), features)] == [
        "winners / contestants 0.5"
    ]


def test_traits_count_the_other_items_that_have_them():
    features = {
        "kind": np.array(["tea"] * 3 + ["beer"] * 3),
        "size": np.ones(6),
        "price": np.arange(6.0) * 10,
    }
    traits = describe_nest(np.array([0, 1]), features)
    assert [str(trait) for trait in traits] == ["price 0 to 10", "kind tea (and 1 more)"]
    pairs = list(itertools.combinations(range(6), 2))
    assert traits[0].chance == pytest.approx(np.mean([j - i == 1 for i, j in pairs]))
    assert traits[1].chance == pytest.approx(np.mean([i // 3 == j // 3 for i, j in pairs]))
    assert describe_nest(np.array([0, 5]), features) == []
