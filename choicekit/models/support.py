"""What a table of counts can say at most, whatever the family."""

import numpy as np
from numpy.typing import ArrayLike

from choicekit.arrays import Bools, Floats, Ints, divide, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError, warn


def assortment_numbers(offered: Bools) -> Ints:
    """The same number for rows that offer the same items, by first appearance."""
    packed = np.ascontiguousarray(np.packbits(offered, axis=1))
    return relabel(packed.view(f"V{packed.shape[1]}").ravel())


def pooled(counts: Counts) -> tuple[Bools, Floats]:
    """`offered` and `chosen` with equal assortments added up, and those without customers left out."""
    visited = counts.customers > 0
    if not visited.any():
        raise InputError("there are no choices to fit a model to")
    return _added_up(counts, np.flatnonzero(visited), assortment_numbers(counts.offered[visited]))


def busiest(counts: Counts, arms: Ints, most: int, user: str) -> tuple[Bools, Floats]:
    """Like `pooled`, for these arms; of too many assortments, the `most` with the most customers."""
    arms = arms[counts.customers[arms] > 0]
    numbers = assortment_numbers(counts.offered[arms])
    customers = np.bincount(numbers, counts.customers[arms])
    if len(customers) > most:
        # Ties go by chance: the arms come sorted by their choices, and those must not decide who is heard.
        shuffled = np.random.default_rng(0).permutation(len(customers))
        kept = np.sort(shuffled[np.argsort(-customers[shuffled], kind="stable")[:most]])
        warn(
            f"{user} used {most:,} of the {len(customers):,} distinct assortments, with "
            f"{customers[kept].sum() / customers.sum():.0%} of the choices. A logit or nested fit uses them all."
        )
        heard = np.isin(numbers, kept)
        arms, numbers = arms[heard], np.searchsorted(kept, numbers[heard])
    return _added_up(counts, arms, numbers)


def _added_up(counts: Counts, arms: Ints, numbers: Ints) -> tuple[Bools, Floats]:
    """`offered` and `chosen` of these arms, with a row for each of their assortment `numbers`."""
    offered = np.zeros((numbers.max() + 1, len(counts.items)), dtype=bool)
    chosen = np.zeros((len(offered), len(counts.items) + 1))
    offered[numbers] = counts.offered[arms]
    np.add.at(chosen, numbers, counts.chosen[arms])
    return offered, chosen


def free_shares(offered: Bools, outside: bool) -> int:
    """How many shares these distinct assortments leave free. No model can determine more parameters."""
    return int(offered.sum()) - (not outside) * len(offered)


def labelled(parameter: str, items: tuple[str, ...], which: ArrayLike) -> tuple[str, ...]:
    """`utility:tea` and so on, for a `FitReport`."""
    return tuple(f"{parameter}:{items[item]}" for item in np.flatnonzero(which))


def tolerance_for(chosen: Floats) -> float:
    """A gain in log-likelihood too small to matter. Shares given as counts need a finer one than a log."""
    return min(1e-3, 1e-6 * float(chosen.sum()))


def covariance_of(information: Floats, scale: Floats) -> tuple[Floats, int]:
    """NaN for a parameter that moves along a flat direction; and the number of directions that are not flat.

    `scale` is the size of each diagonal entry when the data speak of that parameter.
    """
    root = divide(1.0, np.sqrt(scale))
    values, vectors = np.linalg.eigh(information * root * root[:, None])
    firm = values > 1e-9
    factor = root[:, None] * vectors[:, firm] / np.sqrt(values[firm])
    covariance, flat = factor @ factor.T, (vectors[:, ~firm] ** 2).sum(axis=1) > 1e-8
    covariance[flat] = covariance[:, flat] = np.nan
    return covariance, int(firm.sum())


def order_by_data(counts: Counts) -> tuple[Ints, Ints]:
    """The arms and the items, each in an order that their names play no part in.

    Methods that break ties or draw random numbers work in this order, so renaming changes no result.
    """
    sales = counts.chosen[:, :-1]
    arms = np.lexsort(
        [(sales**2).sum(axis=1), counts.chosen[:, -1], counts.customers, counts.offered.sum(axis=1)]
    )
    some = arms[-64:]
    items = np.lexsort([*counts.offered[some], *sales[some], sales.sum(axis=0)])
    return arms, items
