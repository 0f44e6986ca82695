"""Algorithms 1 and 2, on the paper's examples and on random nests."""

import warnings

import numpy as np
import pytest

from choicekit.errors import ChoicekitWarning
from choicekit.evaluation.metrics import rand_index
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.nests.boost import boost_factors
from choicekit.nests.exact import exact_nests
from tests.helpers.truths import counts_of, experiment, nests_of, run_experiment, sets

INTRO_EXAMPLE = {
    "day1": {"apple": 200, "orange": 100, "milk": 100, "boba": 100},
    "day2": {"apple": 240, "orange": 120},
    "day3": {"orange": 200, "milk": 120, "boba": 120},
}
# The example of Section 4.2.1, as multiples of the outside option's boost.
COLORED = [
    dict.fromkeys(["milk", "apple", "boba", "coffee", "tea", "orange", "beer", "wine"], 1),
    {"tea": 1.3, "orange": 1.6, "beer": 1, "wine": 1},
    {"milk": 1, "apple": 1.3, "boba": 1.6, "coffee": 1.6},
    {"boba": 1.3, "coffee": 1.3, "beer": 1, "wine": 1},
    {"milk": 1, "apple": 1, "tea": 1.3, "orange": 1},
    {"apple": 1, "coffee": 1.3, "orange": 1, "wine": 1.6},
    {"milk": 1, "boba": 1.3, "tea": 1.3, "beer": 1.6},
]


def test_the_papers_colored_experiment():
    counts = counts_of(
        {f"arm{a}": {k: v * 1e5 for k, v in (row | {"(none)": 1}).items()} for a, row in enumerate(COLORED)}
    )
    assert nests_of(counts.items, exact_nests(counts).labels) == sets(
        "milk", "apple orange", "boba coffee tea", "beer wine"
    )


def test_the_papers_intro_example():
    counts = counts_of(
        {day: row | {"(none)": 1000 - sum(row.values())} for day, row in INTRO_EXAMPLE.items()}
    )
    boost = boost_factors(counts).boost
    assert boost[1, :2] == pytest.approx([1.2, 1.2])
    assert boost[2, 1:4] == pytest.approx([2, 1.2, 1.2])

    with pytest.warns(ChoicekitWarning, match="milk, boba are always offered together"):
        found = exact_nests(counts_of(INTRO_EXAMPLE))
    assert nests_of(counts.items, found.labels) == sets("apple orange", "milk", "boba")
    assert found.evidence[2, 3] == 0.5


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize("base", [2, 3, 4])
def test_exact_recovers_random_partitions(base, outside):
    for n in range(2, 101):
        rng = np.random.default_rng([n, base, outside])
        labels = np.unique(rng.integers(rng.integers(1, n + 1), size=n), return_inverse=True)[1]
        lambdas = rng.uniform(0, 0.95, labels.max() + 1)
        truth = from_paper_weights(numbered("i", n), outside, rng.uniform(1, 10, n), labels, lambdas)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = exact_nests(run_experiment(truth, rng, base=base)).labels
        wrong = (found[:, None] == found) != (labels[:, None] == labels)
        if not outside:  # Theorem 10 lets singletons be joined
            single = np.bincount(labels)[labels] == 1
            wrong &= ~(single[:, None] & single)
        assert not wrong.any(), n


def test_exact_allows_for_counts_rounded_to_whole_numbers():
    for seed in range(20):
        truth, counts = experiment(seed, n_items=12)
        assert (
            rand_index(exact_nests(counts.with_chosen(np.rint(counts.chosen * 1e8))).labels, truth.labels)
            == 1
        )


def test_exact_warns_on_a_noisy_log():
    with pytest.warns(ChoicekitWarning, match="do not give exactly"):
        exact_nests(experiment(1, customers=5000)[1])
