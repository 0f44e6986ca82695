"""The assortment problem and its solution, which every solver shares."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, row_chunks
from choicekit.errors import InputError, argument, name_some, plural
from choicekit.models.base import Model
from choicekit.names import positions

# Revenues closer than this, relative to the largest at stake, count as equal.
TIE = 1e-10


@dataclass(frozen=True, eq=False)
class AssortmentProblem:
    """Which assortments are allowed, and what each item earns. Arrays are (items,), in the model's order.

    A `kept` item must be offered, a `free` item may be, and any other is dropped.
    """

    revenues: Floats  # of one sale
    kept: Bools
    free: Bools
    room: int  # for free items

    @property
    def tie(self) -> float:
        """The difference in revenue below which two assortments count as equal."""
        return TIE * float(np.abs(self.revenues[self.kept | self.free]).max(initial=0))

    def has_room_for(self, offered: Bools) -> bool:
        return int((offered & self.free).sum()) <= self.room


@dataclass(frozen=True, eq=False)
class Solution:
    """The assortment found, as an (items,) mask, and the method that found it."""

    offered: Bools
    method: str
    shortfall: float = 0.0  # the most that a better one can add per customer; infinite if unknown

    @property
    def exact(self) -> bool:
        return self.shortfall == 0


def expected_revenue(model: Model, revenues: Floats, offered: Bools) -> Floats:
    """(assortments,): `sum(revenue_i * p(i | S))` for each row S of `offered`, (assortments, items).

    It is minus infinity for an empty assortment if customers must choose.
    """
    result = np.full(len(offered), 0.0 if model.outside else -math.inf)
    non_empty = np.flatnonzero(offered.any(axis=1))
    for rows in row_chunks(len(non_empty), len(revenues)):
        result[non_empty[rows]] = model.probabilities(offered[non_empty[rows]])[:, :-1] @ revenues
    return result


def make_problem(
    items: Sequence[str], revenues: Floats, max_size: int | None, keep: Sequence[str], drop: Sequence[str]
) -> AssortmentProblem:
    """State the problem from the user's names and limits. A dropped item needs no revenue, and may have NaN."""
    kept, dropped = (
        np.isin(np.arange(len(items)), positions(names, items, source=argument(name), owner="the model"))
        for name, names in (("keep", keep), ("drop", drop))
    )
    if both := list(itertools.compress(items, kept & dropped)):
        raise InputError(
            f"both {argument('keep')} and {argument('drop')} name {name_some(both)}. Choose one."
        )
    if dropped.all():
        raise InputError(f"{argument('drop')} names every item. Leave at least one.")
    size = len(items) if max_size is None else min(max_size, len(items))
    if size < max(kept.sum(), 1):
        raise InputError(
            f"{argument('max_size', size)} leaves no room for {plural(max(kept.sum(), 1), 'item')}. Raise it."
        )
    return AssortmentProblem(np.nan_to_num(revenues), kept, ~kept & ~dropped, size - int(kept.sum()))
