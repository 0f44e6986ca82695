"""The likelihood that the auto model's families are sampled under, and the counts that it is computed from.

Arrays have a leading axis of chains, and are in single precision for speed. Gradients are worked out in reverse
mode: a function returns its value and a *pullback*, which turns a gradient with respect to that value into one with
respect to the function's input.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, Reals
from choicekit.counts import Counts
from choicekit.models.dispersion import cautious_effect
from choicekit.models.nested_fit import estimate
from choicekit.models.pooling import busiest, order_by_data

# People follow no model exactly. So however many customers an arm has, a typical share in it is taken to be known
# only to within this part of itself.
_TOLERANCE = 0.015
_MOST_CELLS = 1_000_000
_FIRST_CHOICES_PER_ITEM = 5  # so few that the prior hardly moves
_LOGIT_CUSTOMERS = 200  # in rough shares, what a logit fit counts for beside the control
_LARGEST_EXPONENT = 15.0
_TINY = 1e-12

# From points (draws, size) and assortments of ones and zeros to shares (draws, assortments, items + 1); and their
# pullback, which turns a gradient by the shares into one by the points.
ShareFunction = Callable[[Reals, Reals], tuple[Reals, Callable[[Reals], Reals]]]


@dataclass(frozen=True, eq=False)
class PosteriorData:
    """A log as the samplers take it: its distinct assortments and their discounted counts.

    The items are in the order of `pooling.order_by_data`, so that renaming them changes no draw.
    """

    order: Ints  # the log's item at each place
    offered: Bools
    chosen: Floats
    shares: Floats  # roughly those of the full assortment, the outside option's last

    @property
    def first_power(self) -> float:
        """The power of the likelihood at which annealing starts."""
        return _FIRST_CHOICES_PER_ITEM * len(self.order) / float(self.chosen.sum())


def posterior_data(counts: Counts) -> PosteriorData:
    """Pool, discount and reorder the counts for sampling. Of very many assortments, the busiest are kept."""
    arms, order = order_by_data(counts)
    offered, chosen = busiest(counts, arms, max(_MOST_CELLS // len(order), 200), "auto")
    options, chosen = np.append(order, -1), _capped(offered, chosen / cautious_effect(counts))
    return PosteriorData(order, offered[:, order], chosen[:, options], _rough_shares(counts)[options])


def discounted(counts: Counts) -> Counts:
    """The counts divided by the design effect and then capped: as much evidence as the auto model takes them for."""
    chosen = _capped(counts.offered, counts.chosen / cautious_effect(counts))
    return Counts(counts.items, counts.arms, counts.offered, chosen, counts.control)


def _capped(offered: Bools, chosen: Floats) -> Floats:
    """Shrink the counts of each arm, (arms, items + 1), to allow for error in the model itself.

    With m choices for each option, a typical share has a relative variance of about `1 / m`. Dividing the counts by
    `1 + tolerance**2 * m` raises that to `1 / m + tolerance**2`.
    """
    per_option = chosen.sum(axis=1) / (offered.sum(axis=1) + 1)
    result: Floats = chosen / (1 + _TOLERANCE**2 * per_option)[:, None]
    return result


def _rough_shares(counts: Counts) -> Floats:
    """(items + 1,): the control's shares, smoothed by a logit fit, so that they exist without a control too."""
    logit = np.append(estimate(counts, np.arange(len(counts.items))).weights, counts.outside)
    seen = counts.chosen[counts.offered.all(axis=1)].sum(axis=0) + _LOGIT_CUSTOMERS * logit / logit.sum()
    # An item that never sold may yet sell a little.
    least = np.append(np.ones(len(logit) - 1), counts.outside) / (2 * counts.customers.sum() + 2e3)
    shares = seen / seen.sum() + least
    rough: Floats = shares / shares.sum()
    return rough


class ShareLikelihood:
    """The multinomial log-likelihood of many parameter points at once, for `hamiltonian.sample`.

        value = sum(chosen * log(predicted share / observed share))

    Dividing by the observed shares changes it by a constant, and keeps it small enough for single precision.
    `offered` is (assortments, items) and `chosen` is (assortments, items + 1).
    """

    def __init__(self, shares: ShareFunction, offered: Bools, chosen: Floats) -> None:
        self.shares = shares
        self.offered, self.chosen = (np.ascontiguousarray(x, dtype=np.float32) for x in (offered, chosen))
        self.customers = self.chosen.sum(axis=1, keepdims=True)
        self.observed = self.chosen / self.customers + _TINY

    def value_and_gradient(self, points: Reals) -> tuple[Reals, Reals]:
        """The log-likelihood, (chains,), and its gradient, (chains, size), at points of (chains, size)."""
        shares, pullback = self.shares(points, self.offered)
        shares += _TINY
        value = np.log(shares / self.observed).reshape(len(points), -1) @ self.chosen.ravel()
        return value, pullback(self.chosen / shares)

    def random_score(self, points: Reals, rng: np.random.Generator) -> Reals:
        """A random gradient, (chains, size), whose covariance is the Fisher information at each point."""
        shares, pullback = self.shares(points, self.offered)
        noise = rng.standard_normal(shares.shape, dtype=np.float32) * (shares > 0)
        return pullback(noise * np.sqrt(self.customers / (shares + _TINY)))


def bounded_exp(values: Reals) -> Reals:
    result: Reals = np.exp(np.minimum(np.maximum(values, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
    return result


def logistic(values: Reals) -> Reals:
    return 1 / (1 + bounded_exp(-values))


def sum_last(values: Reals) -> Reals:
    result: Reals = values.sum(axis=-1, keepdims=True)
    return result


def sum_over_arms(values: Reals) -> Reals:
    """The sum over the middle axis of (chains, arms, any). A product is several times faster than `sum`."""
    return np.ones((1, values.shape[1]), dtype=values.dtype) @ values


def softmax_pullback(shares: Reals, by_shares: Reals) -> Reals:
    """For `shares = softmax(x)` along the last axis, turn a gradient by the shares into the gradient by `x`."""
    return shares * (by_shares - sum_last(shares * by_shares))
