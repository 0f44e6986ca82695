"""The lifts of pairs of items, and the chance that a pair is close."""

import numpy as np
import pytest

from choicekit.decisions.closeness import closeness, lifts
from choicekit.models.ensemble import Ensemble
from choicekit.models.nested import draw_logit
from choicekit.models.ranked import RankedLists
from choicekit.nests.constraints import Constraints
from tests.helpers.truths import THREE_NESTS

ITEMS, LABELS = THREE_NESTS.items, THREE_NESTS.labels


def test_lifts_by_hand():
    # All of a's customers go to b, which has half the other sales; half of b's go to a, which has two thirds.
    truth = RankedLists.from_lists(
        ("a", "b", "c"), [[0, 1], [1, 0], [1, 2], [2, 0]], np.array([4.0, 1, 1, 2])
    )
    assert lifts(truth)[0, 1] == pytest.approx((2 * 0.75) ** 0.5)
    assert lifts(draw_logit(ITEMS, True, np.random.default_rng(0))) == pytest.approx(1 - np.eye(9))


def test_closeness_follows_the_draws_but_what_the_user_stated_stands():
    model = Ensemble(items=ITEMS, outside=True, nested=(THREE_NESTS,) * 50)
    assert closeness(model) == pytest.approx(1.0 * (LABELS[:, None] == LABELS), abs=0.01)
    stated = closeness(model, Constraints.from_names(ITEMS, [["a", "i"]], [["b", "c"]]))
    assert (stated[0, 8], stated[2, 1]) == (1, 0)
