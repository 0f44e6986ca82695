"""The method of Benson, Kumar and Tomkins."""

import pytest

from choicekit.designs.baselines import pairs_triples
from choicekit.nests.benson import benson_nests
from tests.helpers.truths import counts_of, seven_item_truth

LABELS = [0, 0, 1, 1, 1, 2, 2]


@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize(
    ("labels", "outside"), [(LABELS, False), (LABELS, True), ([0, 0, 1, 1, 1, 2, 3], True)]
)
def test_benson_finds_the_nests_from_pairs_and_triples(labels, outside, greedy):
    truth = seven_item_truth(labels, outside)
    design = pairs_triples(truth.items)
    counts = design.counts(truth.probabilities(design.offered) * 1e7)
    assert benson_nests(counts, greedy=greedy).labels.tolist() == labels


def test_bensons_test_by_hand():
    # a has 60 of 100 beside c, and 110 of 200 in all: z = 0.05 / sqrt(17/30 * 13/30 * 3/200) = 0.8239.
    counts = counts_of({"pair": {"a": 50, "b": 50}, "triple": {"a": 60, "b": 40, "c": 30}})
    assert benson_nests(counts).evidence[0, 1] == pytest.approx(0.410, abs=1e-3)
    assert benson_nests(counts, alpha=0.5).evidence[0, 1] == 0
