"""How the chains are run: annealed from little data to all of it, sampled, and their best partitions climbed."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.nests.search.problem import start_chain
from choicekit.nests.search.state import Problem, new_trials
from choicekit.nests.search.sweep import advance

_WORK = 2e8  # sweeps times items squared times arms
_FEWEST_SWEEPS, _MOST_SWEEPS = 200, 2400
_FIRST_CHOICES_PER_ITEM = 250  # so few that nests barely show
_SETTLING_SWEEPS = 40
_STUCK = 10.0  # how far, beyond its own spread, a chain's scores may lie below the best chain's


@dataclass(frozen=True, eq=False)
class Outcome:
    samples: Ints  # (samples, items): partitions from the chains that did not stick
    best: Ints  # the best-scoring partition
    score: float
    timed_out: bool


class Walker:
    """One chain, with its own random numbers."""

    def __init__(self, problem: Problem, labels: Ints, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.chain, self.trials = start_chain(problem, labels), new_trials(*problem.offered.shape)

    def sweep(
        self, times: int, power: float = 1.0, heat: float = 1.0, moving: bool = True
    ) -> tuple[Ints, Floats]:
        heads, scores = np.zeros((times, len(self.chain.head)), dtype=np.int64), np.zeros(times)
        seed = int(self.rng.integers(2**32))
        advance(self.problem, self.chain, self.trials, seed, float(power), heat, moving, heads, scores)
        return heads, scores

    def settle(self, sweeps: int = _SETTLING_SWEEPS) -> float:
        """The partition's score, once the rates have found their best."""
        return float(self.sweep(sweeps, heat=0.0, moving=False)[1][-1])


@dataclass
class _Clock:
    """Shared by the chains. Under a time limit each gets an equal part, and skips ahead to keep within it."""

    seconds_each: float | None
    done: list[float]
    skipped: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)

    def position(self, chain: int, by_work: float, started: float) -> float:
        by_time = 0.0 if self.seconds_each is None else (time.monotonic() - started) / self.seconds_each
        if self.cancelled.is_set():
            raise InterruptedError
        # The first sweeps are the slowest, so a chain that lags a little is left to catch up.
        self.done[chain] = max(by_work, 1.25 * by_time - 0.1)
        self.skipped |= self.done[chain] > by_work
        return self.done[chain]


def _run_chain(
    problem: Problem, number: int, seed: int, sweeps: int, clock: _Clock
) -> tuple[Outcome, Floats]:
    started = time.monotonic()
    # Without rivals, every other chain starts from one nest of everything.
    start = problem.unit * (number % 2 == 0 or len(problem.rivals) > 0)
    walker = Walker(problem, start, np.random.default_rng([seed, number]))
    first_power = min(_FIRST_CHOICES_PER_ITEM * len(start) / problem.customers.sum(), 0.5)
    annealing = float(np.clip(-np.log(first_power) / 6, 0.25, 0.75))
    block, position, recorded = max(1, sweeps // 60), 0.0, []
    while position < 1:
        # Nests take shape early on, so the schedule lingers there.
        cold = min(position / annealing, 1.0) ** 1.5
        found = walker.sweep(block, first_power ** (1 - cold))
        if position > annealing * 1.1:
            recorded.append(found)
        position = clock.position(number, position + block / sweeps, started)
    samples, scores = map(
        np.concatenate, zip(*recorded or [(walker.chain.head[None], np.zeros(1))], strict=True)
    )

    climber = Walker(problem, samples[scores.argmax()], walker.rng)
    climber.settle(10)
    for _ in range(1 if clock.skipped else 6):
        before = climber.sweep(1, heat=0.0)[0][0]
        if np.array_equal(before, climber.chain.head):
            break
    score = climber.settle()
    return Outcome(samples, climber.chain.head, score, clock.skipped), scores


def run_chains(
    problem: Problem,
    seed: int,
    time_limit: float | None,
    progress: Callable[[float], None],
    threads: int | None,
) -> Outcome:
    """Unless the time limit cuts in, the outcome depends on the seed alone, not on the machine."""
    n_items, n_arms = problem.offered.shape
    sweeps = int(np.clip(_WORK / (n_items**2 * n_arms), _FEWEST_SWEEPS, _MOST_SWEEPS))
    n_chains = int(np.clip(sweeps // 600 * 2, 2, 8))
    threads = min(threads or os.cpu_count() or 1, n_chains)
    turns = -(-n_chains // threads)
    clock = _Clock(None if time_limit is None else time_limit / turns, [0.0] * n_chains)
    Walker(problem, problem.unit, np.random.default_rng(seed)).sweep(0)  # loads or compiles, off the clock
    with ThreadPoolExecutor(threads) as pool:
        runs = [pool.submit(_run_chain, problem, k, seed, sweeps // n_chains, clock) for k in range(n_chains)]
        try:
            while wait(runs, timeout=0.1).not_done:
                progress(min(sum(clock.done) / n_chains, 1.0))
        finally:
            clock.cancelled.set()
    outcomes, traces = zip(*(run.result() for run in runs), strict=True)
    level = max(trace.mean() for trace in traces)
    free = [o.samples for o, t in zip(outcomes, traces, strict=True) if t.mean() + t.std() + _STUCK > level]
    best = max(outcomes, key=lambda outcome: outcome.score)
    return Outcome(np.vstack([*free, best.best]), best.best, best.score, clock.skipped)
