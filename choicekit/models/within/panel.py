"""`Panel`: a log as the comparisons within strata take it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.models.base import NonBuyers
from choicekit.periods import Factor, combinations


def sums_by(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """Add up the rows of a table by group, into at least `count` rows."""
    from scipy.sparse import csc_array

    size = len(groups)
    shape = max(count, int(groups.max(initial=0)) + 1), size
    sums: Floats = csc_array((np.ones(size), groups, np.arange(size + 1)), shape) @ values
    return sums


def splits(fine: Factor, coarse: Factor) -> bool:
    """Whether each level of one factor lies in a single level of the other, as stores do in regions."""
    return len(combinations([fine.of, coarse.of])[0]) == len(np.unique(fine.of))


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each period, such as a store's day. Tables are (periods, items), but for `chosen`."""

    items: tuple[str, ...]
    chosen: Floats
    in_stock: Floats  # the part of the period on offer, or NaN where it is not known
    sold_out: Bools
    carried: Bools  # the range of the period's store
    arm: Ints  # (periods,): its row of the log's counts
    within: Mapping[str, Factor] = field(default_factory=dict)
    site: Ints | None = None  # the periods of one store may be alike, whether or not it is among `within`
    day: Ints | None = None  # since 1970
    non_buyers: NonBuyers = "logged"
    outside_share: float | None = None  # if it is stated
    traffic: Floats | None = None  # visitors, where they are not the number of choices
    observed: bool = False
    design_effect: float = 1.0  # from repeat customers or weights
    arm_names: Mapping[bytes, str] = field(default_factory=dict)  # by an assortment's mask

    @classmethod
    def pooled(cls, items: tuple[str, ...], offered: Bools, chosen: Floats) -> Self:
        """A single stratum, with a period for each assortment."""
        return cls(
            items,
            chosen,
            offered.astype(float),
            np.zeros_like(offered),
            np.ones_like(offered),
            np.arange(len(offered)),
        )

    @cached_property
    def customers(self) -> Floats:
        totals: Floats = self.chosen.sum(axis=1)
        return totals

    @cached_property
    def factors(self) -> list[Factor]:
        """Those of `within`, the main one first; or else one with a single level."""
        return list(self.within.values()) or [Factor(("",), np.zeros(len(self.chosen), dtype=np.int64))]

    @cached_property
    def crossing(self) -> list[Factor]:
        """The further factors that tell more than the main one does."""
        return [factor for factor in self.factors[1:] if not splits(self.factors[0], factor)]

    @cached_property
    def at_start(self) -> Bools:
        """What was there for any part of each period. Unlike what ran out, it owes nothing to its customers."""
        at_start: Bools = self.in_stock != 0
        return at_start

    @cached_property
    def absent(self) -> Floats:
        """1 for an item of the range that was missing all through a period."""
        return (self.carried & ~self.at_start).astype(float)

    @cached_property
    def has_parts(self) -> bool:
        return bool((self.in_stock != self.at_start).any())

    @property
    def logs_outside(self) -> bool:
        return bool(self.chosen[:, -1].any())

    @property
    def outside(self) -> bool:
        """Whether a model of it has an outside option."""
        return self.logs_outside or self.non_buyers != "logged"

    def among_buyers(self) -> Self:
        chosen = self.chosen.copy()
        chosen[:, -1] = 0
        return replace(self, chosen=chosen, non_buyers="logged", outside_share=None)

    def part(self, rows: Bools | Ints) -> Self:
        """Some of the periods. The strata keep their levels."""
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        arrays = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
        within = {name: Factor(own.levels, own.of[rows]) for name, own in self.within.items()}
        return replace(self, **arrays, within=within)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Spells:
    """The stretches of the periods in which the assortment did not change, in the order of the periods."""

    period: Ints
    length: Floats  # as a part of the period
    offered: Bools  # (spells, items)

    @classmethod
    def of(cls, stocked: Floats) -> Self:
        """Each item is on offer from the start of its period, for the part `stocked`, (periods, items)."""
        rows, items = np.nonzero((stocked > 0) & (stocked < 1))
        period = np.concatenate([rows, np.arange(len(stocked))])
        end = np.concatenate([stocked[rows, items], np.ones(len(stocked))])
        order = np.lexsort([end, period])
        period, end = period[order], end[order]
        length = end - np.roll(end, 1) * (np.diff(period, prepend=-1) == 0)
        period, end, length = (own[length > 0] for own in (period, end, length))
        return cls(period, length, stocked[period] >= end[:, None])
