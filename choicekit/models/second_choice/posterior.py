"""Draws of the second-choice model given a log."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from choicekit.arrays import Bools, Floats, Ints, Reals
from choicekit.counts import Counts
from choicekit.limits import all_cores
from choicekit.models import hamiltonian
from choicekit.models.dispersion import design_effect
from choicekit.models.draws import DRAWS
from choicekit.models.nested_fit import estimate
from choicekit.models.second_choice.model import SecondChoice, each_draw
from choicekit.models.second_choice.prior import Prior
from choicekit.models.second_choice.walk import Walk
from choicekit.models.support import busiest, order_by_data

# People follow this model no more than any other, so however many customers an arm has, a typical share in it is
# taken to be known only to within this part of itself.
_TOLERANCE = 0.015
_MOST_CELLS = 1_000_000
_FIRST_CHOICES_PER_ITEM = 5  # so few that the prior hardly moves
_LOGIT_CUSTOMERS = 200  # in rough shares, what a logit fit counts for beside the control
_STEPS = 32
_BATCH_CELLS = 40_000  # beyond this, a batch of chains falls out of the processor's cache
_TINY = 1e-12


def discounted(counts: Counts) -> Counts:
    """The counts as independent choices, and as so few that no arm says more than the model can honour."""
    chosen = counts.chosen / design_effect(counts)
    return Counts(
        counts.items, counts.arms, counts.offered, _tolerant(counts.offered, chosen), counts.control
    )


def _tolerant(offered: Bools, chosen: Floats) -> Floats:
    per_option = chosen.sum(axis=1) / (offered.sum(axis=1) + 1)
    result: Floats = chosen / (1 + _TOLERANCE**2 * per_option)[:, None]
    return result


class _Likelihood:
    """Less that of the arms' own shares, which keeps it small enough for single precision."""

    def __init__(self, prior: Prior, offered: Bools, chosen: Floats) -> None:
        self.prior = prior
        self.offered, self.chosen = (np.ascontiguousarray(x, dtype=np.float32) for x in (offered, chosen))
        self.customers = self.chosen.sum(axis=1, keepdims=True)
        self.shares = self.chosen / self.customers + _TINY

    def slope(self, points: Reals) -> tuple[Reals, Reals]:
        tastes, pullback = self.prior.tastes(points)
        walk = Walk(tastes, self.offered)
        shares = walk.probabilities() + _TINY
        value = np.log(shares / self.shares).reshape(len(points), -1) @ self.chosen.ravel()
        return value, pullback(walk.slopes(self.chosen / shares))

    def random_score(self, points: Reals, rng: np.random.Generator) -> Reals:
        tastes, pullback = self.prior.tastes(points)
        walk = Walk(tastes, self.offered)
        shares = walk.probabilities()
        noise = rng.standard_normal(shares.shape, dtype=np.float32) * (shares > 0)
        return pullback(walk.slopes(noise * np.sqrt(self.customers / (shares + _TINY))))


@dataclass(frozen=True)
class _Schedule:
    batches: int
    chains: int  # in a batch
    rounds: int
    draws: int  # of a chain


def _schedule(cells: int, draws: int, effort: float) -> _Schedule:
    """Many chains where they are cheap. `cells` measures the work of one chain's gradient."""
    chains = 32 if cells < 2_500 else 16 if cells < 20_000 else 8 if cells < 300_000 else 4
    chains = min(chains, max(draws // 4, 1))
    in_batch = min(chains, 2 ** max(int(math.log2(_BATCH_CELLS / cells)), 0))
    rounds = int(np.clip(3e6 / (chains * cells + 8_000), 60, 140) * effort)
    return _Schedule(
        -(-chains // in_batch), in_batch, max(rounds, 2 * draws // chains, 20), -(-draws // chains)
    )


def rough_shares(counts: Counts) -> Floats:
    """Under the full assortment, the outside option's last: those of the control, filled out by a logit fit."""
    logit = np.append(estimate(counts, np.arange(len(counts.items))).weights, counts.outside)
    seen = counts.chosen[counts.offered.all(axis=1)].sum(axis=0) + _LOGIT_CUSTOMERS * logit / logit.sum()
    # An item that never sold may yet sell a little.
    shares = seen / seen.sum() + np.append(np.ones(len(logit) - 1), counts.outside) / (
        2 * counts.customers.sum() + 2e3
    )
    rough: Floats = shares / shares.sum()
    return rough


def posterior_draws(
    counts: Counts,
    groupings: Sequence[Ints],
    seed: int,
    progress: Callable[[float], None] = lambda done: None,
    draws: int = DRAWS,
    threads: int | None = None,
    effort: float = 1.0,
) -> list[SecondChoice]:
    """`groupings` label the items by nest, category and so on. The number of `threads` changes only the speed."""
    arms, order = order_by_data(counts)
    offered, chosen = busiest(counts, arms, max(_MOST_CELLS // len(order), 200), "auto's second-choice model")
    options, chosen = np.append(order, -1), _tolerant(offered, chosen / design_effect(counts))
    prior = Prior(rough_shares(counts)[options], counts.outside, [labels[order] for labels in groupings])
    likelihood = _Likelihood(prior, offered[:, order], chosen[:, options])
    schedule = _schedule(prior.size + 2 * offered.size, draws, effort)
    first_power = _FIRST_CHOICES_PER_ITEM * len(order) / chosen.sum()
    done, cancelled = [0] * schedule.batches, threading.Event()

    def run(batch: int) -> list[SecondChoice]:
        def advance() -> None:
            done[batch] += 1
            if cancelled.is_set():
                raise InterruptedError

        rng = np.random.default_rng([seed, 3, batch])
        start = rng.standard_normal((schedule.chains, prior.size), dtype=np.float32)
        found = hamiltonian.sample(
            likelihood, start, first_power, schedule.rounds, _STEPS, schedule.draws, rng, advance
        )
        return each_draw(counts.items, counts.outside, prior.tastes(np.concatenate(list(found)))[0], order)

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
    """Plausible customers whose first choices are `shares`, the outside option's last."""
    outside = bool(shares[-1] > 0)
    shares = shares + np.append(np.full(len(items), 1e-9), 0)
    prior = Prior(shares / shares.sum(), outside, groupings)
    points = rng.standard_normal((count, prior.size), dtype=np.float32)
    points[:, prior.places["first"]] = 0
    return each_draw(items, outside, prior.tastes(points)[0])
