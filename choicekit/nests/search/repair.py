"""Anneal again, on their own, the nests that fit badly.

A mixture of a few true nests can be a trap that no single move leaves. Its misfit gives it away, and among
few items it is cheap to start over.
"""

from collections.abc import Callable

import numpy as np

from choicekit.arrays import Floats, Ints, divide
from choicekit.models.nested import nested_probabilities
from choicekit.nests.search.problem import part_of
from choicekit.nests.search.walker import Walker

_MISFIT = 4.0  # standard deviations of a nest's chi-square
_SWEEPS = 80
_MOST_FAILURES = 4


def repair(walker: Walker, sweeps: int, out_of_time: Callable[[], bool]) -> Walker:
    """Spends at most the work of `sweeps` sweeps over all items."""
    problem, rng = walker.problem, walker.rng
    work, failures = float(sweeps), 0
    while work > 0 and failures < _MOST_FAILURES and not out_of_time():
        walker.settle(8)
        expected = _expected(walker)
        if len(items := _suspects(walker, expected)) < 3:
            break
        labels = walker.chain.head.copy()
        other_weight = (problem.customers - expected[items].sum(axis=0)) / walker.chain.rate
        part = part_of(problem, items, len(np.unique(np.delete(labels, items))), np.maximum(other_weight, 0))
        fresh = Walker(part, part.unit, rng)
        for power in np.geomspace(fresh.first_power, 1, _SWEEPS * (1 + failures)):
            if out_of_time():
                return walker
            fresh.sweep(1, power)
        fresh.sweep(2, heat=0.0)
        work -= _SWEEPS * (1 + failures) * (len(items) / len(labels)) ** 2
        if fresh.settle(15) > Walker(part, labels[items], rng).settle(15) + 1:
            labels[items] = items[fresh.chain.head]
            walker = Walker(problem, labels, rng)
            walker.settle(20)
        else:
            failures += 1
    return walker


def _expected(walker: Walker) -> Floats:
    """(items, arms): the sales that the chain's model expects."""
    problem, chain = walker.problem, walker.chain
    heads, labels = np.unique(chain.head, return_inverse=True)
    shares = nested_probabilities(
        chain.weight, labels, chain.lam[heads], problem.walkouts > 0, problem.offered.T > 0
    )
    expected: Floats = shares[:, :-1].T * problem.customers
    return expected


def _suspects(walker: Walker, expected: Floats) -> Ints:
    """The items of the nests that fit worst, but not so many that this would be the whole search again."""
    labels = np.unique(walker.chain.head, return_inverse=True)[1]
    tested = expected >= 5
    squares = divide((walker.problem.sold - expected) ** 2, expected) * tested
    chi_square, cells = np.bincount(labels, squares.sum(axis=1)), np.bincount(labels, tested.sum(axis=1))
    misfit = divide(chi_square - cells, np.sqrt(2 * cells))
    worst = np.argsort(-divide(chi_square, cells), kind="stable")
    worst = worst[misfit[worst] > _MISFIT]
    worst = worst[np.cumsum(np.bincount(labels)[worst]) <= 0.7 * len(labels)]
    return np.flatnonzero(np.isin(labels, worst))
