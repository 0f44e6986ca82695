"""Searching for a tree in a real log."""

import numpy as np
import pytest

from choicekit.errors import ChoicekitWarning
from choicekit.models.nested import draw_logit
from choicekit.models.tree import depth_of
from choicekit.nests.tree_search import search_tree
from tests.helpers.truths import experiment, run_experiment, tree_model

with_and_without_outside = pytest.mark.parametrize("outside", [True, False])


@with_and_without_outside
def test_the_search_finds_a_tree_in_a_real_log(outside):
    rng = np.random.default_rng(8)
    truth = tree_model(9, [{0, 1}, {2, 3}, {0, 1, 2, 3}, {4, 5}, {4, 5, 6}], outside, rng)
    counts = run_experiment(truth, rng, 5_000_000)
    assert search_tree(counts, 3, np.arange(9)).nests() == truth.tree.nests()
    flat = search_tree(counts, 2, np.arange(9)).nests()
    assert depth_of(flat) == 2
    assert len(flat) > 1
    assert flat <= truth.tree.nests()


def test_the_search_invents_no_nest_and_says_when_time_ran_out():
    _, counts = experiment(9, customers=100_000, draw=draw_logit)
    assert not search_tree(counts, 3, np.arange(8) // 2).nests()
    with pytest.warns(ChoicekitWarning, match="time limit"):
        search_tree(counts, 3, np.arange(8), time_limit=0)
