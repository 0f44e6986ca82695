"""The affinity `A` of each pair of items: about 1 for an ordinary pair, and more for close substitutes.

The diagonal is 0. For few items `A` is a full matrix. For many it has a low-rank form, which is multiplied by
without ever forming an (items, items) array.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from choicekit.arrays import Ints, Reals

FLOOR = 0.02  # of a low-rank affinity, so that taking out the diagonal leaves more than rounding


@dataclass(frozen=True, eq=False)
class Groupings:
    """Ways to sort the items into groups, such as nests or categories."""

    labels: Ints  # (groupings, items): the groups are numbered throughout; -1 for an item in none

    @property
    def count(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    @cached_property
    def members(self) -> Reals:
        """(items, groups): 1 where the item is in the group."""
        members = np.zeros((self.labels.shape[1], self.count + 1), dtype=np.float32)
        members[np.arange(len(members)), self.labels] = 1
        return members[:, :-1]

    @cached_property
    def _sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array(self.members)

    def totals(self, by_item: Reals) -> Reals:
        """From (..., items) to (..., groups): the sum over each group's items."""
        return _times(by_item, self._sparse)

    def spread(self, by_group: Reals) -> Reals:
        """From (..., groups) to (..., items): the sum over each item's groups."""
        return _times(by_group, self._sparse.T)


def _times(values: Reals, matrix: Any) -> Reals:
    rows = values.shape[:-1]
    product: Reals = values.reshape(int(np.prod(rows)), matrix.shape[0]) @ matrix
    return product.reshape(*rows, matrix.shape[1])


@dataclass(frozen=True, eq=False)
class FullAffinity:
    matrix: Reals  # (draws, items, items)

    def onward(self, rows: Reals) -> Reals:
        """`rows @ A`, for rows of (draws, any, items)."""
        return rows @ self.matrix

    def backward(self, rows: Reals) -> Reals:
        """`rows @ A.T`."""
        return rows @ self._transposed

    @cached_property
    def _transposed(self) -> Reals:
        return np.ascontiguousarray(self.matrix.mT)


@dataclass(frozen=True, eq=False)
class LowRankAffinity:
    """`A[i, j]` is `FLOOR`, plus `loadings[i] @ loadings[j]`, plus the strengths of the groups that hold both."""

    loadings: Reals  # (draws, items, factors)
    strengths: Reals  # (draws, groups)
    groupings: Groupings

    @cached_property
    def _diagonal(self) -> Reals:
        diagonal: Reals = FLOOR + (self.loadings**2).sum(axis=2) + self.groupings.spread(self.strengths)
        return diagonal[:, None]

    def onward(self, rows: Reals) -> Reals:
        result: Reals = (rows @ self.loadings) @ self.loadings.mT
        result += FLOOR * rows.sum(axis=2, keepdims=True)
        result += self.groupings.spread(self.groupings.totals(rows) * self.strengths[:, None])
        result -= rows * self._diagonal
        return result

    backward = onward


Affinity = FullAffinity | LowRankAffinity
