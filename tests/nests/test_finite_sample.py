"""The paper's finite-sample rule and its bound."""

import numpy as np
import pytest

from choicekit.designs.code import code_design
from choicekit.errors import ChoicekitWarning
from choicekit.nests.finite_sample import customers_per_arm, finite_sample_nests, z_threshold
from choicekit.simulation.experiments import simulate_counts
from tests.helpers.truths import experiment, seven_item_truth

LABELS = [0, 0, 1, 1, 1, 2, 2]


def test_the_threshold_for_16_items():
    # K = 9 * (17 + 136), so the logarithm is that of 55,080.
    assert z_threshold(16, 9) == pytest.approx(45.78, abs=0.01)


@pytest.mark.parametrize("outside", [True, False])
def test_the_rule_is_right_at_its_bound(outside):
    truth, rng = seven_item_truth(LABELS, outside), np.random.default_rng(0)
    for _ in range(10):
        design = code_design(truth.items, 2, "balanced", rng)
        customers = int(customers_per_arm(truth, design.offered)) * len(design.arms)
        assert finite_sample_nests(simulate_counts(truth, design, customers, rng)).labels.tolist() == LABELS


def test_the_rule_says_when_it_has_seen_nothing():
    with pytest.warns(ChoicekitWarning, match="no two boost factors differ"):
        finite_sample_nests(experiment(0, customers=9000)[1])
