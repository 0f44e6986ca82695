"""The design effect: how much repeat customers inflate the variance of counts."""

import numpy as np

from choicekit.arrays import divide
from choicekit.counts import Breakdown, Counts
from choicekit.models.nested_fit import estimate

_ENOUGH_FREEDOM = 30
_ENOUGH_PER_ARM = 50


def design_effect(counts: Counts) -> float:
    """The factor by which variances exceed those of independent choices (Kish, 1965). It is at least 1.

    Users are hashed into buckets, which differ only by chance. So the factor is estimated as Pearson's statistic
    for the differences between the buckets, over its degrees of freedom. Counts without buckets state their own
    factor, which is 1 unless their table gave another.
    """
    if counts.buckets is None or not counts.chosen[:, :-1].any():
        return counts.design_effect
    spread, freedom = _within_arms(counts, counts.buckets)
    if freedom < _ENOUGH_FREEDOM or counts.chosen.sum() < _ENOUGH_PER_ARM * len(counts.arms):
        spread, freedom = _across_arms(counts, counts.buckets)
    return max(1.0, spread / freedom) if freedom else counts.design_effect


def _within_arms(counts: Counts, buckets: Breakdown) -> tuple[float, float]:
    """Pearson's statistic for every bucket of an arm having that arm's shares, and its degrees of freedom."""
    visits, visit = np.unique(buckets.arm * len(buckets.labels) + buckets.part, return_inverse=True)
    cells, cell = np.unique(visit * counts.chosen.shape[1] + buckets.option, return_inverse=True)
    count = np.bincount(cell, buckets.count)
    visit, option = np.divmod(cells, counts.chosen.shape[1])
    arm = visits[visit] // len(buckets.labels)
    expected = np.bincount(visit, count)[visit] * divide(counts.chosen[arm, option], counts.customers[arm])
    parts = np.bincount(visits // len(buckets.labels), minlength=len(counts.arms))
    freedom = np.maximum(parts - 1, 0) @ np.maximum((counts.chosen > 0).sum(axis=1) - 1, 0)
    return float(divide(count**2, expected).sum() - count.sum()), float(freedom)


def _across_arms(counts: Counts, buckets: Breakdown) -> tuple[float, float]:
    """The same for arms too small to have shares of their own: each bucket's sales against those that logit expects."""
    weights = estimate(counts, np.arange(len(counts.items))).weights
    spread, variance = np.zeros((2, len(weights)))
    parts = np.unique(buckets.part)
    for part in parts:
        cells = buckets.part == part
        on_offer = counts.offered[buckets.arm[cells]] * weights
        shares = divide(on_offer, on_offer.sum(axis=1, keepdims=True) + counts.outside)
        sales = np.bincount(buckets.option[cells], buckets.count[cells], len(weights) + 1)[:-1]
        spread += (sales - buckets.count[cells] @ shares) ** 2
        variance += buckets.count[cells] @ (shares * (1 - shares))
    return float(divide(spread, variance).sum()), (variance > 0).sum() * (1 - 1 / len(parts))
