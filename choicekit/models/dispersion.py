"""The design effect: how much repeat customers inflate the variance of counts."""

import numpy as np

from choicekit.arrays import Floats, divide
from choicekit.counts import Breakdown, Counts
from choicekit.models.cells import is_sparse
from choicekit.models.nested_fit import estimate
from choicekit.models.sandwich import ENOUGH_CLUSTERS, clusters

_ENOUGH_FREEDOM = 30
_ENOUGH_PER_ARM = 50
_MAIN_SHARE = 0.05
_CLEARLY_ABOVE = 1.6  # over three standard errors of an estimate from 64 buckets


def design_effect(counts: Counts) -> float:
    """The factor by which variances exceed those of independent choices (Kish, 1965).

    Users are hashed into buckets, which differ only by chance. So the factor is estimated as Pearson's statistic
    for the differences between the buckets, over its degrees of freedom. Counts without buckets state their own
    factor, which is 1 unless their table or their weights gave another. No estimate is below that.
    """
    if counts.buckets is None or not counts.chosen[:, :-1].any():
        return counts.design_effect
    spread, freedom = _within_arms(counts, counts.buckets)
    if _is_thin(counts, freedom):
        spread, freedom = (_across_sparse_arms if is_sparse(counts) else _across_arms)(counts, counts.buckets)
    return max(counts.design_effect, spread / freedom) if freedom else counts.design_effect


def option_effects(counts: Counts) -> Floats:
    """The design effect of each option's share in an arm, as an array that broadcasts to (arms, items + 1).

    Loyal customers inflate the variance of their own item most. With too few users to tell, all options get one factor.
    """
    buckets = counts.buckets
    if buckets is None and counts.effects is not None:
        shares = divide(counts.chosen, counts.customers[:, None])
        squares = shares * counts.effects
        others = divide(squares.sum(axis=1, keepdims=True) - squares, 1 - shares, counts.design_effect)
        return (1 - shares) * counts.effects + shares * others
    if (
        buckets is None
        or clusters(counts) < ENOUGH_CLUSTERS
        or _is_thin(counts, _within_arms(counts, buckets)[1])
    ):
        return np.full((1, counts.chosen.shape[1]), design_effect(counts))
    shares, spread, variance = divide(counts.chosen, counts.customers[:, None]), 0.0, 0.0
    for table in buckets.tables(counts.chosen.shape):
        visits = table.sum(axis=1, keepdims=True)
        spread += ((table - visits * shares) ** 2).sum(axis=0)
        variance += (visits * (1 - divide(visits, counts.customers[:, None])) * shares * (1 - shares)).sum(
            axis=0
        )
    return np.maximum(divide(spread, variance), counts.design_effect)[None]


def cautious_effect(counts: Counts) -> float:
    """For a fit that can take only one factor: that of a main option, if it is clearly above the design effect."""
    effect, sales = design_effect(counts), counts.chosen.sum(axis=0)
    largest = float(option_effects(counts)[:, sales >= _MAIN_SHARE * sales.sum()].mean(axis=0).max(initial=0))
    return largest if largest > _CLEARLY_ABOVE * effect else effect


def _is_thin(counts: Counts, freedom: float) -> bool:
    return bool(freedom < _ENOUGH_FREEDOM or counts.chosen.sum() < _ENOUGH_PER_ARM * len(counts.arms))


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


def _across_sparse_arms(counts: Counts, buckets: Breakdown) -> tuple[float, float]:
    """`_across_arms`, from the options on offer alone."""
    from choicekit.models.sparse_logit import estimate_sparse  # scipy is slow to load

    found = estimate_sparse(counts)
    cells, visits = found.cells, np.bincount(buckets.arm, buckets.count, len(counts.arms))
    shares = cells.logit_shares(found.weights)
    surpluses = cells.surpluses(buckets, shares)[:-1]
    variance = cells.by_option(visits[cells.arm] * shares * (1 - shares))[:-1]
    spread = divide((surpluses**2).sum(axis=1), variance).sum()
    return float(spread), (variance > 0).sum() * (1 - 1 / surpluses.shape[1])
