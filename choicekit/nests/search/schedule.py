"""Run the chains of the search in threads.

Each chain is annealed from a small part of the data to all of it, repaired, and then sampled. Its best sample is
improved greedily at the end.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.limits import all_cores
from choicekit.nests.search.repair import repair
from choicekit.nests.search.sampler import Sampler
from choicekit.nests.search.state import SearchProblem

_STUCK = 10.0  # how far, beyond its own spread, a chain's scores may lie below the best chain's


@dataclass(frozen=True, eq=False)
class ChainResult:
    """The sampled partitions and the best one, of one chain or of all."""

    samples: Ints  # (samples, items): partitions from the chains that were not trapped
    best: Ints  # the best-scoring partition
    score: float
    timed_out: bool = False
    seconds: float = 0.0


@dataclass
class _Clock:
    """The chains' progress. Under a time limit each gets an equal part of it, and skips ahead to keep within that."""

    seconds_each: float | None
    done: list[float]
    skipped: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)

    def position(self, chain: int, by_work: float, started: float) -> float:
        """How far through its schedule a chain should be, from 0 to 1, given the part `by_work` that it has done."""
        by_time = 0.0 if self.seconds_each is None else (time.monotonic() - started) / self.seconds_each
        if self.cancelled.is_set():
            raise InterruptedError
        # The first sweeps are the slowest, so a chain that lags a little is left to catch up.
        self.done[chain] = max(by_work, 1.25 * by_time - 0.1)
        self.skipped |= self.done[chain] > by_work
        return self.done[chain]


def _run_chain(
    problem: SearchProblem, number: int, seed: int, sweeps: int, clock: _Clock
) -> tuple[ChainResult, Floats]:
    """Run one chain. Returns its result, and the score of each of its samples."""
    started = time.monotonic()
    # Without cannot-link pairs, every other chain starts from one nest of everything.
    start = problem.unit * (number % 2 == 0 or len(problem.cannot_link) > 0)
    sampler = Sampler(problem, start, np.random.default_rng([seed, number]))
    annealing = float(np.clip(-np.log(sampler.first_power) / 6, 0.25, 0.7))
    block, position, recorded = max(1, sweeps // 60), 0.0, []
    while position < annealing:
        sampler.sweep(block, sampler.first_power ** (1 - position / annealing))
        position = clock.position(number, position + block / sweeps, started)
    sampler = repair(
        sampler, max(sweeps, 80), lambda: clock.position(number, position, started) > (1 + annealing) / 2
    )
    while (position := clock.position(number, position + block / sweeps, started)) < 1:
        found = sampler.sweep(block)
        if position > annealing * 1.1:
            recorded.append(found)
    samples, scores = map(
        np.concatenate, zip(*recorded or [(sampler.chain.head[None], np.zeros(1))], strict=True)
    )

    polisher = Sampler(problem, samples[scores.argmax()], sampler.rng)
    polisher.refit(10)
    for _ in range(1 if clock.skipped else 6):
        before = polisher.sweep(1, temperature=0.0)[0][0]
        if np.array_equal(before, polisher.chain.head):
            break
    score = polisher.refit()
    return ChainResult(samples, polisher.chain.head, score), scores


def _sweeps(n_items: int, n_arms: int) -> float:
    """The sweeps of all chains together: many if they are cheap, and otherwise just enough to anneal and sample."""
    cost = n_items**2 * n_arms
    return max(min(1.2e8 / cost, 2400), min(2e9 / cost, 240), 60)


def run_chains(
    problem: SearchProblem,
    seed: int,
    time_limit: float | None,
    progress: Callable[[float], None],
    threads: int | None,
    effort: float,
) -> ChainResult:
    """Run two to eight chains, and pool the samples of those whose scores are near the best chain's.

    Unless the time limit cuts in, the result depends on the seed alone, and not on the machine.
    """
    sweeps = max(int(_sweeps(*problem.offered.shape) * effort), 20)
    n_chains = int(np.clip(sweeps // 600 * 2, 2, 8))
    threads = min(threads or all_cores(), n_chains)
    turns = -(-n_chains // threads)
    clock = _Clock(None if time_limit is None else time_limit / turns, [0.0] * n_chains)
    Sampler(problem, problem.unit, np.random.default_rng(seed)).sweep(0)  # loads or compiles, off the clock
    started = time.monotonic()
    with ThreadPoolExecutor(threads) as pool:
        runs = [pool.submit(_run_chain, problem, k, seed, sweeps // n_chains, clock) for k in range(n_chains)]
        try:
            while wait(runs, timeout=0.1).not_done:
                progress(min(sum(clock.done) / n_chains, 1.0))
        finally:
            clock.cancelled.set()
    results, traces = zip(*(run.result() for run in runs), strict=True)
    level = max(trace.mean() for trace in traces)
    free = [o.samples for o, t in zip(results, traces, strict=True) if t.mean() + t.std() + _STUCK > level]
    best = max(results, key=lambda result: result.score)
    return ChainResult(
        np.vstack([*free, best.best]), best.best, best.score, clock.skipped, time.monotonic() - started
    )
