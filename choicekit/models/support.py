"""What a table of counts can say at most, whatever the family."""

import numpy as np
from numpy.typing import ArrayLike

from choicekit.arrays import Bools, Floats, Ints, divide, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError


def assortment_numbers(offered: Bools) -> Ints:
    """The same number for rows that offer the same items, by first appearance."""
    packed = np.ascontiguousarray(np.packbits(offered, axis=1))
    return relabel(packed.view(f"V{packed.shape[1]}").ravel())


def pooled(counts: Counts) -> tuple[Bools, Floats]:
    """`offered` and `chosen` with equal assortments added up, and those without customers left out."""
    visited = counts.customers > 0
    if not visited.any():
        raise InputError("there are no choices to fit a model to")
    return added_up(counts, np.flatnonzero(visited), assortment_numbers(counts.offered[visited]))


def added_up(counts: Counts, arms: Ints, numbers: Ints) -> tuple[Bools, Floats]:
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


def standard_errors(information: Floats, scale: Floats) -> tuple[Floats, int]:
    """NaN for a parameter that moves along a flat direction; and the number of directions that are not flat.

    `scale` is the size of each diagonal entry when the data speak of that parameter.
    """
    root = divide(1.0, np.sqrt(scale))
    values, vectors = np.linalg.eigh(information * root * root[:, None])
    firm = values > 1e-9
    errors = root * np.sqrt(vectors[:, firm] ** 2 @ (1 / values[firm]))
    return np.where((vectors[:, ~firm] ** 2).sum(axis=1) > 1e-8, np.nan, errors), int(firm.sum())
