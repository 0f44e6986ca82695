"""Intervals for means and ratios, against scipy and by their coverage."""

import numpy as np
import pytest
from scipy import stats

from choicekit.evaluation.intervals import mean_interval, ratio_interval


def test_the_mean_interval_is_students():
    values = np.array([1.0, 4, 2, 8, 5])
    assert mean_interval(values)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_the_ratio_interval_covers():
    rng = np.random.default_rng(0)
    bottoms = rng.uniform(1, 3, (1000, 30))
    intervals = [ratio_interval(0.8 * bottom + rng.normal(0, 0.2, 30), bottom) for bottom in bottoms]
    assert np.mean([low < 0.8 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.02)
