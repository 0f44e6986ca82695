"""Find the assortment with the most expected revenue, for a model of any family.

Logit, nested logit and the Markov chain have exact solvers. Otherwise every assortment is tried if they are few,
and a local search is used if they are many.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.decisions.nested_assortment import best_nested
from choicekit.decisions.problem import AssortmentProblem, Solution, expected_revenue
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.nested import without_attributes
from choicekit.models.base import Model
from choicekit.models.markov import MarkovChain
from choicekit.models.nested import NestedLogit
from choicekit.models.stratified import Stratified, unstratified

_MOST_CELLS_TRIED = 1_300_000  # every subset of 16 items, or the small subsets of more
_LOCAL_SEARCH_CELLS = 4_000_000
_SWAPPED = 12
_STORES_AT_ONCE = 50
_RISK_PENALTY, _ITEM_PENALTY = 0.6, 0.25  # standard deviations
_ITEMS_A_STRIDE, _LONGEST_STRIDE = 200, 4  # many items are searched on a part of the draws

Criterion = Callable[[Bools], Floats]  # the value of each assortment, for each customer


def best_assortment(
    model: Model, problem: AssortmentProblem, progress: Callable[[float], None] = lambda done: None
) -> Solution:
    """The allowed assortment S with the most revenue for each customer, `sum(revenue_i * p(i | S))`.

    For a model that is the mean of its draws, the criterion is `_cautious_revenue` instead.
    """
    if not problem.room or not problem.free.any():
        return Solution(problem.kept, "the only one allowed")
    if not model.outside and not problem.kept.any():
        dearest = np.where(problem.free, problem.revenues, -np.inf).argmax()
        return Solution(np.arange(len(model.items)) == dearest, "the dearest item alone")
    if solved := _exactly(model, problem):
        return solved
    criterion = (
        _cautious_revenue(model, problem)
        if model.averaged
        else partial(expected_revenue, model, problem.revenues)
    )
    # The cells that one assortment takes, each draw of a cautious search counting for less as it runs in cache.
    cells = len(model.items) * (len(model.draws) // 12 + 1 if model.averaged else 1)
    cells *= len(model.strata[0].levels) // _STORES_AT_ONCE + 1 if _mixes(model) else model.effort
    tried = itertools.accumulate(math.comb(int(problem.free.sum()), size) for size in range(problem.room + 1))
    if all(count * cells <= _MOST_CELLS_TRIED for count in tried):
        return Solution(_by_trying_all(criterion, problem), "trying every assortment")
    return Solution(_by_local_search(model, criterion, problem, progress), "local search", math.inf)


def _mixes(model: Model) -> TypeGuard[Stratified]:
    return isinstance(model, Stratified) and model.mixes


def _exactly(model: Model, problem: AssortmentProblem) -> Solution | None:
    """The solvers know one population, and not a mixture of stores."""
    solver, shared = _EXACT_SOLVERS.get(model.kind), unstratified(model)
    if isinstance(model, AttributeModel):
        people = model.customers
        is_one_full_case = len(people) == 1 and len(people.option) == len(model.items) + model.outside
        return solver(without_attributes(model), problem) if solver and is_one_full_case else None
    if _mixes(model):
        if not (model.is_local and isinstance(shared, NestedLogit)):
            return None
        shared = replace(shared, weights=shared.weights * model.strata[0].popularity[0])
    return solver(shared, problem) if solver else None


def _cautious_revenue(model: Model, problem: AssortmentProblem) -> Criterion:
    """A criterion that penalises risk. With `gain` the revenue over that of all allowed items, in each draw, it is

        mean(gain) - 0.6 * sd(gain) - 0.25 * sum(sd(gain of leaving out i alone) for each item i left out)

    The mean alone would favour the assortments that the model happens to overrate. The last term keeps an item
    whose absence is as likely to lose as to pay from being dropped along with those that surely pay.
    """
    allowed, free = problem.kept | problem.free, np.flatnonzero(problem.free)
    draws = model.draws[:: min(len(model.items) // _ITEMS_A_STRIDE + 1, _LONGEST_STRIDE)]

    def gains(offered: Bools) -> Floats:
        offered = np.vstack([allowed, offered])
        earned = np.array([expected_revenue(draw, problem.revenues, offered) for draw in draws])
        by_draw: Floats = earned[:, 1:] - earned[:, :1]
        return by_draw

    penalties = _ITEM_PENALTY * gains(_flipped(allowed, list(free[:, None]))).std(axis=0)

    def criterion(offered: Bools) -> Floats:
        by_draw = gains(offered)
        penalised: Floats = (
            by_draw.mean(axis=0) - _RISK_PENALTY * by_draw.std(axis=0) - ~offered[:, free] @ penalties
        )
        return penalised

    return criterion


def _best_markov(model: MarkovChain, problem: AssortmentProblem) -> Solution | None:
    """The exact solution, or None if it has too many items, as optimal stopping takes no limit on the size."""
    return (
        Solution(offered, "optimal stopping")
        if problem.has_room_for(offered := _by_stopping(model, problem))
        else None
    )


# By family. A solver gives None for a question that it cannot answer.
_EXACT_SOLVERS: dict[str, Callable[[Any, AssortmentProblem], Solution | None]] = {
    "nested": best_nested,
    "mnl": best_nested,
    "markov": _best_markov,
}


def _by_stopping(model: MarkovChain, problem: AssortmentProblem) -> Bools:
    """The best assortment of a Markov chain, by policy iteration (Feldman and Topaloglu, 2017, treat the problem).

    A customer at an item is worth its revenue if it is on offer, and otherwise the expected value of their next
    move. The items whose customers are worth more if they move on are withdrawn, until there is none.
    """
    offered, moves = problem.kept | problem.free, model.transitions[:, :-1]
    while True:
        value, hidden = problem.revenues * offered, ~offered
        system = np.eye(hidden.sum()) - moves[np.ix_(hidden, hidden)]
        value[hidden] = np.linalg.lstsq(system, moves[hidden] @ value)[0]
        if not (withdrawn := offered & problem.free & (moves @ value > value + problem.tie)).any():
            return offered
        offered = offered & ~withdrawn


def _best_of(criterion: Criterion, problem: AssortmentProblem, offered: Bools) -> tuple[Bools, float]:
    """The best row of `offered` and its value. Of equals, it is the first."""
    earned = criterion(offered)
    best = int((earned >= earned.max() - problem.tie).argmax())
    return offered[best], float(earned[best])


def _flipped(offered: Bools, changes: Sequence[Sequence[int] | Ints]) -> Bools:
    """(changes, items): a copy of one assortment for each change, with the listed items added or withdrawn."""
    result = np.tile(offered, (len(changes), 1))
    rows = np.repeat(np.arange(len(changes)), [len(items) for items in changes])
    result[rows, np.fromiter(itertools.chain.from_iterable(changes), dtype=np.int64)] ^= True
    return result


def _by_trying_all(criterion: Criterion, problem: AssortmentProblem) -> Bools:
    free = np.flatnonzero(problem.free).tolist()
    subsets = [items for size in range(problem.room + 1) for items in itertools.combinations(free, size)]
    return _best_of(criterion, problem, _flipped(problem.kept, subsets))[0]


def _by_local_search(
    model: Model, criterion: Criterion, problem: AssortmentProblem, progress: Callable[[float], None]
) -> Bools:
    """Add, withdraw and swap items while the criterion improves.

    The search starts from the best of some assortments of the dearest items, or of the items that earn the most.
    """
    free = np.flatnonzero(problem.free)
    shares = model.probabilities((problem.kept | problem.free)[None])[0, free]
    orders = [free[np.argsort(-problem.revenues[free] * by, kind="stable")] for by in (1, shares)]
    starts = [order[:size] for order in orders for size in _some_sizes(min(problem.room, len(free)))]
    offered, earned = _best_of(criterion, problem, _flipped(problem.kept, starts))
    rounds = max(_LOCAL_SEARCH_CELLS // len(model.items) ** 2, 3)
    for done in range(rounds):
        progress((done + 1) / (min(rounds, done + 4) + 1))  # it seldom takes all the rounds
        gains = criterion(_flipped(offered, list(free[:, None]))) - earned
        ranked = free[np.argsort(-gains, kind="stable")]
        adds, drops = ranked[~offered[ranked]], ranked[offered[ranked]]
        changes: list[Sequence[int] | Ints] = [
            *([add, drop] for add in adds[:_SWAPPED] for drop in drops[:_SWAPPED]),
            *(order[:size] for order in (ranked, adds, drops) for size in _some_sizes(len(order))),
            *(np.append(adds[:size], drops[:size]) for size in _some_sizes(min(len(adds), len(drops)))),
        ]
        neighbours = _flipped(offered, changes)
        neighbour, more = _best_of(
            criterion, problem, neighbours[(neighbours & problem.free).sum(axis=1) <= problem.room]
        )
        if more <= earned + problem.tie:
            break
        offered, earned = neighbour, more
    return offered


def _some_sizes(most: int) -> list[int]:
    """Up to 50 whole numbers from 1 to `most`, spaced geometrically."""
    return sorted(set(np.geomspace(1, max(most, 1), 50).round().astype(int).tolist()))
