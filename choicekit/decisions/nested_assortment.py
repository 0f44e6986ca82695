"""The best assortment under nested logit, and so under logit, with kept items and a limit on the size.

An assortment earns more than z for each customer exactly when its nests' surpluses over z (see `nest_candidates`)
sum to more than z times the outside option's weight. So each round maximises that sum, which is a knapsack problem
over the nests, and raises z to what the winner earns (Dinkelbach, 1967).
"""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, groups
from choicekit.decisions.nest_candidates import Candidates, NestProblem, candidates_of
from choicekit.decisions.problem import AssortmentProblem, Solution, expected_revenue
from choicekit.models.nested import NestedLogit

# Branching stops after this much work, about a second. A node costs its items squared, and an overhead.
_WORK, _NODE_WORK = 8_000_000, 2_500

_LARGEST_WEIGHT = 1e100


@dataclass
class _Budget:
    left: float


def best_nested(model: NestedLogit, problem: AssortmentProblem) -> Solution | None:
    """Solve the problem, first without its limit on the size. Free items that nobody chooses are left out.

    The solution is exact unless branching runs out of work. Its `shortfall` then bounds what is missed.
    There is none for weights so large that their products would overflow.
    """
    if model.weights.max() > _LARGEST_WEIGHT:
        return None
    problem = replace(problem, free=problem.free & (model.weights > 0))
    n_free = int(problem.free.sum())
    by_revenue = np.argsort(np.where(problem.free, -problem.revenues, np.inf), kind="stable")
    unlimited = _dinkelbach(
        model, replace(problem, room=n_free), _with(problem, by_revenue[: min(n_free, 1)])
    )
    if problem.has_room_for(unlimited.offered):
        return unlimited
    earned = model.probabilities(unlimited.offered[None])[0, :-1] * problem.revenues
    by_earnings = np.argsort(np.where(problem.free & unlimited.offered, -earned, np.inf), kind="stable")
    return _dinkelbach(model, problem, _with(problem, by_earnings[: problem.room]))


def _with(problem: AssortmentProblem, items: Ints) -> Bools:
    offered = problem.kept.copy()
    offered[items] = True
    return offered


def _nests(model: NestedLogit, problem: AssortmentProblem, z: float) -> list[NestProblem]:
    """Each nest's part of the problem. The items whose lambda is 1 do not affect each other, and count as one nest."""
    lambdas, nests = model.lambdas[model.labels], []
    for members in groups(np.where(lambdas == 1, -1, model.labels)):
        weights, revenues, kept = model.weights[members], problem.revenues[members], problem.kept[members]
        kept_weight = float(weights[kept].sum())
        # An item that earns less than z is of use only to draw customers from a kept one.
        free = np.flatnonzero(problem.free[members] & ((revenues > z) | (kept_weight > 0)))
        free = free[np.lexsort([-revenues[free], -weights[free]])]
        if len(free) or kept_weight:
            sums = float(weights.sum()), kept_weight, float(weights[kept] @ revenues[kept])
            nests.append(
                NestProblem(lambdas[members[0]], *sums, members[free], weights[free], revenues[free])
            )
    return nests


def _dinkelbach(model: NestedLogit, problem: AssortmentProblem, offered: Bools) -> Solution:
    """Improve on `offered` until no round earns more. Branching starts once the corners alone gain nothing."""
    z = float(expected_revenue(model, problem.revenues, offered[None])[0])
    competing, budget, tie = problem.room < problem.free.sum(), _Budget(_WORK), problem.tie
    candidates = [candidates_of(nest, problem.room, z, competing) for nest in _nests(model, problem, z)]
    # No assortment has less attraction than the kept items, so this turns a surplus into a bound on revenue.
    nests = [own.nest for own in candidates]
    least_attraction = model.outside + sum(
        n.whole * (n.kept_weight / n.whole) ** n.lam for n in nests if n.kept_weight
    )
    branching = False
    while True:
        candidates = [
            own if own.nest.lam < 1 else candidates_of(own.nest, problem.room, z, competing)
            for own in candidates
        ]
        tables = [
            _SurplusByRoom(own, z, branching, tie * least_attraction / len(candidates)) for own in candidates
        ]
        open_surplus = _branch_and_bound(tables, problem.room, budget) if branching else 0.0
        rooms = _allocate_room([table.reached for table in tables], problem.room)
        chosen = [table.items(room) for table, room in zip(tables, rooms, strict=True)]
        proposed = _with(problem, np.concatenate([np.zeros(0, dtype=np.int64), *chosen]))
        if (earned := float(expected_revenue(model, problem.revenues, proposed[None])[0])) > z + tie:
            offered, z = proposed, earned
        elif branching or not any(nest.kept_weight and nest.lam < 1 for nest in nests):
            shortfall = open_surplus / least_attraction if open_surplus else 0.0
            return Solution(offered, "nest by nest", shortfall if shortfall > tie else 0.0)
        else:
            branching = True


