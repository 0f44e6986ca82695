"""Draws of the second-choice model: from its posterior given a log, or from its prior."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from choicekit.arrays import Floats, Ints
from choicekit.limits import all_cores
from choicekit.models import hamiltonian
from choicekit.models.draws import DRAWS
from choicekit.models.second_choice.model import SecondChoice, each_draw
from choicekit.models.second_choice.prior import Prior
from choicekit.models.share_likelihood import PosteriorData, ShareLikelihood

_STEPS = 32
_BATCH_CELLS = 40_000  # beyond this, a batch of chains falls out of the processor's cache


@dataclass(frozen=True)
class _Schedule:
    batches: int
    chains: int  # in a batch
    rounds: int
    draws: int  # of a chain


def _schedule(cells: int, draws: int, effort: float) -> _Schedule:
    """How many chains and rounds to run, where `cells` measures the work of one gradient. Cheap chains are many."""
    chains = 32 if cells < 2_500 else 16 if cells < 20_000 else 8 if cells < 300_000 else 4
    chains = min(chains, max(draws // 4, 1))
    in_batch = min(chains, 2 ** max(int(math.log2(_BATCH_CELLS / cells)), 0))
    rounds = int(np.clip(3e6 / (chains * cells + 8_000), 60, 140) * effort)
    return _Schedule(
        -(-chains // in_batch), in_batch, max(rounds, 2 * draws // chains, 20), -(-draws // chains)
    )


def posterior_draws(
    items: tuple[str, ...],
    data: PosteriorData,
    groupings: Sequence[Ints],
    seed: int,
    progress: Callable[[float], None] = lambda done: None,
    draws: int = DRAWS,
    threads: int | None = None,
    effort: float = 1.0,
) -> list[SecondChoice]:
    """Sample the posterior by annealed Hamiltonian Monte Carlo, with batches of chains in threads.

    Each of the `groupings` is (items,), and labels the items by nest, category or the like. `effort` scales the
    length of the chains. The number of `threads` changes only the speed.
    """
    prior = Prior(data.shares, bool(data.shares[-1] > 0), [labels[data.order] for labels in groupings])
    likelihood = ShareLikelihood(prior.shares, data.offered, data.chosen)
    schedule = _schedule(prior.size + 2 * data.offered.size, draws, effort)
    done, cancelled = [0] * schedule.batches, threading.Event()

    def run(batch: int) -> list[SecondChoice]:
        def advance() -> None:
            done[batch] += 1
            if cancelled.is_set():
                raise InterruptedError

        rng = np.random.default_rng([seed, 3, batch])
        start = rng.standard_normal((schedule.chains, prior.size), dtype=np.float32)
        found = hamiltonian.sample(
            likelihood, start, data.first_power, schedule.rounds, _STEPS, schedule.draws, rng, advance
        )
        return each_draw(items, prior.outside, prior.tastes(np.concatenate(list(found)))[0], data.order)

    # Threaded linear algebra would compete with the batches, and add up in another order on another machine.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads or all_cores()) as pool:
        runs = [pool.submit(run, batch) for batch in range(schedule.batches)]
        try:
            while wait(runs, timeout=0.1).not_done:
                progress(sum(done) / (schedule.batches * schedule.rounds))
        finally:
            cancelled.set()
    return [draw for finished in runs for draw in finished.result()][:draws]


def prior_draws(
    items: tuple[str, ...],
    shares: Floats,
    count: int,
    rng: np.random.Generator,
    groupings: Sequence[Ints] = (),
) -> list[SecondChoice]:
    """`count` draws from the prior, with the first choices held at `shares`, which is (items + 1,)."""
    outside = bool(shares[-1] > 0)
    shares = shares + np.append(np.full(len(items), 1e-9), 0)
    prior = Prior(shares / shares.sum(), outside, groupings)
    points = rng.standard_normal((count, prior.size), dtype=np.float32)
    points[:, prior.places["first"]] = 0
    return each_draw(items, outside, prior.tastes(points)[0])
