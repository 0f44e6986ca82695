"""The few subsets of one nest that can be part of a best assortment, which are called its candidates.

A subset of weight `W = sum(w)` and income `A = sum(w * r)` has, over a revenue of z for each customer, the surplus

    whole * (W / whole) ** lambda * (A / W - z)

where `whole` is the weight of the whole nest. A positive surplus is greatest at a corner of the convex hull of all
(W, A). Each corner is the top k items by `w * (r - u)`, for some k and u (Gallego and Topaloglu, 2014).

Items that must be kept can make every surplus negative. The greatest may then lie between corners, as in a
subset-sum problem, and the hull's edges serve as bounds for branching.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints, divide, row_chunks


@dataclass(frozen=True, eq=False)
class NestProblem:
    """One nest's part of the problem: the totals of its kept items, and its free items."""

    lam: float
    whole: float  # the weight of all its items, offered or not
    kept_weight: float
    kept_income: float
    items: Ints  # the free ones, by falling weight and then revenue
    weights: Floats
    revenues: Floats

    def surplus(self, weight: Floats, income: Floats, z: float) -> Floats:
        """The surplus over z of subsets of free items with these weights and incomes, together with the kept items."""
        weight, income = weight + self.kept_weight, income + self.kept_income
        surplus: Floats = self.whole * (weight / self.whole) ** self.lam * (divide(income, weight, z) - z)
        return surplus

    def decided(self, place: int, keep: bool) -> "NestProblem":
        """The problem that is left when the free item at `place` is kept or dropped."""
        weight, others = self.weights[place] * keep, np.arange(len(self.items)) != place
        return replace(
            self,
            kept_weight=self.kept_weight + weight,
            kept_income=self.kept_income + weight * self.revenues[place],
            items=self.items[others],
            weights=self.weights[others],
            revenues=self.revenues[others],
        )


@dataclass(frozen=True, eq=False)
class Candidates:
    """The corners of the hull by rising size, with the empty subset first. Arrays are (corners,).

    From each corner, an edge swaps the item `leaving` for the lighter item `entering`, or for none.
    """

    nest: NestProblem
    size: Ints
    weight: Floats
    income: Floats
    leaving: Ints  # places among the nest's free items
    entering: Ints  # one past the last place for none
    members: Callable[[int], Ints]  # a corner's items

    def at_corners(self, z: float) -> Floats:
        return self.nest.surplus(self.weight, self.income, z)

    def on_edges(self, z: float) -> Floats:
        """The greatest surplus along each edge, as if items were divisible. It is an upper bound for branching."""
        nest = self.nest
        weights, incomes = np.append(nest.weights, 0.0), np.append(nest.weights * nest.revenues, 0.0)
        shed = weights[self.leaving] - weights[self.entering]
        rate = divide(incomes[self.leaving] - incomes[self.entering], shed)
        weight = self.weight + nest.kept_weight
        at_no_weight = self.income + nest.kept_income - rate * weight
        peak = divide((1 - nest.lam) * at_no_weight, nest.lam * (rate - z), np.inf)
        moved = np.clip(weight - peak, 0, shed)
        between = nest.surplus(np.maximum(self.weight - moved, 0), self.income - rate * moved, z)
        return np.maximum(between, self.at_corners(z))

    def best_by_room(self, values: Floats) -> Floats:
        """The greatest value with room for 0, 1, 2, ... items."""
        starts = np.searchsorted(self.size, np.arange(self.size[-1] + 1))
        return np.maximum.accumulate(np.maximum.reduceat(values, starts))

    def best_within(self, values: Floats, room: int) -> int:
        """The corner of the greatest value among those of at most `room` items."""
        return int(values[: np.searchsorted(self.size, room, side="right")].argmax())


def candidates_of(nest: NestProblem, room: int, z: float, competing: bool) -> Candidates:
    """A nest's candidates of at most `room` free items.

    `competing` says that other nests want the room too, so that the best subset of each smaller size is needed.
    """
    if nest.lam == 1:
        return _prefixes(nest, nest.weights * (nest.revenues - z), room)
    if len(nest.items) < 2 or not room or (room >= len(nest.items) and not competing):
        return _prefixes(nest, nest.revenues, room)
    return _sweep(nest, room)


def _prefixes(nest: NestProblem, merit: Floats, room: int) -> Candidates:
    """The top 0, 1, 2, ... items by `merit`, for the cases in which one order is enough."""
    order, none = np.argsort(-merit, kind="stable")[:room], len(nest.items)
    weights = np.append(0.0, nest.weights[order])
    return Candidates(
        nest,
        np.arange(len(weights)),
        np.cumsum(weights),
        np.cumsum(weights * np.append(0.0, nest.revenues[order])),
        np.append(none, order),
        np.full(len(weights), none),
        lambda corner: nest.items[order[:corner]],
    )


def _crossings(nest: NestProblem, rows: Ints) -> tuple[Ints, Ints]:
    """Where the line `w * (r - u)` of each item in `rows` crosses the others, as u rises.

    Returns two arrays of (rows, free items + 1): the other lines in the order in which they are met, and +1 or -1
    as each rises above or sinks below. The last line is zero. Past it an item is not worth offering, and the sign
    is 0.
    """
    weights, revenues = np.append(nest.weights, 0.0), np.append(nest.revenues, 0.0)
    revenues = revenues / (np.abs(revenues).max() or 1.0)
    own = revenues[rows, None]
    meeting = own + divide(weights * (own - revenues), weights[rows, None] - weights, np.inf)
    # Lines through one point must tie exactly, for then the stable sort passes them in a consistent order.
    order = np.argsort(meeting.round(11), axis=1, kind="stable")
    is_zero = order == len(nest.items)
    return order, np.sign(order - rows[:, None]) * (np.cumsum(is_zero, axis=1) == is_zero)


def _sweep(nest: NestProblem, room: int) -> Candidates:
    """Find all corners, by raising u from far below.

    Whenever another line is about to pass an item's line, that item and those above it are a corner.
    """
    none = len(nest.items)
    terms = [np.append(term, 0) for term in (np.ones(none), nest.weights, nest.weights * nest.revenues)]
    found = [np.array([[0, 0, 0, none, none]], dtype=float)]
    for chunk in row_chunks(none, 8 * none):
        rows = np.arange(none)[chunk]
        order, sign = _crossings(nest, rows)
        steps = [sign * term[order] for term in terms]
        before = [
            np.cumsum(term)[rows, None] + (np.cumsum(step, axis=1) - step)
            for term, step in zip(terms, steps, strict=True)
        ]
        wanted = (sign > 0) & (before[0] <= room)
        found.append(
            np.column_stack([*(sums[wanted] for sums in before), rows[wanted.nonzero()[0]], order[wanted]])
        )
    corners = np.vstack(found)
    corners = corners[np.argsort(corners[:, 0], kind="stable")]
    size, leaving, entering = corners[:, [0, 3, 4]].astype(np.int64).T

    def members(corner: int) -> Ints:
        if not size[corner]:
            return nest.items[:0]
        order = _crossings(nest, leaving[[corner]])[0][0]
        above = np.arange(none) <= leaving[corner]
        above[order[: np.flatnonzero(order == entering[corner])[0]]] ^= True
        return nest.items.compress(above)

    return Candidates(nest, size, np.maximum(corners[:, 1], 0), corners[:, 2], leaving, entering, members)
