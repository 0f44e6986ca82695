"""`Cases`, the input of the models with attributes: what each customer saw, at what price, and what they chose.

A case is one choice set with the attributes of its items. It has a row for each option, so nothing is sized cases
times items. Customers who saw the same share a case.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from choicekit.arrays import Floats, Ints

_OF_A_CASE = ("user", "cluster", "weight", "day", "names")


@dataclass(frozen=True, eq=False)
class Cases:
    """Within a case the options rise. With an outside option, every case ends in a row for it, whose values are 0."""

    items: tuple[str, ...]
    columns: tuple[str, ...]
    starts: Ints  # (cases + 1,): the first row of each case, and then the number of rows
    option: NDArray[np.int32]  # (rows,): an index into `items`, or `len(items)` for the outside option
    values: Floats  # (rows, columns); for a column of text, an index into its `levels`
    chosen: Floats  # (rows,): how many customers chose the row
    outside: bool
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of the columns of text
    within: tuple[str, ...] = ()  # those of them, such as `store`, whose levels have their own constants
    is_sales: bool = False
    # The rest is (cases,). `user` and `cluster` never fall, and no user is in two clusters.
    user: Ints | None = None
    cluster: Ints | None = None  # cases whose noise may go together
    clustered_by: str | None = None  # what a cluster is, such as `user` or `week`
    weight: Floats | None = None  # the sampling weight of each of a case's customers
    day: NDArray[np.datetime64] | None = None  # only when asked for
    names: NDArray[np.object_] | None = None  # only for scenarios

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def case(self) -> Ints:
        """(rows,): the case of each row."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def weighted(self) -> Floats:
        """(rows,): the choices as a likelihood counts them."""
        return self.chosen if self.weight is None else self.chosen * np.repeat(self.weight, self.sizes)

    @property
    def customers(self) -> Floats:
        """(cases,): the weighted choices of each."""
        return self.summed(self.weighted)

    def summed(self, rows: NDArray[Any]) -> Floats:
        """The sum over each case's rows, which are the first axis."""
        sums: Floats = np.add.reduceat(rows, self.starts[:-1], axis=0)
        return sums

    def by_option(self, rows: Floats) -> Floats:
        """(items + 1,): the sum over each option's rows."""
        return np.bincount(self.option, rows, len(self.items) + 1).astype(float)

    def with_outside(self, outside: bool) -> "Cases":
        """With a row for the outside option in each case, or with none. Those who chose it go with their rows."""
        if outside == self.outside:
            return self
        ends, step = self.starts[1:], np.arange(len(self.starts))
        if outside:
            option = np.insert(self.option, ends, len(self.items))
            values, chosen = np.insert(self.values, ends, 0, axis=0), np.insert(self.chosen, ends, 0)
        else:
            option, chosen = np.delete(self.option, ends - 1), np.delete(self.chosen, ends - 1)
            values = np.delete(self.values, ends - 1, axis=0)
        starts = self.starts + (step if outside else -step)
        return replace(self, starts=starts, option=option, values=values, chosen=chosen, outside=outside)

    def take(self, which: Ints | slice) -> "Cases":
        """Some of the cases, in the order given. A slice copies no rows."""
        rows: Ints | slice
        if isinstance(which, slice):
            rows = slice(self.starts[which.start], self.starts[which.stop])
            starts = self.starts[which.start : which.stop + 1] - rows.start
        else:
            starts = np.r_[0, np.cumsum(self.sizes[which])]
            rows = np.arange(starts[-1]) + np.repeat(self.starts[which] - starts[:-1], self.sizes[which])
        own = {name: old[which] for name in _OF_A_CASE if (old := getattr(self, name)) is not None}
        return replace(
            self,
            starts=starts,
            option=self.option[rows],
            values=self.values[rows],
            chosen=self.chosen[rows],
            **own,
        )

    def thinned(self, rows: int) -> "Cases":
        """Whole users, or cases, at random but always the same, if they are over twice so many rows."""
        if (part := rows / len(self.option)) > 0.5:
            return self
        unit = np.arange(len(self)) if self.user is None else self.user
        kept = np.flatnonzero(np.random.default_rng(0).random(unit[-1] + 1)[unit] < part)
        return self.take(kept) if len(kept) else self

    def blocks(self, rows: int, whole_users: bool = False) -> Iterator["Cases"]:
        """Consecutive cases, in blocks of about so many rows."""
        cuts = np.searchsorted(self.starts, np.arange(0, self.starts[-1], max(rows, 1)))
        cuts = cuts[cuts < len(self)]
        if whole_users and self.user is not None:
            cuts = np.searchsorted(self.user, self.user[cuts])
        cuts = np.unique(np.r_[cuts, len(self)]).tolist()
        return (self.take(slice(first, last)) for first, last in pairwise(cuts))
