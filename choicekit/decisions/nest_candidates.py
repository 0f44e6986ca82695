"""The few offers within one nest that can be part of a best assortment.

An offer of weight `W` and income `A = sum of w r` has the surplus `pull(W) * (A / W - z)` over a revenue of `z`.
Where that is positive it is greatest at a corner of the hull of all (W, A), which is the top k items by
`w (r - u)` for some `u` (Gallego and Topaloglu). Kept items can make every surplus negative. The greatest may
then lie between corners, as in subset sum, so the hull's edges serve as bounds for branching.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints, divide, row_chunks


@dataclass(frozen=True, eq=False)
class NestProblem:
    lam: float
    whole: float  # the weight of all its items, offered or not
    kept_weight: float
    kept_income: float
    items: Ints  # the free ones, by falling weight and then revenue
    weights: Floats
    revenues: Floats

    def surplus(self, weight: Floats, income: Floats, z: float) -> Floats:
        weight, income = weight + self.kept_weight, income + self.kept_income
        surplus: Floats = self.whole * (weight / self.whole) ** self.lam * (divide(income, weight, z) - z)
        return surplus

    def decided(self, place: int, keep: bool) -> "NestProblem":
        """With one free item kept or dropped."""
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
    """Corners by rising size, the empty offer first. From each, an edge swaps one item for a lighter one or none."""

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
        """The greatest surplus along each edge, were items divisible."""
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
        return int(values[: np.searchsorted(self.size, room, side="right")].argmax())


def candidates_of(nest: NestProblem, room: int, z: float, competing: bool) -> Candidates:
    """`competing` says that a smaller offer is of interest too, as other nests want the room."""
    if nest.lam == 1:
        return _prefixes(nest, nest.weights * (nest.revenues - z), room)
    if len(nest.items) < 2 or not room or (room >= len(nest.items) and not competing):
        return _prefixes(nest, nest.revenues, room)
    return _sweep(nest, room)


def _prefixes(nest: NestProblem, merit: Floats, room: int) -> Candidates:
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
    """For each item's line `w (r - u)`: the others in the order it meets them, and +1 or -1 as they rise or sink.

    The last line is zero. Past it an item is not worth offering, and the sign is 0.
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
    """As `u` rises from far below, each item with those above it, whenever another line is about to pass it."""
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
