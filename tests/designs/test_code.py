"""The code design: its arms, and that it separates every pair."""

import math

import numpy as np
import pytest

from choicekit.designs.base import separated
from choicekit.designs.code import balanced_codes, code_design
from choicekit.names import numbered

DRINKS = ("milk", "apple", "boba", "coffee", "tea", "orange", "beer", "wine")


def test_the_papers_intro_design():
    design = code_design(DRINKS, 2, "simple", np.random.default_rng(0))
    assert [" ".join(np.array(DRINKS)[row]) for row in design.offered] == [
        " ".join(DRINKS),
        "tea orange beer wine",
        "milk apple boba coffee",
        "boba coffee beer wine",
        "milk apple tea orange",
        "apple coffee orange wine",
        "milk boba tea beer",
    ]
    assert design.arms[0] == "control"


@pytest.mark.parametrize("encoding", ["balanced", "simple"])
@pytest.mark.parametrize("base", [2, 3, 4, 7, 1000])
def test_every_ordered_pair_is_separated_by_few_distinct_arms(base, encoding):
    for n in [*range(2, 34), 64, 81, 125]:
        arms = code_design(numbered("i", n), base, encoding, np.random.default_rng(n)).offered[1:]
        assert all((arms[:, i, None] & ~arms).any(axis=0).sum() == n - 1 for i in range(n))
        assert separated(arms).all()
        assert len(arms) <= base * math.ceil(math.log(n, base) - 1e-9)
        assert len(np.unique(arms, axis=0)) == len(arms)
        assert arms.any(axis=1).all()
        assert not arms.all(axis=1).any()


@pytest.mark.parametrize("base", [2, 3, 5])
def test_balanced_digits_differ_in_number_by_at_most_one(base):
    for n in range(base, 70):
        codes = balanced_codes(n, base, np.random.default_rng(n))
        assert len(np.unique(codes, axis=0)) == n
        assert all(np.ptp(np.bincount(column, minlength=base)) <= 1 for column in codes.T)


def test_ten_items_give_eight_arms_of_five():
    design = code_design(numbered("i", 10), 2, "balanced", np.random.default_rng(3))
    assert design.offered.sum(axis=1).tolist() == [10] + [5] * 8
