"""Nested logit with loyal customers, who take their one item or nothing. It is a family of the auto model.

For an item i on offer,

    p(i | S) = loyal[i] + (1 - sum(loyal)) * nested(i | S)

The customers who are loyal to a hidden item choose nothing.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from choicekit.arrays import Bools, Floats, Ints, Reals, evenly_spaced, relabel
from choicekit.models import hamiltonian
from choicekit.models.nested import NestedLogit, by_nest
from choicekit.models.share_likelihood import (
    PosteriorData,
    ShareLikelihood,
    logistic,
    softmax_pullback,
    sum_last,
    sum_over_arms,
)

# On the log or logit scale.
_FIRST_SD = 0.5
_LOYALTY_MEAN, _LEVEL_SD, _LOYALTY_SD = -1.0, 1.2, 0.6
_LAMBDA_SD = 1.6  # which makes a lambda about uniform
_ROUNDS, _STEPS = 40, 24
_CELLS_OF_CHAINS = 12_000
_TINY = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class LoyalNested(NestedLogit):
    loyal: Floats  # (items,): parts of all customers

    def probabilities(self, offered: Bools) -> Floats:
        shares = max(1 - self.loyal.sum(), 0) * super().probabilities(offered)
        shares[:, :-1] += offered * self.loyal
        shares[:, -1] += ~offered @ self.loyal
        return shares


class LoyalPrior:
    """The prior, as a map from standard normal numbers to the model's parameters and shares.

    `shares` is (items + 1,): the rough first choices on which the prior is centred. `partitions` is
    (chains, items): each chain keeps its own nests, numbered from 0.
    """

    def __init__(self, shares: Floats, partitions: Ints) -> None:
        from scipy.sparse import csr_array

        chains, n_items = partitions.shape
        self.log_first, self.nests = np.log(shares).astype(np.float32), int(partitions.max()) + 1
        self.ends = np.cumsum([n_items + 1, n_items, 1])
        self.size = int(self.ends[-1]) + self.nests
        # The chains lie side by side, so that one sparse product adds up the nests of them all.
        self.nest_of = (partitions + self.nests * np.arange(chains)[:, None]).ravel()
        places = self.nest_of, np.arange(partitions.size)
        self.members = csr_array(
            (np.ones(partitions.size, np.float32), places), (chains * self.nests, partitions.size)
        )

    def parameters(self, points: Reals) -> tuple[Reals, Reals, Reals]:
        """From points of (chains, size): the first choices, the loyal part of each item's, and the nests' lambdas.

        Their shapes are (chains, 1, items + 1), (chains, 1, items) and (chains, 1, nests).
        """
        first, own, level, lambdas = np.split(points[:, None], self.ends, axis=2)
        first = np.exp(self.log_first + _FIRST_SD * first)
        loyalty = logistic(_LOYALTY_MEAN + _LEVEL_SD * level + _LOYALTY_SD * own)
        return first / sum_last(first), loyalty, logistic(_LAMBDA_SD * lambdas)

    def _by_nest(self, values: Reals) -> Reals:
        sums: Reals = self.members @ values.mT.reshape(-1, values.shape[1])
        return sums.reshape(len(values), self.nests, -1).mT

    def _by_item(self, values: Reals) -> Reals:
        rows: Reals = values.mT.reshape(-1, values.shape[1])[self.nest_of]
        return rows.reshape(len(values), -1, values.shape[1]).mT

    def shares(self, points: Reals, offered: Reals) -> tuple[Reals, Callable[[Reals], Reals]]:
        """The choice probabilities, (chains, assortments, items + 1), and their pullback to the points."""
        first, loyalty, lambdas = self.parameters(points)
        loyal, nothing = first[..., :-1] * loyalty, first[..., -1:]
        weights, others = first[..., :-1] - loyal, 1 - sum_last(loyal)
        whole, on_offer = self._by_nest(weights) + _TINY, self._by_nest(weights * offered) + _TINY
        log_part = np.log(on_offer / whole)
        boost = self._by_item(np.exp((lambdas - 1) * log_part)) * offered
        attraction = weights * boost
        whole_attraction = sum_last(attraction) + nothing
        leaving = (1 - offered) @ loyal.mT + others * nothing / whole_attraction
        shares = np.concatenate([offered * loyal + others / whole_attraction * attraction, leaving], axis=2)

        def pullback(by_shares: Reals) -> Reals:
            by_shares = (by_shares[..., :-1] - by_shares[..., -1:]) * offered
            mean_worth = sum_last(by_shares * attraction) / whole_attraction
            by_attraction = others / whole_attraction * (by_shares - mean_worth)
            by_log_boost = self._by_nest(by_attraction * attraction)
            by_log_part = by_log_boost * (lambdas - 1)
            by_weights = sum_over_arms(
                by_attraction * boost + self._by_item(by_log_part / on_offer) * offered
            )
            by_weights -= self._by_item(sum_over_arms(by_log_part) / whole)
            by_loyal = sum_over_arms(by_shares) - sum_over_arms(mean_worth) - by_weights
            by_nothing = -sum_over_arms(others / whole_attraction * mean_worth)
            by_first = np.concatenate([by_weights + by_loyal * loyalty, by_nothing], axis=2)
            by_loyalty = by_loyal * loyal * (1 - loyalty)
            parts = [
                _FIRST_SD * softmax_pullback(first, by_first),
                _LOYALTY_SD * by_loyalty,
                _LEVEL_SD * sum_last(by_loyalty),
                _LAMBDA_SD * sum_over_arms(by_log_boost * log_part) * lambdas * (1 - lambdas),
            ]
            return np.concatenate(parts, axis=2)[:, 0]

        return shares, pullback


def loyal_draws(
    items: tuple[str, ...],
    data: PosteriorData,
    partitions: Ints,
    count: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> list[LoyalNested]:
    """`count` posterior draws, by Hamiltonian Monte Carlo, for a log with an outside option.

    `partitions` is (samples, items), from the search for nests. Each chain takes one, so the draws differ in their
    nests too.
    """
    chains, rounds = int(np.clip(_CELLS_OF_CHAINS // data.offered.size, 4, 32)), itertools.count(1)
    each = -(-count // chains)
    picked = evenly_spaced(partitions, chains)
    labels, places = np.array([relabel(row) for row in picked[:, data.order]]), np.argsort(data.order)
    prior, length = LoyalPrior(data.shares, labels), max(_ROUNDS, 2 * each)
    likelihood = ShareLikelihood(prior.shares, data.offered, data.chosen)
    start, draws = rng.standard_normal((chains, prior.size), dtype=np.float32), []
    with threadpool_limits(1, "blas"):
        for points in hamiltonian.sample(
            likelihood,
            start,
            data.first_power,
            length,
            _STEPS,
            each,
            rng,
            lambda: progress(next(rounds) / length),
        ):
            values = (own[:, 0].astype(float) for own in prior.parameters(points))
            for first, loyalty, lambdas, nest in zip(*values, labels[:, places], strict=True):
                loyal = (first[:-1] * loyalty)[places]
                weights = (first[places] - loyal) / first[-1]
                draws.append(
                    LoyalNested(
                        items=items,
                        outside=True,
                        weights=weights,
                        loyal=loyal,
                        **by_nest(nest, lambdas[nest]),
                    )
                )
    return draws[:count]
