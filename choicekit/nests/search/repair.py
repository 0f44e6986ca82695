"""Search the nests that fit badly again, on their own.

A chain can be trapped in nests that mix a few true ones, where no single move improves the score. Such nests have a
large chi-square, and their few items are cheap to search from scratch.
"""

from collections.abc import Callable

import numpy as np

from choicekit.arrays import Floats, Ints, divide
from choicekit.models.nested import nested_probabilities
from choicekit.nests.search.problem import subproblem_of
from choicekit.nests.search.sampler import Sampler
from choicekit.nests.search.state import SearchProblem

_MISFIT = 4.0  # standard deviations of a nest's chi-square
_SWEEPS = 80
_MOST_FAILURES = 4
_FEW_ITEMS = 24  # so few that random starts have a chance


def repair(sampler: Sampler, sweeps: int, out_of_time: Callable[[], bool]) -> Sampler:
    """Return a sampler whose worst nests have been replaced, if a fresh search of their items scores better.

    This spends at most about the work of `sweeps` sweeps over all items.
    """
    problem, rng = sampler.problem, sampler.rng
    work, failures = float(sweeps), 0
    while work > 0 and failures < _MOST_FAILURES and not out_of_time():
        sampler.refit(8)
        expected = _expected(sampler)
        if len(items := _misfit_items(sampler, expected)) < 3:
            break
        labels, subproblem = sampler.chain.head.copy(), problem
        if len(items) < len(labels):
            other_weight = (problem.customers - expected[items].sum(axis=0)) / sampler.chain.rate
            subproblem = subproblem_of(
                problem, items, len(np.unique(np.delete(labels, items))), np.maximum(other_weight, 0)
            )
        length = _SWEEPS * (1 + failures)
        # Annealing tends to fall into the same trap again, so few items get random starts first.
        if len(items) <= _FEW_ITEMS and not len(subproblem.cannot_link) and failures % 2 == 0:
            fresh = _best_random_start(subproblem, len(np.unique(labels[items])), length, rng)
        else:
            fresh = _annealed(subproblem, length, rng, out_of_time)
        work -= length * (len(items) / len(labels)) ** 2
        if fresh.refit(15) > Sampler(subproblem, labels[items], rng).refit(15) + 1:
            labels[items] = items[fresh.chain.head]
            sampler = Sampler(problem, labels, rng)
            sampler.refit(20)
        else:
            failures += 1
    return sampler


def _annealed(
    subproblem: SearchProblem, sweeps: int, rng: np.random.Generator, out_of_time: Callable[[], bool]
) -> Sampler:
    sampler = Sampler(subproblem, subproblem.unit, rng)
    for power in np.geomspace(sampler.first_power, 1, sweeps):
        if out_of_time():
            return sampler
        sampler.sweep(1, power)
    sampler.sweep(2, temperature=0.0)
    return sampler


def _best_random_start(
    subproblem: SearchProblem, nests: int, sweeps: int, rng: np.random.Generator
) -> Sampler:
    """The best of several greedy searches, each from a random partition into about so many nests."""
    improved = []
    for _ in range(sweeps // 8):
        labels = rng.integers(max(nests + int(rng.integers(-1, 2)), 2), size=len(subproblem.unit))
        sampler = Sampler(subproblem, labels[subproblem.unit], rng)
        sampler.refit(6)
        improved.append((sampler.sweep(6, temperature=0.0)[1][-1], sampler))
    return max(improved, key=lambda pair: pair[0])[1]


def _expected(sampler: Sampler) -> Floats:
    """(items, arms): the sales that the chain's model expects."""
    problem, chain = sampler.problem, sampler.chain
    heads, labels = np.unique(chain.head, return_inverse=True)
    shares = nested_probabilities(
        chain.weight, labels, chain.lam[heads], problem.outside_choices > 0, problem.offered.T > 0
    )
    expected: Floats = shares[:, :-1].T * problem.customers
    return expected


def _misfit_items(sampler: Sampler, expected: Floats) -> Ints:
    """The items of the nests that fit worst, but not so many that this would be the whole search again."""
    labels = np.unique(sampler.chain.head, return_inverse=True)[1]
    tested = expected >= 5
    squares = divide((sampler.problem.sold - expected) ** 2, expected) * tested
    chi_square, cells = np.bincount(labels, squares.sum(axis=1)), np.bincount(labels, tested.sum(axis=1))
    misfit = divide(chi_square - cells, np.sqrt(2 * cells))
    worst = np.argsort(-divide(chi_square, cells), kind="stable")
    worst = worst[misfit[worst] > _MISFIT]
    worst = worst[np.cumsum(np.bincount(labels)[worst]) <= max(0.7 * len(labels), _FEW_ITEMS)]
    return np.flatnonzero(np.isin(labels, worst))
