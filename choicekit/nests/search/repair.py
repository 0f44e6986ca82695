"""Search again, on their own, the nests that fit badly.

A mixture of a few true nests can be a trap that no single move leaves. Its misfit gives it away, and among
few items it is cheap to start over.
"""

from collections.abc import Callable

import numpy as np

from choicekit.arrays import Floats, Ints, divide
from choicekit.models.nested import nested_probabilities
from choicekit.nests.search.problem import part_of
from choicekit.nests.search.state import Problem
from choicekit.nests.search.walker import Walker

_MISFIT = 4.0  # standard deviations of a nest's chi-square
_SWEEPS = 80
_MOST_FAILURES = 4
_FEW_ITEMS = 24  # so few that random starts have a chance


def repair(walker: Walker, sweeps: int, out_of_time: Callable[[], bool]) -> Walker:
    """Spends about the work of `sweeps` sweeps over all items, at most."""
    problem, rng = walker.problem, walker.rng
    work, failures = float(sweeps), 0
    while work > 0 and failures < _MOST_FAILURES and not out_of_time():
        walker.settle(8)
        expected = _expected(walker)
        if len(items := _suspects(walker, expected)) < 3:
            break
        labels, part = walker.chain.head.copy(), problem
        if len(items) < len(labels):
            other_weight = (problem.customers - expected[items].sum(axis=0)) / walker.chain.rate
            part = part_of(
                problem, items, len(np.unique(np.delete(labels, items))), np.maximum(other_weight, 0)
            )
        length = _SWEEPS * (1 + failures)
        # Annealing tends to fall into the same trap again, so few items get random starts first.
        if len(items) <= _FEW_ITEMS and not len(part.rivals) and failures % 2 == 0:
            fresh = _best_random_start(part, len(np.unique(labels[items])), length, rng)
        else:
            fresh = _annealed(part, length, rng, out_of_time)
        work -= length * (len(items) / len(labels)) ** 2
        if fresh.settle(15) > Walker(part, labels[items], rng).settle(15) + 1:
            labels[items] = items[fresh.chain.head]
            walker = Walker(problem, labels, rng)
            walker.settle(20)
        else:
            failures += 1
    return walker


def _annealed(
    part: Problem, sweeps: int, rng: np.random.Generator, out_of_time: Callable[[], bool]
) -> Walker:
    walker = Walker(part, part.unit, rng)
    for power in np.geomspace(walker.first_power, 1, sweeps):
        if out_of_time():
            return walker
        walker.sweep(1, power)
    walker.sweep(2, heat=0.0)
    return walker


def _best_random_start(part: Problem, nests: int, sweeps: int, rng: np.random.Generator) -> Walker:
    climbed = []
    for _ in range(sweeps // 8):
        labels = rng.integers(max(nests + int(rng.integers(-1, 2)), 2), size=len(part.unit))
        walker = Walker(part, labels[part.unit], rng)
        walker.settle(6)
        climbed.append((walker.sweep(6, heat=0.0)[1][-1], walker))
    return max(climbed, key=lambda pair: pair[0])[1]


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
    worst = worst[np.cumsum(np.bincount(labels)[worst]) <= max(0.7 * len(labels), _FEW_ITEMS)]
    return np.flatnonzero(np.isin(labels, worst))
