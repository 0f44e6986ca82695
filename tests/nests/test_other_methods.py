import itertools

import numpy as np
import pytest

from choicekit.designs.baselines import pairs_triples
from choicekit.designs.code import code_design
from choicekit.errors import ChoicekitWarning, InputError
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.nests.benson import benson_nests
from choicekit.nests.description import describe_nest
from choicekit.nests.features import feature_nests
from choicekit.nests.finite_sample import customers_per_arm, finite_sample_nests, z_threshold
from choicekit.simulation import simulate_counts
from tests.helpers.truths import counts_of, experiment

LABELS = [0, 0, 1, 1, 1, 2, 2]


def truth_with(labels, outside):
    weights, lambdas = np.array([2.0, 3, 5, 4, 7, 6, 9]), np.linspace(0.3, 0.6, max(labels) + 1)
    return from_paper_weights(numbered("item", 7), outside, weights, np.array(labels), lambdas)


@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize(
    ("labels", "outside"), [(LABELS, False), (LABELS, True), ([0, 0, 1, 1, 1, 2, 3], True)]
)
def test_benson_finds_the_nests_from_pairs_and_triples(labels, outside, greedy):
    truth = truth_with(labels, outside)
    design = pairs_triples(truth.items)
    counts = design.counts(truth.probabilities(design.offered) * 1e7)
    assert benson_nests(counts, greedy=greedy).labels.tolist() == labels


def test_bensons_test_by_hand():
    # a has 60 of 100 beside c, and 110 of 200 in all: z = 0.05 / sqrt(17/30 * 13/30 * 3/200) = 0.8239.
    counts = counts_of({"pair": {"a": 50, "b": 50}, "triple": {"a": 60, "b": 40, "c": 30}})
    assert benson_nests(counts).evidence[0, 1] == pytest.approx(0.410, abs=1e-3)
    assert benson_nests(counts, alpha=0.5).evidence[0, 1] == 0


def test_k_means_weighs_features_alike_and_ignores_names():
    features = {
        "price": np.array([1000.0, 1100, 1050, 1020, 9000, 9100]),
        "kind": np.array(["tea", "tea", "beer", "beer", "beer", "beer"]),
        "title": np.array(list("abcdef")),
    }
    assert feature_nests(features, 3).labels.tolist() == [0, 0, 1, 1, 2, 2]
    with pytest.raises(InputError, match="`clusters` must be from 1 to 6"):
        feature_nests(features, 7)
    with pytest.raises(InputError, match="no feature"):
        feature_nests({"title": features["title"]})


def test_the_papers_two_contests_are_described_by_their_winner_ratio():
    """Contests 5 and 23 of `tab:essentially_same`, among others of the paper's tables."""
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


def test_the_threshold_for_16_items():
    # K = 9 * (17 + 136), so the logarithm is that of 55,080.
    assert z_threshold(16, 9) == pytest.approx(45.78, abs=0.01)


@pytest.mark.parametrize("outside", [True, False])
def test_the_rule_is_right_at_its_bound(outside):
    truth, rng = truth_with(LABELS, outside), np.random.default_rng(0)
    for _ in range(10):
        design = code_design(truth.items, 2, "balanced", rng)
        customers = int(customers_per_arm(truth, design.offered)) * len(design.arms)
        assert finite_sample_nests(simulate_counts(truth, design, customers, rng)).labels.tolist() == LABELS


def test_the_rule_says_when_it_has_seen_nothing():
    with pytest.warns(ChoicekitWarning, match="no two boost factors differ"):
        finite_sample_nests(experiment(0, customers=9000)[1])
