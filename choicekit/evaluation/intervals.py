"""95% intervals for averages over instances or splits, after Appendix D.2 of the paper."""

import math
from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats


class Interval(NamedTuple):
    """An estimate and its interval. The ends are NaN if there is only one value, or an infinite one."""

    value: float
    low: float = math.nan
    high: float = math.nan


def mean_interval(values: Floats, overlap: float = 0.0) -> Interval:
    """The mean of (n,) values, with Student's interval: `mean +- t * sqrt(variance * (1 / n + overlap))`.

    `overlap` is 0 for independent values. For random splits of one log it is the test size over the training size,
    which allows for the data that the splits share (Nadeau and Bengio, 2003).
    """
    from scipy.special import stdtrit

    mean = float(values.mean())
    if len(values) < 2 or not math.isfinite(mean):
        return Interval(mean)
    half = float(stdtrit(len(values) - 1, 0.975) * np.sqrt(values.var(ddof=1) * (1 / len(values) + overlap)))
    return Interval(mean, mean - half, mean + half)


def ratio_interval(top: Floats, bottom: Floats, overlap: float = 0.0) -> Interval:
    """`mean(top) / mean(bottom)` for paired values of (n,), with its interval by the delta method."""
    if not bottom.mean() > 0:
        return Interval(math.nan)
    ratio = float(top.mean() / bottom.mean())
    _, below, above = mean_interval((top - ratio * bottom) / bottom.mean(), overlap)
    half = (above - below) / 2
    return Interval(ratio, ratio - half, ratio + half)
