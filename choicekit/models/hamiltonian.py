"""Annealed Hamiltonian Monte Carlo, for a standard normal prior (Neal, 2011, "MCMC using Hamiltonian dynamics").

Each chain starts from its own draw of the prior, and the likelihood is raised to a power that grows to 1. So where
the data say nothing the chains differ as the prior does, even if none has time to cross the posterior.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from choicekit.arrays import Reals

_ACCEPTANCE = 0.7
_ANNEALING, _SETTLING = 0.5, 0.2  # parts of the run; draws come from the rest
_LONGEST_STEP = 0.5


class Likelihood(Protocol):
    """What the sampler needs of a likelihood. Points are (chains, size)."""

    def value_and_gradient(self, points: Reals) -> tuple[Reals, Reals]:
        """Each point's log-likelihood and its gradient."""

    def random_score(self, points: Reals, rng: np.random.Generator) -> Reals:
        """The gradient for simulated data. Its mean square is the diagonal of the Fisher information."""


def sample(
    likelihood: Likelihood,
    points: Reals,
    first_power: float,
    rounds: int,
    steps: int,
    draws: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> Iterator[Reals]:
    """Sample the density `exp(-|x|**2 / 2) * likelihood(x)`, with a chain from each row of `points`, (chains, size).

    A round is one trajectory of up to `steps` leapfrog steps, and a Metropolis test. Over the first half of the
    `rounds` the power of the likelihood rises geometrically from `first_power` to 1. The mass of each coordinate is
    `1 + power * information`, and each chain adapts its step towards an acceptance of 70%.

    Yields the chains' points `draws` times, from the last rounds. `advance` is called after every round.
    """
    annealing = round(_ANNEALING * rounds)
    powers = np.append(np.geomspace(min(first_power, 1.0), 1, annealing), np.ones(rounds - annealing))
    kept = np.linspace(rounds - 1, min((_ANNEALING + _SETTLING) * rounds, rounds - draws), draws).astype(int)
    information = np.mean([likelihood.random_score(points, rng) ** 2 for _ in range(3)], axis=(0, 1))
    step = np.full((len(points), 1), 0.1, dtype=points.dtype)
    value, gradient = likelihood.value_and_gradient(points)
    for number, power in enumerate(powers.tolist()):
        information = 0.75 * information + 0.25 * (likelihood.random_score(points, rng) ** 2).mean(axis=0)
        length = (
            step * rng.uniform(0.7, 1.3, step.shape).astype(step.dtype) / np.sqrt(1 + power * information)
        )
        momentum = rng.standard_normal(points.shape, dtype=points.dtype)
        energy = _half_square(points) + _half_square(momentum) - power * value
        moved, new_value, new_gradient = points, value, gradient
        momentum += length / 2 * (power * gradient - points)
        # A trajectory that diverges overflows, and is refused like any other bad one.
        with np.errstate(all="ignore"):
            # A quarter turn of the prior is as far as it pays to go.
            for left in reversed(range(min(steps, math.ceil(math.pi / 2 / np.median(step))))):
                moved = moved + length * momentum
                new_value, new_gradient = likelihood.value_and_gradient(moved)
                momentum += (length if left else length / 2) * (power * new_gradient - moved)
            gain = energy - (_half_square(moved) + _half_square(momentum) - power * new_value)
            chance = np.nan_to_num(np.exp(np.minimum(gain, 0)))
        taken = rng.random(len(points)) < chance
        points, gradient = (
            np.where(taken[:, None], moved, points),
            np.where(taken[:, None], new_gradient, gradient),
        )
        value = np.where(taken, new_value, value)
        step = np.minimum(step * np.exp(0.6 * (chance[:, None] - _ACCEPTANCE)), _LONGEST_STEP).astype(
            step.dtype
        )
        advance()
        if number in kept:
            yield points


def _half_square(values: Reals) -> Reals:
    squares: Reals = np.square(values).sum(axis=1, dtype=np.float64)
    return squares / 2
