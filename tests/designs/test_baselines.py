"""The baseline designs: random, leave-one-out, incremental, and pairs and triples."""

import itertools

import numpy as np
import pytest

from choicekit.designs.baselines import incremental, leave_one_out, pairs_triples, random_design
from choicekit.errors import InputError
from choicekit.names import numbered

ITEMS = numbered("item", 6)


def assortments(design):
    return [frozenset(np.flatnonzero(row).tolist()) for row in design.offered]


def test_random_arms_are_uniform_over_sizes_and_items():
    design = random_design(ITEMS, 20_000, (2, 4), np.random.default_rng(0))
    assert np.bincount(design.offered.sum(axis=1)) / 20_000 == pytest.approx([0, 0, *[1 / 3] * 3], abs=0.015)
    assert design.offered.mean(axis=0) == pytest.approx(0.5, abs=0.015)
    assert len(set(design.arms)) == 20_000


def test_random_arms_offer_half_by_default_and_take_a_control():
    design = random_design(ITEMS, 3, None, np.random.default_rng(0), control=True)
    assert design.offered.sum(axis=1).tolist() == [6, 3, 3, 3]


@pytest.mark.parametrize(
    ("arms", "sizes", "message"),
    [
        (0, None, "at least one arm"),
        (3, (0, 2), "from 1 to 6"),
        (3, (4, 2), "smaller end first"),
        (3, (2, 7), "from 1 to 6"),
        (10**9, None, "too large"),
    ],
)
def test_impossible_random_designs_are_refused(arms, sizes, message):
    with pytest.raises(InputError, match=message):
        random_design(ITEMS, arms, sizes, np.random.default_rng(0))


def test_leave_one_out():
    everything = frozenset(range(6))
    assert assortments(leave_one_out(ITEMS)) == [everything, *(everything - {item} for item in range(6))]


def test_incremental_arms_form_a_chain():
    chain = sorted(assortments(incremental(ITEMS, np.random.default_rng(0))), key=len)
    assert [len(arm) for arm in chain] == [1, 2, 3, 4, 5, 6]
    assert all(smaller < larger for smaller, larger in itertools.pairwise(chain))


def test_pairs_and_triples_are_all_there_once():
    arms = assortments(pairs_triples(ITEMS))
    assert len(arms) == len(set(arms)) == 15 + 20
    assert {len(arm) for arm in arms} == {2, 3}
    assert len(pairs_triples(ITEMS[:2]).arms) == 1
