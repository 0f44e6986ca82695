"""`Periods`: a log before its stores, days and segments are pooled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, row_chunks

STORE, DAY = "store", "day"
_CLEAR_Z = 3.719  # p = 0.0001
_LEAST_EFFECT = 0.05  # Cohen's w, as when half of the days split 52.5 to 47.5 and the others the other way

# Where the assortments come from: the log's own rows of customers, a stock table, or a schedule of arms.
Origin = Literal["customers", "stock", "schedule"]


@dataclass(frozen=True, eq=False)
class Factor:
    """A column that tells periods apart. Days are ISO dates, in order; other levels are in natural order."""

    levels: tuple[str, ...]
    of: Ints  # (periods,): an index into `levels`


@dataclass(frozen=True, eq=False)
class Periods:
    """A row for each store-day of a sales log; in any other log, for each arm under each combination of the factors.

    The rows are sorted by store, day, the other factors and arm. Those of an arm add up to its row of `Counts.chosen`.
    """

    origin: Origin
    arm: Ints  # (periods,): a row of `Counts.offered`, which has all that was on offer for any part of the period
    chosen: Floats  # (periods, items + 1)
    factors: Mapping[str, Factor]  # `STORE`, `DAY` and the columns of `--within`, as far as the log has them
    # Only sales have the rest. (periods, items): the part of the day on offer, 0 to 1, or NaN where it is not known.
    in_stock: Floats | None = None
    sold_out: Bools | None = None  # (periods, items): the last unit was sold, at an unknown time
    visitors: Floats | None = None  # (periods,): buyers included; NaN where it is not known
    outside_share: float | None = None  # as the user stated it
    within: tuple[str, ...] | None = None  # the factors that the user asked for; empty to pool everything


def uneven(periods: Periods, factor: str, design_effect: float = 1.0) -> bool:
    """Whether the split of the customers over the arms clearly differs between the levels of a factor.

    That takes Pearson's test at p < 0.0001, and an effect that matters. The statistic's exact mean and variance under
    shuffling (Haldane, 1940) keep the test right when most cells are empty.
    """
    customers = periods.chosen.sum(axis=1) / design_effect
    if factor not in periods.factors or not (served := customers > 0).any():
        return False
    level, arm = (combinations([codes[served]])[1] for codes in (periods.factors[factor].of, periods.arm))
    first, cell = combinations([level, arm])
    by_level, by_arm, by_cell = (
        np.bincount(codes, customers[served]).astype(float) for codes in (level, arm, cell)
    )
    total = float(by_cell.sum())
    if min(len(by_level), len(by_arm)) < 2 or total <= max(len(by_level), len(by_arm), 3):
        return False
    statistic = total * ((by_cell**2 / (by_level[level[first]] * by_arm[arm[first]])).sum() - 1)
    mean = total * (len(by_level) - 1) * (len(by_arm) - 1) / (total - 1)
    (spread, skew), (other_spread, other_skew) = _margin(by_level), _margin(by_arm)
    variance = 2 * total / (total - 3) * (spread - skew) * (other_spread - other_skew)
    variance += total**2 / (total - 1) * skew * other_skew
    if variance <= 0 or statistic - mean < _LEAST_EFFECT**2 * total:
        return False
    # As a scaled chi-square, whose cube root is nearly normal (Wilson and Hilferty, 1931).
    width = variance / (9 * mean**2)
    return bool(((statistic / mean) ** (1 / 3) - 1 + width) / width**0.5 > _CLEAR_Z)


def _margin(sums: Floats) -> tuple[float, float]:
    """What one margin of a table gives to the variance of Pearson's statistic."""
    total, count = float(sums.sum()), len(sums)
    unequal = total * float((1 / np.maximum(sums, 1)).sum()) - count**2
    return (count - 1) * (total - count) / (total - 1), max(unequal, 0) / (total - 2)


def combinations(columns: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The distinct rows of some columns of codes, in order: where each first stands, and which of them each row is."""
    first = which = np.zeros(len(columns[0]), dtype=np.int64)
    for codes in columns:
        _, first, which = np.unique(
            which * (codes.max(initial=0) + 1) + codes, return_index=True, return_inverse=True
        )
    return first, which


def summed(rows: Floats, group: Ints, groups: int) -> Floats:
    """The sum of the rows in each group."""
    sums = np.zeros((groups, rows.shape[1]))
    for part in row_chunks(*rows.shape):
        cells = group[part, None] * rows.shape[1] + np.arange(rows.shape[1])
        np.add.at(sums.ravel(), cells.ravel(), rows[part].ravel())
    return sums
