"""Boost factors: their tests, their intervals, and the control that they need."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from choicekit.designs.code import code_design
from choicekit.errors import InputError
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.nests.boost import boost_factors, z_statistic
from choicekit.nests.exact import exact_nests
from choicekit.nests.pair_tests import nests_by_tests
from choicekit.simulation.experiments import simulate_counts
from tests.helpers.truths import counts_of


def test_z_is_the_root_of_pearsons_statistic_for_unequal_arms():
    z = z_statistic(*np.array([[30.0], [50], [900], [2500]]))
    assert z[0] == pytest.approx(np.sqrt(chi2_contingency([[30, 50], [900, 2500]], correction=False)[0]))


def test_boost_intervals_and_tests_hold_their_level_with_half_the_traffic_in_the_control():
    rng = np.random.default_rng(2)
    truth = from_paper_weights(numbered("i", 8), True, rng.uniform(1, 3, 8), np.arange(8), np.ones(8))
    design = replace(
        code_design(truth.items, 2, "balanced", rng), traffic=np.array([6, 1, 1, 1, 1, 1, 1]) / 12
    )
    shares = truth.probabilities(design.offered)
    true, shown = (shares / shares[0])[1:, :-1], design.offered[1:]
    runs = [boost_factors(simulate_counts(truth, design, 6000, rng)) for _ in range(400)]
    assert np.mean(
        [((b.low[1:, :-1] <= true) & (true <= b.high[1:, :-1]))[shown] for b in runs]
    ) == pytest.approx(0.95, abs=0.012)
    assert np.mean([b.p_value[1:, :-1][shown] <= 0.05 for b in runs]) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("method", [exact_nests, nests_by_tests])
def test_the_papers_methods_need_a_control(method):
    with pytest.raises(InputError, match="needs a control"):
        method(counts_of({"one": {"a": 1, "b": 2}, "two": {"b": 3, "c": 4}}))
