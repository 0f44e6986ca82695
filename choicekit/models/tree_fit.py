"""Fit a given tree of nests by maximum likelihood, using Fisher scoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, log_or_zero, row_chunks
from choicekit.counts import Counts
from choicekit.models import fields
from choicekit.models.base import FitReport, log_likelihood, parameter_names
from choicekit.models.information import covariance_of
from choicekit.models.nested_fit import LOG_WEIGHT_LIMIT, estimate
from choicekit.models.newton import Derivatives, NewtonResult, maximise
from choicekit.models.pooling import pooled
from choicekit.models.sandwich import sandwich
from choicekit.models.tree import NestedTree, Tree, scale_nests


@dataclass(frozen=True, eq=False)
class TreeLikelihood:
    """The log-likelihood of a tree, at a point that holds the items' log weights and then the nests' lambdas.

    `members` lists the items of each nest, every nest before its parent. `offered` is (arms, items), and `chosen`
    is (arms, items + 1).
    """

    members: Sequence[Ints]
    outside: bool
    offered: Bools  # without the items that nobody chose
    chosen: Floats

    def value(self, point: Floats) -> float:
        weights = np.exp(point[: self.offered.shape[1]])
        attraction = np.where(self.offered, weights, 0.0)
        scale_nests(attraction, weights * self.offered.any(axis=0), self.members, point[len(weights) :])
        return log_likelihood(self.chosen, self._shares(attraction))

    def _shares(self, attraction: Floats) -> Floats:
        options = np.column_stack([attraction, np.full(len(attraction), float(self.outside))])
        shares: Floats = options / options.sum(axis=1, keepdims=True)
        return shares

    def derivatives(self, point: Floats) -> Derivatives:
        """The gradient and the Fisher information. With `g` the gradient of an option's log probability in an arm,

        gradient = sum((chosen - expected) * g)
        information = sum(expected * outer(g, g))
        """
        n_items = self.offered.shape[1]
        weights = np.exp(point[:n_items]) * self.offered.any(axis=0)
        gradient, information = np.zeros(len(point)), np.zeros((len(point),) * 2)
        for rows in row_chunks(len(self.offered), n_items * len(point)):
            attraction, slopes = self._log_attraction_slopes(self.offered[rows], weights, point[n_items:])
            shares, chosen = self._shares(attraction), self.chosen[rows]
            expected = shares * chosen.sum(axis=1, keepdims=True)
            slopes -= shares[:, None] @ slopes
            live = expected > 0
            slopes = slopes[live]
            gradient += (chosen - expected)[live] @ slopes
            slopes *= np.sqrt(expected[live])[:, None]
            information += slopes.T @ slopes
        sales = self.chosen.sum(axis=0)
        scale = np.append(sales[:-1], [sales[items].sum() for items in self.members])
        return Derivatives(gradient, [information], scale + 1e-9 * sales.sum())

    def scores(self, weights: Floats, lambdas: Floats) -> Floats:
        """(arms, parameters): each arm's part of the gradient."""
        parts = []
        for rows in row_chunks(len(self.offered), len(weights) * (len(weights) + len(lambdas))):
            attraction, slopes = self._log_attraction_slopes(self.offered[rows], weights, lambdas)
            surplus = self.chosen[rows] - self._shares(attraction) * self.chosen[rows].sum(
                axis=1, keepdims=True
            )
            parts.append((surplus[:, None] @ slopes)[:, 0])
        return np.vstack(parts)

    def _log_attraction_slopes(
        self, offered: Bools, weights: Floats, lambdas: Floats
    ) -> tuple[Floats, Floats]:
        """The attractions, (arms, items), and the gradients of their logarithms, (arms, items + 1, parameters)."""
        n_items = len(weights)
        attraction = np.where(offered, weights, 0.0)
        slopes = np.zeros((len(offered), n_items + 1, n_items + len(lambdas)))
        slopes[:, np.arange(n_items), np.arange(n_items)] = 1
        for nest, (items, lambda_) in enumerate(zip(self.members, lambdas.tolist(), strict=True)):
            if whole := weights[items].sum():
                inside = attraction[:, items]
                fraction = inside.sum(axis=1, keepdims=True)
                within = divide(inside, fraction)
                change = within[:, None] @ slopes[:, items]
                change[:, 0, items] -= weights[items] / whole
                change *= lambda_ - 1
                change[:, :, n_items + nest] = log_or_zero(fraction / whole)
                slopes[:, items] += change
                attraction[:, items] = within * whole * (fraction / whole) ** lambda_
        return attraction, slopes

    def predicted_maximum(self, point: Floats) -> float:
        """The log-likelihood that one scoring step from `point` predicts, with no lambda going above 1."""
        derivatives, n_items = self.derivatives(point), self.offered.shape[1]
        curvature = derivatives.curvatures[0] + np.diag(1e-9 * derivatives.scale)
        step = np.linalg.solve(curvature, derivatives.gradient)
        held = np.append(np.zeros(n_items, dtype=bool), (point + step)[n_items:] > 1)
        if held.any():
            step[held] = 1 - point[held]
            right_side = derivatives.gradient - curvature[:, held] @ step[held]
            step[~held] = np.linalg.solve(curvature[np.ix_(~held, ~held)], right_side[~held])
        return self.value(point) + float(step @ (derivatives.gradient - curvature @ step / 2))

    def maximum(self, start: Floats, free: Bools | bool = True, max_iterations: int = 200) -> NewtonResult:
        """Maximise from `start`. `free` is (nests,), and the lambdas that it does not select stay at 1."""
        limit, ones = np.full(self.offered.shape[1], LOG_WEIGHT_LIMIT), np.ones(len(self.members))
        low, high = np.append(-limit, ones - free), np.append(limit, ones)
        return maximise(self.value, self.derivatives, np.clip(start, low, high), low, high, max_iterations)