class _SurplusByRoom:
    """A nest's best surplus with room for 0, 1, 2, ... items: the best `reached` so far, and a `bound` on any."""

    def __init__(self, candidates: Candidates, z: float, bounded: bool, tie: float) -> None:
        self.candidates, self.z, self.tie, self.values = candidates, z, tie, candidates.at_corners(z)
        self.reached = candidates.best_by_room(self.values)
        self.bound, self.found = self.reached.copy(), dict[int, Ints]()
        if bounded and candidates.nest.kept_weight and candidates.nest.lam < 1:
            self.bound = candidates.best_by_room(candidates.on_edges(z))

    def items(self, room: int) -> Ints:
        if room in self.found:
            return self.found[room]
        return self.candidates.members(self.candidates.best_within(self.values, room))

    def is_open(self, room: int) -> bool:
        return room not in self.found and bool(self.bound[room] > self.reached[room] + self.tie)

    def branch(self, room: int, budget: _Budget) -> None:
        """Branch and bound at one amount of room. Each step keeps or drops the item that the best bound splits."""
        self.found[room], order = self.items(room), itertools.count()
        waiting = [
            (-self.bound[room], next(order), self.candidates.nest, room, self.candidates.nest.items[:0])
        ]
        while waiting and -waiting[0][0] > self.reached[room] + self.tie and budget.left > 0:
            _, _, nest, left, taken = heapq.heappop(waiting)
            candidates = candidates_of(nest, left, self.z, competing=False)
            budget.left -= _NODE_WORK + len(nest.items) ** 2 * (left < len(nest.items))
            values, bounds = candidates.at_corners(self.z), candidates.on_edges(self.z)
            if values.max() > self.reached[room]:
                self.reached[room] = values.max()
                self.found[room] = np.append(taken, candidates.members(int(values.argmax())))
            if bounds.max() > self.reached[room] + self.tie:
                place, rank = int(candidates.leaving[bounds.argmax()]), -bounds.max()
                with_item = nest.decided(place, True), left - 1, np.append(taken, nest.items[place])
                heapq.heappush(waiting, (rank, next(order), *with_item))
                heapq.heappush(waiting, (rank, next(order), nest.decided(place, False), left, taken))
        self.bound[room] = max(self.reached[room], -waiting[0][0] if waiting else -np.inf)


def _branch_and_bound(tables: list[_SurplusByRoom], room: int, budget: _Budget) -> float:
    """Branch in each nest at the room that the bounds give it. Returns the surplus neither found nor ruled out."""
    while True:
        shared = list(zip(tables, _allocate_room([table.bound for table in tables], room), strict=True))
        unsettled = [(table, own) for table, own in shared if table.is_open(own)]
        if not unsettled or budget.left <= 0:
            return float(sum(table.bound[own] - table.reached[own] for table, own in shared))
        budget.left -= 100 * sum(len(table.bound) for table in tables)
        for table, own in unsettled:
            table.branch(own, budget)


def _allocate_room(values: list[Floats], room: int) -> list[int]:
    """Divide `room` among the nests so that the sum of `values[nest][its room]` is greatest, by dynamic programming."""
    wanted = [int(own.argmax()) for own in values]
    if sum(wanted) <= room:
        return wanted
    best, choices = np.zeros(room + 1), []
    for own, most in zip(values, wanted, strict=True):
        extended, choice = best + own[0], np.zeros(room + 1, dtype=np.int16)
        for size in range(1, most + 1):
            trial = best[: room + 1 - size] + own[size]
            choice[size:][trial > extended[size:]] = size
            np.maximum(extended[size:], trial, out=extended[size:])
        best = extended
        choices.append(choice)
    shares = []
    for choice in reversed(choices):
        shares.append(int(choice[room]))
        room -= shares[-1]
    return shares[::-1]
