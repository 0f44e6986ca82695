"""Counts as a list of the options on offer, for logs with a few of many items in each arm."""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.counts import Breakdown, Counts

# With fewer items, or fuller arms, whole tables and exact matrices cost little more.
_FEWEST_ITEMS, _FULLEST = 500, 0.1


def is_sparse(counts: Counts) -> bool:
    offered = counts.offered
    return len(counts.items) >= _FEWEST_ITEMS and bool(np.count_nonzero(offered) <= _FULLEST * offered.size)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each option of each arm, in the order of the rows of `Counts.chosen`. The arrays are (cells,)."""

    shape: tuple[int, int]  # (arms, options)
    arm: Ints
    option: Ints
    chosen: Floats

    @classmethod
    def of(cls, counts: Counts) -> "Cells":
        options = counts.options()
        arm, option = np.divmod(np.flatnonzero(options), options.shape[1])
        return cls((len(options), options.shape[1]), arm, option, counts.chosen[arm, option])

    def only(self, kept: Bools) -> "Cells":
        return replace(self, arm=self.arm[kept], option=self.option[kept], chosen=self.chosen[kept])

    def by_arm(self, values: Floats) -> Floats:
        return np.bincount(self.arm, values, self.shape[0]).astype(float, copy=False)

    def by_option(self, values: Floats) -> Floats:
        return np.bincount(self.option, values, self.shape[1]).astype(float, copy=False)

    def shares(self, attraction: Floats) -> Floats:
        """Each cell's part of the attraction in its arm."""
        return divide(attraction, self.by_arm(attraction)[self.arm])

    def logit_shares(self, weights: Floats) -> Floats:
        """From the weights of the items."""
        return self.shares(np.append(weights, 1.0)[self.option])

    def surpluses(self, buckets: Breakdown, shares: Floats) -> Floats:
        """(options, buckets that have choices): each one's choices, less those that the cells' `shares` expect."""
        n_parts = len(buckets.labels)
        surpluses = np.zeros((self.shape[1], n_parts))
        np.add.at(surpluses, (buckets.option, buckets.part), buckets.count)
        used = np.flatnonzero(surpluses.any(axis=0))
        for part in used:
            own = buckets.part == part
            visits = np.bincount(buckets.arm[own], buckets.count[own], self.shape[0])
            surpluses[:, part] -= self.by_option(visits[self.arm] * shares)
        return surpluses[:, used]

    def packed(self, arms: Ints, expected: Floats) -> tuple[Ints, Floats, Floats]:
        """`option`, `chosen` and `expected` in some arms, as (arms, the most options of one), padded with 0."""
        first, end = np.searchsorted(self.arm, [arms, arms + 1])
        places = first[:, None] + np.arange((end - first).max())
        real, places = places < end[:, None], np.minimum(places, len(self.arm) - 1)
        return self.option[places] * real, self.chosen[places] * real, expected[places] * real
