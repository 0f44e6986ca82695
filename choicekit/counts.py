"""`Counts`, the input of every statistic: how often each option was chosen in each arm.

Its size depends on the numbers of arms and items, and not on the number of customers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.periods import Periods


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The same choices split into parts (days, or buckets of users), as a list of non-zero cells."""

    labels: tuple[str, ...]
    part: Ints
    arm: Ints
    option: Ints
    count: Floats

    def tables(self, shape: tuple[int, ...]) -> Iterator[Floats]:
        """A table like `Counts.chosen` for each part, in the order of `labels`."""
        for part in range(len(self.labels)):
            table = np.zeros(shape)
            cells = self.part == part
            np.add.at(table, (self.arm[cells], self.option[cells]), self.count[cells])
            yield table

    @property
    def sizes(self) -> Floats:
        """The choices in each part that has any."""
        sizes = np.bincount(self.part, self.count).astype(float)
        return sizes[sizes > 0]

    def without_option(self, option: int) -> "Breakdown":
        kept = self.option != option
        return Breakdown(self.labels, self.part[kept], self.arm[kept], self.option[kept], self.count[kept])


@dataclass(frozen=True, eq=False)
class Users:
    """The distinct users of a log. Those of an arm are counted only where the log or a design names arms."""

    total: int
    crossing: int  # seen in more than one arm
    examples: tuple[str, ...]  # the first of those, by name
    by_arm: Floats  # (arms,)


@dataclass(frozen=True, eq=False)
class Served:
    """For a log that says both which arm of the design each customer was in, and what they were shown."""

    assigned: Floats  # (arms,): the customers in each arm, whatever they were shown
    strayed: Floats  # (arms,): those of them who were shown something else


@dataclass(frozen=True, eq=False)
class Counts:
    """How often each option was chosen in each arm.

    An assortment is a set of items on offer, and an arm is a named assortment of an experiment. `offered` holds the
    assortments as rows of a boolean mask. The options are the items and then, always last, the outside option of
    choosing nothing.
    """

    items: tuple[str, ...]
    arms: tuple[str, ...]
    offered: Bools  # (arms, items)
    chosen: Floats  # (arms, items + 1); may be fractional
    control: int | None = None  # the row of the control arm
    days: Breakdown | None = None  # labelled by ISO date, in order; only when asked for
    buckets: Breakdown | None = None  # users hashed into buckets; only when the log names users
    # How much weights or repeat customers inflate variances, where the log says so.
    design_effect: float = 1.0
    effects: Floats | None = None  # like `chosen`: the same for each cell, where they differ
    users: Users | None = None  # only when asked for
    served: Served | None = None
    copies: tuple[tuple[str, str], ...] = ()  # pairs of files that hold the same rows
    periods: Periods | None = None  # only for sales, and for logs with stores, days or segments
    # Like `buckets`, with a row of `periods` for its `arm`; only when asked for.
    period_buckets: Breakdown | None = None

    @property
    def outside(self) -> bool:
        """Data in which nobody chose nothing has no outside option."""
        return bool(self.chosen[:, -1].any())

    @property
    def customers(self) -> Floats:
        """Choices made in each arm."""
        totals: Floats = self.chosen.sum(axis=1)
        return totals

    def options(self) -> Bools:
        """(arms, items + 1): what a customer of each arm could choose."""
        return with_outside(self.offered, self.outside)

    def with_chosen(self, chosen: Floats) -> "Counts":
        """The same arms with other choices, such as one part of a split or a resample."""
        return replace(
            self,
            chosen=chosen,
            days=None,
            buckets=None,
            effects=None,
            users=None,
            served=None,
            periods=None,
            period_buckets=None,
        )

    def without_outside(self) -> "Counts":
        """The counts of the buyers alone."""
        chosen = self.chosen.copy()
        chosen[:, -1] = 0
        days, buckets = (part and part.without_option(len(self.items)) for part in (self.days, self.buckets))
        return replace(self, chosen=chosen, days=days, buckets=buckets, periods=None, period_buckets=None)


def with_outside(offered: Bools, outside: bool) -> Bools:
    """Append the outside option's column to an (assortments, items) mask."""
    return np.column_stack([offered, np.full(len(offered), outside)])


def full_assortment(offered: Bools) -> int | None:
    """The first arm that offers every item."""
    full = np.flatnonzero(offered.all(axis=1))
    return int(full[0]) if len(full) else None
