"""Prepare counts for a fit: pool the arms that have the same assortment, and put them in a canonical order."""

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError, warn


def assortment_numbers(offered: Bools) -> Ints:
    """Number the rows of an (arms, items) mask by first appearance, so that equal assortments share a number."""
    packed = np.ascontiguousarray(np.packbits(offered, axis=1))
    return relabel(packed.view(f"V{packed.shape[1]}").ravel())


def pooled(counts: Counts) -> tuple[Bools, Floats]:
    """The distinct assortments that had customers, and the sum of the choices in each.

    They are (assortments, items) and (assortments, items + 1), like `Counts.offered` and `Counts.chosen`.
    """
    visited = counts.customers > 0
    if not visited.any():
        raise InputError("there are no choices to fit a model to")
    return _added_up(counts, np.flatnonzero(visited), assortment_numbers(counts.offered[visited]))


def busiest(counts: Counts, arms: Ints, most: int, method: str) -> tuple[Bools, Floats]:
    """Like `pooled`, for the given `arms` in their order, and with at most `most` assortments.

    Of more, those with the most customers are kept, with a warning that names the `method`.
    """
    arms = arms[counts.customers[arms] > 0]
    numbers = assortment_numbers(counts.offered[arms])
    customers = np.bincount(numbers, counts.customers[arms])
    if len(customers) > most:
        # Ties go by chance: the arms come sorted by their choices, and those must not decide which are used.
        shuffled = np.random.default_rng(0).permutation(len(customers))
        kept = np.sort(shuffled[np.argsort(-customers[shuffled], kind="stable")[:most]])
        warn(
            f"{method} used {most:,} of the {len(customers):,} distinct assortments, with "
            f"{customers[kept].sum() / customers.sum():.0%} of the choices. A logit or nested fit uses them all."
        )
        used = np.isin(numbers, kept)
        arms, numbers = arms[used], np.searchsorted(kept, numbers[used])
    return _added_up(counts, arms, numbers)


def _added_up(counts: Counts, arms: Ints, numbers: Ints) -> tuple[Bools, Floats]:
    """`offered` and `chosen` of these arms, with a row for each of their assortment `numbers`."""
    offered = np.zeros((numbers.max() + 1, len(counts.items)), dtype=bool)
    chosen = np.zeros((len(offered), len(counts.items) + 1))
    offered[numbers] = counts.offered[arms]
    np.add.at(chosen, numbers, counts.chosen[arms])
    return offered, chosen


def free_shares(offered: Bools, outside: bool) -> int:
    """How many shares these distinct assortments leave free: each one's options, less one.

    No fit can determine more parameters than this.
    """
    return int(offered.sum()) - (not outside) * len(offered)


def order_by_data(counts: Counts) -> tuple[Ints, Ints]:
    """Orders of the arms, (arms,), and of the items, (items,), that depend on the counts and not on the names.

    Methods that break ties or draw random numbers work in this order, so that renaming changes no result.
    """
    sales = counts.chosen[:, :-1]
    arms = np.lexsort(
        [(sales**2).sum(axis=1), counts.chosen[:, -1], counts.customers, counts.offered.sum(axis=1)]
    )
    some = arms[-64:]
    items = np.lexsort([*counts.offered[some], *sales[some], sales.sum(axis=0)])
    return arms, items


def require_sales(chosen: Floats) -> None:
    if not chosen[:, :-1].any():
        raise InputError(
            "nobody in the log chose an item, so there is nothing to fit. Check the choice column."
        )
