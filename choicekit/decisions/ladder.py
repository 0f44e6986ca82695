"""Find the smallest of a ladder of sizes at which a simulated experiment reaches its target 9 times in 10."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from choicekit.arrays import Floats

RELIABILITY = 0.9  # how often the advised size must reach the target
_RISK = 0.05  # of passing a size that is only just not that reliable
FEWEST_SURE_RUNS = math.ceil(math.log(_RISK, RELIABILITY))
STRIDE, BATCH = 3, 8


@dataclass(frozen=True)
class Size:
    """Only a chain's has stores and days. Its customers are the visitors to expect."""

    customers: int
    stores: int = 0
    days: int = 0

    @property
    def store_days(self) -> int:
        return self.stores * self.days


@dataclass(frozen=True, eq=False)
class SimulatedSize:
    """The simulated runs at one size of experiment."""

    size: Size
    right: Floats  # (runs,): the share placed right, of the pairs or of a removed item's customers
    rmse: Floats

    @property
    def customers(self) -> int:
        return self.size.customers

    def reached(self, target: float) -> Floats:
        return (self.right >= target - 1e-12).astype(float)


@dataclass(frozen=True)
class Ladder:
    sizes: Sequence[Size]  # from the smallest
    first: int = 0  # the place at which the search starts
    plenty: float = math.inf  # of customers: if so many fail, more are not tried


def misses_allowed(runs: int) -> int:
    """How many of the runs may miss the target for a size to pass, by a one-sided binomial test.

    It is the largest k with `P(Binomial(runs, 0.1) <= k) <= 0.05`, or 0 if the runs are too few for any.
    """
    from scipy.special import bdtr

    return max(int((bdtr(np.arange(runs), runs, 1 - RELIABILITY) <= _RISK).sum()) - 1, 0)


@dataclass
class Simulator:
    run: Callable[
        [Size, int], tuple[float, float]
    ]  # from a run's number to its share right and its soft RMSE
    target: float
    runs: int
    pool: Executor
    progress: Callable[[float], None]
    done: int = 0

    def simulate(self, size: Size, runs: int, to_the_end: bool = False) -> tuple[SimulatedSize, bool]:
        """Simulate one size, and say whether it passes. Unless `to_the_end`, the runs stop once it has failed."""
        results: list[tuple[float, float]] = []
        while True:
            batch = range(len(results), min(len(results) + BATCH, runs))
            for result in self.pool.map(partial(self.run, size), batch):
                results.append(result)
                self.done += 1
                # The work is about four full sizes, but is not known in advance.
                self.progress(min(1 - math.exp(-self.done / (1.5 * self.runs)), 0.99))
            simulated = SimulatedSize(size, *np.transpose(results))
            passed = len(results) - simulated.reached(self.target).sum() <= misses_allowed(runs)
            if not (passed or to_the_end) or len(results) == runs:
                return simulated, bool(passed)


def search_sizes(simulator: Simulator, ladder: Ladder) -> tuple[list[SimulatedSize], SimulatedSize | None]:
    """The sizes tried, and the smallest that passed, if any did.

    The search goes up in long strides until a size passes, and then down one size at a time. A few runs one stride
    above show what a larger experiment would bring.
    """
    sizes, runs, tried = ladder.sizes, simulator.runs, []
    lowest = max(ladder.first - STRIDE + 1, 0)
    for place in [*range(ladder.first, len(sizes) - 1, STRIDE), len(sizes) - 1]:
        advice, passed = simulator.simulate(sizes[place], runs)
        tried.append(advice)
        if passed or advice.customers >= ladder.plenty:
            break
        lowest = place + 1
    if not passed:
        return tried, None
    for size in sizes[place + STRIDE :][:1]:
        tried.append(simulator.simulate(size, min(runs, BATCH))[0])
    for size in reversed(sizes[lowest:place]):
        smaller, passed = simulator.simulate(size, runs)
        tried.append(smaller)
        if not passed:
            break
        advice = smaller
    return tried, advice
