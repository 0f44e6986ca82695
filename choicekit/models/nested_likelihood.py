"""The log-likelihood of nested logit, and its analytic first and second derivatives.

With `x_i` and `x_N` the choices of item i and of nest N in an arm, and `m` its customers, the arm adds

    sum(x_i * log w_i) + sum(x_N * (lambda_N - 1) * log f_N) - m * log(1 + sum(W_N * f_N ** lambda_N))

where `W_N` is the nest's whole weight and `f_N` the fraction of it on offer. Without an outside option the 1 is
left out. A point is the items' log weights followed by the nests' lambdas. The arms are taken a chunk at a time, so
memory does not grow with their number.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, log_or_zero, row_chunks
from choicekit.models.nested import nest_sums
from choicekit.models.newton import Derivatives


class _ArmTerms:
    """The terms of the likelihood in some arms. Arrays are (arms, items), or (arms, nests) if named `nest_*`."""

    def __init__(self, point: Floats, labels: Ints, outside: bool, offered: Bools, chosen: Floats) -> None:
        weights, self.lambdas = np.exp(point[: len(labels)]), point[len(labels) :]
        self.labels, self.chosen, self.customers = labels, chosen[:, :-1], chosen.sum(axis=1)
        self.on_offer = weights * offered
        self.nest_on_offer = nest_sums(self.on_offer, labels)
        whole = nest_sums(weights, labels)
        self.whole_share = weights / whole[labels]
        self.nest_log_fraction = log_or_zero(self.nest_on_offer / whole)
        nest_attraction = self.nest_on_offer * np.exp((self.lambdas - 1) * self.nest_log_fraction)
        self.normaliser = nest_attraction.sum(axis=1) + outside
        self.nest_share = divide(nest_attraction, self.normaliser[:, None])
        self.nest_chosen = nest_sums(self.chosen, labels)
        self.log_weights = point[: len(labels)]

    def log_likelihood(self) -> float:
        within = (self.nest_chosen * self.nest_log_fraction).sum(axis=0) @ (self.lambdas - 1)
        items = self.chosen.sum(axis=0) @ self.log_weights
        return float(items + within - self.customers @ log_or_zero(self.normaliser))

    def differentiate(self) -> None:
        """Work out the further terms that `scores` and `curvatures` need."""
        self.within = divide(self.on_offer, self.nest_on_offer[:, self.labels])
        self.nest_expected = self.nest_share * self.customers[:, None]
        self.nest_surplus = self.nest_chosen - self.nest_expected
        self.expected = self.within * self.nest_expected[:, self.labels]
        # The derivative of the log of the fraction on offer, by each log weight.
        self.fraction_slope = self.within - self.whole_share
        self.shift = self.fraction_slope * (self.lambdas - 1)[self.labels]

    def scores(self) -> Floats:
        """(arms, parameters): each arm's part of the gradient."""
        by_weight = self.chosen - self.expected + self.shift * self.nest_surplus[:, self.labels]
        return np.hstack([by_weight, self.nest_surplus * self.nest_log_fraction])

    def curvatures(self) -> tuple[Floats, Floats]:
        """The observed information (minus the Hessian) and the Fisher information, each (parameters, parameters).

        They differ by terms that are proportional to each nest's observed less expected choices.
        """
        labels, n_items = self.labels, len(self.labels)
        items, nests = np.arange(n_items), n_items + np.arange(len(self.lambdas))
        expected, surplus = self.nest_expected[:, labels], self.nest_surplus[:, labels]
        response = self.within + self.shift
        # A nest that no arm splits, such as a single item, adds only zeros.
        split = np.flatnonzero(self.nest_log_fraction.any(axis=0))
        by_lambda = self.nest_share[:, split] * self.nest_log_fraction[:, split]
        mean = (
            np.hstack([response * self.nest_share[:, labels], by_lambda]) * np.sqrt(self.customers)[:, None]
        )
        fisher = np.zeros((n_items + len(nests),) * 2)
        fisher[np.ix_(*[np.concatenate([items, nests[split]])] * 2)] = -(mean.T @ mean)
        fisher[items, items] += self.expected.sum(axis=0)
        fisher[nests, nests] += (self.nest_expected * self.nest_log_fraction**2).sum(axis=0)
        cross = (response * expected * self.nest_log_fraction[:, labels]).sum(axis=0)
        fisher[items, nests[labels]] += cross
        fisher[nests[labels], items] += cross

        misfit = np.zeros_like(fisher)
        misfit[items, nests[labels]] = misfit[nests[labels], items] = (surplus * self.fraction_slope).sum(
            axis=0
        )
        if (self.lambdas != 1).any():
            same_nest = labels[:, None] == labels
            pairs = (response * expected).T @ response - self.expected.T @ self.within
            fisher[:n_items, :n_items] += same_nest * pairs
            pairs = np.outer(surplus.sum(axis=0) * self.whole_share, self.whole_share)
            pairs -= (surplus * self.within).T @ self.within
            misfit[:n_items, :n_items] = same_nest * pairs * (self.lambdas - 1)[labels]
            misfit[items, items] += (surplus * self.shift).sum(axis=0)
        return fisher - misfit, fisher


@dataclass(frozen=True, eq=False)
class NestedLikelihood:
    """The log-likelihood of some counts under given nests, as a function of a point of (items + nests,)."""

    labels: Ints  # (items,)
    outside: bool
    offered: Bools  # (arms, items)
    chosen: Floats  # (arms, items + 1)
    kept: Ints | slice  # the columns of `offered` that `labels` covers; nobody chose the others

    def _chunks(self, point: Floats) -> Iterator[_ArmTerms]:
        options = np.append(np.arange(self.offered.shape[1])[self.kept], -1)
        # Small chunks stay in the processor's cache.
        for rows in row_chunks(len(self.offered), 16 * len(self.labels)):
            offered, chosen = self.offered[rows][:, self.kept], self.chosen[rows].take(options, axis=1)
            yield _ArmTerms(point, self.labels, self.outside, offered, chosen)

    def value(self, point: Floats) -> float:
        return sum(arms.log_likelihood() for arms in self._chunks(point))

    def derivatives(self, point: Floats) -> Derivatives:
        gradient, scale = np.zeros((2, len(point)))
        observed, fisher = np.zeros((2, len(point), len(point)))
        for arms in self._chunks(point):
            arms.differentiate()
            gradient += arms.scores().sum(axis=0)
            scale += np.concatenate([arms.chosen.sum(axis=0), arms.nest_chosen.sum(axis=0)])
            more_observed, more_fisher = arms.curvatures()
            observed += more_observed
            fisher += more_fisher
        return Derivatives(gradient, (observed, fisher), scale)

    def scores(self, point: Floats) -> Iterator[Floats]:
        """Each arm's part of the gradient, a chunk of arms at a time."""
        for arms in self._chunks(point):
            arms.differentiate()
            yield arms.scores()
