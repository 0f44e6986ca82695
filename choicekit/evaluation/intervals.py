"""95% intervals for averages over instances or splits (`app:confidenceIntervals`)."""

import math
from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats


class Interval(NamedTuple):
    """The ends are NaN where there is one value only, or an infinite one."""

    value: float
    low: float = math.nan
    high: float = math.nan


def mean_interval(values: Floats, overlap: float = 0.0) -> Interval:
    """Student's interval. For splits of one log, `overlap` is test size over training size (Nadeau and Bengio)."""
    from scipy.special import stdtrit

    mean = float(values.mean())
    if len(values) < 2 or not math.isfinite(mean):
        return Interval(mean)
    half = float(stdtrit(len(values) - 1, 0.975) * np.sqrt(values.var(ddof=1) * (1 / len(values) + overlap)))
    return Interval(mean, mean - half, mean + half)


def ratio_interval(top: Floats, bottom: Floats, overlap: float = 0.0) -> Interval:
    """The ratio of two means of paired values, by the delta method."""
    if not bottom.mean() > 0:
        return Interval(math.nan)
    ratio = float(top.mean() / bottom.mean())
    _, below, above = mean_interval((top - ratio * bottom) / bottom.mean(), overlap)
    half = (above - below) / 2
    return Interval(ratio, ratio - half, ratio + half)
