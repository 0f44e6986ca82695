"""The ranked-list model: a customer takes the first item of their list that is on offer, or else nothing.

`p(i | S)` is the total weight of the lists whose first item within S is i, over the weight of all lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, row_chunks
from choicekit.counts import with_outside
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, Model
from choicekit.names import positions

_MAX_ITEMS_FOR_SUBSET_SUMS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedLists(Model):
    """Weighted lists of items. Without an outside option, customers whose list runs out are left out of the shares."""

    orders: Ints  # (lists, longest + 1): item numbers, padded with len(items), the outside option
    weights: Floats  # (lists,), on any scale

    @property
    def kind(self) -> str:
        return "ranked-list"

    @classmethod
    def from_lists(
        cls,
        items: tuple[str, ...],
        lists: Sequence[Sequence[int]],
        weights: Floats,
        outside: bool | None = None,
    ) -> Self:
        """From lists of item numbers, best first. By default there is an outside option if some list can run out."""
        orders = np.full((len(lists), max(map(len, lists)) + 1), len(items))
        for row, ranking in zip(orders, lists, strict=True):
            row[: len(ranking)] = ranking
        if outside is None:
            outside = bool(weights[(orders < len(items)).sum(axis=1) < len(items)].any())
        return cls(items=items, outside=outside, orders=orders, weights=weights)

    def probabilities(self, offered: Bools) -> Floats:
        n_items = len(self.items)
        by_subsets = (
            n_items <= _MAX_ITEMS_FOR_SUBSET_SUMS
            and len(offered) * self.orders.size > n_items**2 * 2**n_items
        )
        taken = self._by_subset_sums(offered) if by_subsets else self._by_walking(offered)
        if not self.outside:
            taken[:, -1] = 0
            stranded = ~taken.any(axis=1)
            taken[stranded, :-1] = offered[stranded]
        return divide(taken, taken.sum(axis=1, keepdims=True))

    def _by_walking(self, offered: Bools) -> Floats:
        """(assortments, items + 1): the weight that takes each option, found by going down every list."""
        width = len(self.items) + 1
        options = with_outside(offered, True)
        taken = np.empty(options.shape)
        for rows in row_chunks(len(offered), 8 * len(self.orders)):
            chunk = options[rows]
            # Only the customers who are still looking go on to their next place.
            arms, lists = np.divmod(np.arange(len(chunk) * len(self.orders)), len(self.orders))
            totals = np.zeros(chunk.size)
            for place in self.orders.T:
                cells = arms * width + place[lists]
                found = chunk.ravel()[cells]
                totals += np.bincount(cells[found], self.weights[lists[found]], chunk.size)
                arms, lists = arms[~found], lists[~found]
            taken[rows] = totals.reshape(-1, width)
        return taken

    def _by_subset_sums(self, offered: Bools) -> Floats:
        """The same as `_by_walking`, but faster for few items and many assortments.

        An option is taken by the lists that put only hidden items before it. That is a sum over the subsets of the
        hidden items, which the fast zeta transform gives for every assortment at once.
        """
        n_items = len(self.items)
        bits = np.where(self.orders < n_items, 1 << self.orders, 0)
        before = np.cumsum(bits, axis=1) - bits
        hidden = ~offered @ (1 << np.arange(n_items))
        taken = np.empty((len(offered), n_items + 1))
        for option in range(n_items + 1):
            listed = self.orders == option
            lists = np.flatnonzero(listed.any(axis=1))
            masks = before[lists, listed[lists].argmax(axis=1)]
            sums = np.bincount(masks, self.weights[lists], 2**n_items)
            for bit in range(n_items):
                halves = sums.reshape(-1, 2, 1 << bit)
                halves[:, 1] += halves[:, 0]
            taken[:, option] = sums[hidden]
        taken[:, :-1] *= offered
        return taken

    def parameters(self) -> Document:
        return {
            "rankings": [
                {"ranking": [self.items[item] for item in order if item < len(self.items)], "weight": weight}
                for order, weight in zip(self.orders.tolist(), self.weights.tolist(), strict=True)
            ]
        }

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        entries = fields.typed(document, "rankings", list)
        lists = [
            positions(fields.names(e, "ranking"), items, source="a ranking", owner="the model")
            for e in entries
        ]
        weights = np.array([fields.number(e.get("weight"), "a ranking's weight", 0) for e in entries])
        if not weights.any():
            raise InputError("no ranking has a positive weight")
        return cls.from_lists(items, lists, weights, outside)


def draw_ranked_lists(
    items: tuple[str, ...], outside: bool, rng: np.random.Generator, n_lists: int = 10
) -> RankedLists:
    """Random orders of the items and the outside option, with random weights."""
    orders = [rng.permutation(len(items) + outside).tolist() for _ in range(n_lists)]
    lists = [order[: order.index(len(items))] if outside else order for order in orders]
    weights = rng.uniform(size=n_lists)
    return RankedLists.from_lists(items, lists, weights / weights.sum(), outside)
