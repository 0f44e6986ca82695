"""What the families of `fit --model auto` share: the log as they hear it, and its likelihood for many draws at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, Reals
from choicekit.counts import Counts
from choicekit.models.dispersion import design_effect
from choicekit.models.nested_fit import estimate
from choicekit.models.pooling import busiest, order_by_data

# People follow these models no more than any other, so however many customers an arm has, a typical share in it is
# taken to be known only to within this part of itself.
_TOLERANCE = 0.015
_MOST_CELLS = 1_000_000
_FIRST_CHOICES_PER_ITEM = 5  # so few that the prior hardly moves
_LOGIT_CUSTOMERS = 200  # in rough shares, what a logit fit counts for beside the control
_LONGEST = 15.0  # no exponent goes further
_TINY = 1e-12

# From points (draws, size) and assortments of ones and zeros to shares (draws, assortments, items + 1); and their
# pullback, which turns a gradient by the shares into one by the points.
ShareFunction = Callable[[Reals, Reals], tuple[Reals, Callable[[Reals], Reals]]]


@dataclass(frozen=True, eq=False)
class PosteriorData:
    """A log's distinct assortments and discounted counts, in an order that its names do not decide."""

    order: Ints  # the log's item at each place
    offered: Bools
    chosen: Floats
    shares: Floats  # roughly those of the full assortment, the outside option's last

    @property
    def first_power(self) -> float:
        """Of the likelihood, where annealing starts."""
        return _FIRST_CHOICES_PER_ITEM * len(self.order) / float(self.chosen.sum())


def posterior_data(counts: Counts) -> PosteriorData:
    arms, order = order_by_data(counts)
    offered, chosen = busiest(counts, arms, max(_MOST_CELLS // len(order), 200), "auto")
    options, chosen = np.append(order, -1), _capped(offered, chosen / design_effect(counts))
    return PosteriorData(order, offered[:, order], chosen[:, options], _rough_shares(counts)[options])


def discounted(counts: Counts) -> Counts:
    """The counts as independent choices, and as so few that no arm says more than the model can honour."""
    chosen = _capped(counts.offered, counts.chosen / design_effect(counts))
    return Counts(counts.items, counts.arms, counts.offered, chosen, counts.control)


def _capped(offered: Bools, chosen: Floats) -> Floats:
    per_option = chosen.sum(axis=1) / (offered.sum(axis=1) + 1)
    result: Floats = chosen / (1 + _TOLERANCE**2 * per_option)[:, None]
    return result


def _rough_shares(counts: Counts) -> Floats:
    """Those of the control, filled out by a logit fit."""
    logit = np.append(estimate(counts, np.arange(len(counts.items))).weights, counts.outside)
    seen = counts.chosen[counts.offered.all(axis=1)].sum(axis=0) + _LOGIT_CUSTOMERS * logit / logit.sum()
    # An item that never sold may yet sell a little.
    least = np.append(np.ones(len(logit) - 1), counts.outside) / (2 * counts.customers.sum() + 2e3)
    shares = seen / seen.sum() + least
    rough: Floats = shares / shares.sum()
    return rough


class ShareLikelihood:
    """Less that of the arms' own shares, which keeps it small enough for single precision."""

    def __init__(self, shares: ShareFunction, offered: Bools, chosen: Floats) -> None:
        self.shares = shares
        self.offered, self.chosen = (np.ascontiguousarray(x, dtype=np.float32) for x in (offered, chosen))
        self.customers = self.chosen.sum(axis=1, keepdims=True)
        self.observed = self.chosen / self.customers + _TINY

    def value_and_gradient(self, points: Reals) -> tuple[Reals, Reals]:
        shares, pullback = self.shares(points, self.offered)
        shares += _TINY
        value = np.log(shares / self.observed).reshape(len(points), -1) @ self.chosen.ravel()
        return value, pullback(self.chosen / shares)

    def random_score(self, points: Reals, rng: np.random.Generator) -> Reals:
        shares, pullback = self.shares(points, self.offered)
        noise = rng.standard_normal(shares.shape, dtype=np.float32) * (shares > 0)
        return pullback(noise * np.sqrt(self.customers / (shares + _TINY)))


def bounded_exp(values: Reals) -> Reals:
    result: Reals = np.exp(np.minimum(np.maximum(values, -_LONGEST), _LONGEST))
    return result


def logistic(values: Reals) -> Reals:
    return 1 / (1 + bounded_exp(-values))


def sum_last(values: Reals) -> Reals:
    result: Reals = values.sum(axis=-1, keepdims=True)
    return result


def sum_over_arms(values: Reals) -> Reals:
    """The sum over the middle axis. A product is several times faster than `sum`."""
    return np.ones((1, values.shape[1]), dtype=values.dtype) @ values


def softmax_pullback(shares: Reals, slope: Reals) -> Reals:
    """From a gradient by shares to one by their logarithms before they were scaled to sum to 1."""
    return shares * (slope - sum_last(shares * slope))
