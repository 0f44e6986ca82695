"""The exponomial choice model (Alptekinoglu and Semple, 2016).

A customer values each option at its utility less an independent standard exponential draw, and takes the option of
the highest value.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, row_chunks
from choicekit.counts import Counts, with_outside
from choicekit.models import fields
from choicekit.models.base import Document, FitReport, Model, log_likelihood, parameter_names
from choicekit.models.information import covariance_of
from choicekit.models.pooling import pooled
from choicekit.models.quasi_newton import lbfgs, tolerance_for
from choicekit.models.sandwich import sandwich


@dataclass(frozen=True, eq=False, kw_only=True)
class Exponomial(Model):
    utilities: Floats  # (items,); the outside option has 0

    estimated = ("utilities",)

    @property
    def kind(self) -> str:
        return "exponomial"

    def probabilities(self, offered: Bools) -> Floats:
        return _probabilities(np.append(self.utilities, 0.0), with_outside(offered, self.outside))

    def parameters(self) -> Document:
        return {"utilities": fields.named(self.items, self.utilities)}

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        utilities = fields.by_name(document, "utilities", items, -1e100, 1e100)
        return cls(items=items, outside=outside, utilities=utilities)


def _best_first(utilities: Floats) -> Ints:
    return np.argsort(-utilities, kind="stable")


def _sums_from(values: Floats) -> Floats:
    """Each column plus all those after it."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _probabilities(utilities: Floats, options: Bools) -> Floats:
    """Choice probabilities, (assortments, options), from utilities (options,) and a mask of the same shape.

    The winning value is below t with the chance `exp(-sum(max(u_j - t, 0)))`, over the options on offer. If it lies
    between two neighbouring utilities, every option above it is equally likely to be the winner. So an option's
    probability is a sum over the bands below its utility. The sum has no differences, and small probabilities keep
    their digits.
    """
    order = _best_first(utilities)
    above = np.cumsum(options[:, order], axis=1)
    decay = above[:, :-1] * -np.diff(utilities[order])
    band = np.ones(options.shape)
    band[:, 1:] = np.exp(-np.cumsum(decay, axis=1))
    band[:, :-1] *= -np.expm1(-decay)
    result = np.empty(options.shape)
    result[:, order] = _sums_from(band / np.maximum(above, 1))
    return result * options


def draw_exponomial(items: tuple[str, ...], outside: bool, rng: np.random.Generator) -> Exponomial:
    """A random model. Utilities are uniform on [-1, 1], and are then shifted so that the outside option has 0."""
    utilities = rng.uniform(-1, 1, len(items) + 1)
    return Exponomial(items=items, outside=outside, utilities=utilities[:-1] - outside * utilities[-1])


def objective(options: Bools, chosen: Floats, utilities: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient by the utilities, and about the diagonal of its Fisher information.

    `options` and `chosen` are (assortments, items + 1). The gradient uses `d p_i / d u_j = -min(p_i, p_j)` for j
    other than i, which makes it a cumulative sum in the order of the utilities.
    """
    order = _best_first(utilities)
    value, gradient, curvature = 0.0, np.zeros(len(order)), np.zeros(len(order))
    for rows in row_chunks(*options.shape):
        offered, seen = options[rows][:, order], chosen[rows][:, order]
        shares = _probabilities(utilities[order], offered)
        value += log_likelihood(seen, shares)
        by_shares = seen / np.maximum(shares, 1e-200)
        own = shares * (np.cumsum(offered, axis=1) - 1) + (_sums_from(shares) - shares) * offered
        others = shares * (np.cumsum(by_shares, axis=1) - by_shares) + (_sums_from(seen) - seen) * offered
        gradient[order] += (own * by_shares - others).sum(axis=0)
        curvature[order] += seen.sum(axis=1) @ divide(own**2, shares)
    return value, gradient, curvature + 1e-6 * chosen.sum()


def _slopes(shares: Floats) -> Floats:
    """(assortments, options, options): how each probability changes with each utility."""
    slopes, diagonal = -np.minimum(shares[:, :, None], shares[:, None, :]), range(shares.shape[1])
    slopes[:, diagonal, diagonal] -= slopes.sum(axis=2)
    return slopes


def _scores(utilities: Floats, options: Bools, chosen: Floats) -> Floats:
    """(assortments, options): each assortment's part of the gradient."""
    parts = []
    for rows in row_chunks(len(options), len(utilities) ** 2):
        shares = _probabilities(utilities, options[rows])
        parts.append((divide(chosen[rows], shares)[:, None] @ _slopes(shares))[:, 0])
    return np.vstack(parts)


def _information(utilities: Floats, options: Bools, customers: Floats) -> Floats:
    """The Fisher information of the utilities, (options, options): the sum of `customers * dp dp' / p` over cells."""
    size = len(utilities)
    information = np.zeros((size, size))
    for rows in row_chunks(len(options), size**2):
        shares = _probabilities(utilities, options[rows])
        slopes = _slopes(shares)
        slopes *= divide(np.sqrt(customers[rows, None]), np.sqrt(shares))[:, :, None]
        information += slopes.reshape(-1, size).T @ slopes.reshape(-1, size)
    return information


def fit_exponomial(counts: Counts) -> Exponomial:
    """Fit by maximum likelihood. The log-likelihood is concave, so its maximum is global.

    The outside option has utility 0. Without one, the most chosen item has.
    """
    offered, chosen = pooled(counts)
    options = with_outside(offered, counts.outside)
    start = np.zeros(options.shape[1])
    optimum = lbfgs(partial(objective, options, chosen), start, tolerance_for(chosen) / 1000)
    sales = chosen.sum(axis=0)
    anchor = len(counts.items) if counts.outside else int(sales.argmax())
    utilities = optimum.point - optimum.point[anchor]
    free = (sales > 0) & (np.arange(len(sales)) != anchor)
    information, cells = _information(utilities, options, chosen.sum(axis=1)), np.ix_(free, free)
    covariance = np.zeros(information.shape)
    covariance[cells], rank = covariance_of(information[cells], sales[free])
    covariance = sandwich(
        covariance,
        lambda arms, own: _scores(utilities, with_outside(counts.offered[arms], counts.outside), own),
        counts,
    )
    errors = np.where(free, np.sqrt(covariance.diagonal()), np.nan)
    shown = offered.any(axis=0)
    report = FitReport(
        log_likelihood=optimum.value,
        choices=float(chosen.sum()),
        n_parameters=rank,
        converged=optimum.converged,
        iterations=optimum.iterations,
        standard_errors={"utilities": fields.named(counts.items, errors[:-1])},
        at_bound=parameter_names("utility", counts.items, shown & (sales[:-1] == 0)),
        undetermined=parameter_names("utility", counts.items, ~shown | (free & np.isnan(errors))[:-1]),
        covariance=covariance[:-1, :-1],
    )
    return Exponomial(items=counts.items, outside=counts.outside, utilities=utilities[:-1], fit=report)