def logit_start(counts: Counts) -> tuple[Bools, Floats, Floats]:
    """The distinct assortments without unsold items, their choices, and the log weights of plain logit."""
    offered, chosen = pooled(counts)
    weights = estimate(counts, np.arange(len(counts.items))).weights
    return offered & (weights > 0), chosen, log_or_zero(weights)


def fit_tree(counts: Counts, tree: Tree) -> NestedTree:
    """Fit a tree's weights and lambdas, starting from plain logit.

    The covariance is the inverse of the Fisher information, in a `sandwich`.
    """
    offered, chosen, log_weights = logit_start(counts)
    n_items, sold, real = len(counts.items), offered.any(axis=0), tree.has_lambda
    likelihood = TreeLikelihood(list(tree.members.values()), counts.outside, offered, chosen)
    found = likelihood.maximum(np.append(log_weights, np.ones(len(real))), real, 500)
    weights, lambdas = np.exp(found.point[:n_items]) * sold, found.point[n_items:]

    free = np.append(sold, real)
    information = found.derivatives.curvatures[0]
    if not counts.outside:
        # Holding the weights' sum removes the one flat direction that every such model has.
        weights /= weights.sum()
        held = np.append(weights, np.zeros(len(lambdas)))
        information = information + chosen.sum() * np.outer(held, held)
    covariance, cells = np.zeros(information.shape), np.ix_(free, free)
    covariance[cells], rank = covariance_of(information[cells], found.derivatives.scale[free])
    if not counts.outside:
        covariance[:n_items, :n_items] -= np.outer(sold, sold) / chosen.sum()

    def scores(arms: Ints, own: Floats) -> Floats:
        return replace(likelihood, offered=counts.offered[arms] & sold, chosen=own).scores(weights, lambdas)

    covariance = sandwich(covariance, scores, counts)
    errors = np.where(free, np.sqrt(np.maximum(covariance.diagonal(), 0)), np.nan)

    names, shown = tuple(tree.names), counts.customers @ counts.offered > 0
    unknown = free & np.isnan(errors)
    on_bound = real & ~unknown[n_items:] & ((lambdas == 0) | (lambdas == 1))
    report = FitReport(
        log_likelihood=found.value,
        choices=float(chosen.sum()),
        n_parameters=rank - (not counts.outside),
        converged=found.converged,
        iterations=found.iterations,
        standard_errors={
            "weights": fields.named(counts.items, errors[:n_items] * weights),
            "lambdas": fields.named([names[n] for n in np.flatnonzero(real)], errors[n_items:][real]),
        },
        at_bound=parameter_names("weight", counts.items, shown & ~sold)
        + parameter_names("lambda", names, on_bound),
        undetermined=parameter_names("weight", counts.items, ~shown | unknown[:n_items])
        + parameter_names("lambda", names, unknown[n_items:]),
        covariance=covariance,
    )
    return NestedTree(
        items=counts.items, outside=counts.outside, tree=tree, weights=weights, lambdas=lambdas, fit=report
    )
