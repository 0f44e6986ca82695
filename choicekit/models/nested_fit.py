"""Fit logit and nested logit by maximum likelihood, with standard errors and the parameters left undetermined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints, divide, row_chunks
from choicekit.counts import Counts
from choicekit.models import fields
from choicekit.models.base import Document, FitReport
from choicekit.models.cells import is_sparse
from choicekit.models.information import FLAT, FLAT_PART, split_directions
from choicekit.models.nested import Logit, NestedLogit, nest_names
from choicekit.models.nested_likelihood import NestedLikelihood
from choicekit.models.newton import NewtonResult, maximise
from choicekit.models.pooling import require_sales
from choicekit.models.sandwich import sandwich

LOG_WEIGHT_LIMIT = 60.0


@dataclass(frozen=True, eq=False)
class NestedEstimate:
    """The maximum of the likelihood. It covers the items that were chosen at all, and the others have weight 0."""

    likelihood: NestedLikelihood
    maximum: NewtonResult
    parameters: Ints  # where each coordinate of the point stands among all log weights and lambdas
    weights: Floats
    lambdas: Floats


def estimate(counts: Counts, labels: Ints, start: tuple[Floats, Floats] | None = None) -> NestedEstimate:
    """Maximise the likelihood of nested logit by Newton's method, with every lambda in [0, 1].

    `labels` is (items,), and numbers the nests from 0 without gaps. `start` holds weights and lambdas, and is about
    the logit fit by default. This is `fit_nested` without the covariance, for callers that need only the estimates.
    """
    n_items, n_nests = len(labels), int(labels.max()) + 1
    require_sales(counts.chosen)
    sold = np.flatnonzero(counts.chosen[:, :-1].sum(axis=0))
    live_nests, live_labels = np.unique(labels[sold], return_inverse=True)
    kept = slice(None) if len(sold) == n_items else sold
    likelihood = NestedLikelihood(live_labels, counts.outside, counts.offered, counts.chosen, kept)

    weights, lambdas = start or (_starting_weights(counts), np.ones(n_nests))
    limit = np.full(len(sold), LOG_WEIGHT_LIMIT)
    # A nest of one has no lambda to estimate.
    low = np.concatenate([-limit, np.bincount(live_labels) == 1])
    high = np.concatenate([limit, np.ones(len(live_nests))])
    point = np.clip(np.concatenate([np.log(weights[sold]), lambdas[live_nests]]), low, high)
    maximum = maximise(likelihood.value, likelihood.derivatives, point, low, high)

    weights, lambdas = np.zeros(n_items), np.ones(n_nests)
    weights[sold], lambdas[live_nests] = np.exp(maximum.point[: len(sold)]), maximum.point[len(sold) :]
    weights = weights if counts.outside else weights / weights.sum()
    return NestedEstimate(likelihood, maximum, np.concatenate([sold, n_items + live_nests]), weights, lambdas)


def _starting_weights(counts: Counts) -> Floats:
    """(items,): rough logit weights, from a few rounds of the minorise-maximise update (Hunter, 2004).

    w_i = sales_i / sum(customers(S) / (weight on offer in S, with the outside option's) for S that offer i)
    """
    sales = counts.chosen[:, :-1].sum(axis=0)
    weights, customers = np.ones(len(sales)), counts.customers
    for _ in range(4):
        exposure = np.zeros(len(sales))
        for rows in row_chunks(*counts.offered.shape):
            offered = counts.offered[rows].astype(float)
            exposure += divide(customers[rows], offered @ weights + counts.outside) @ offered
        weights = divide(sales, exposure)
    return weights


def fit_logit(counts: Counts) -> Logit:
    """Fit multinomial logit by maximum likelihood."""
    if is_sparse(counts):
        from choicekit.models.sparse_logit import fit_sparse_logit  # scipy is slow to load

        return fit_sparse_logit(counts)
    nested = fit_nested(counts, np.arange(len(counts.items)), counts.items)
    assert nested.fit is not None
    report = replace(nested.fit, standard_errors={"weights": nested.fit.standard_errors["weights"]})
    return replace(Logit.from_weights(counts.items, counts.outside, nested.weights), fit=report)


def fit_nested(counts: Counts, labels: Ints, names: Sequence[str] | None = None) -> NestedLogit:
    """Fit nested logit with given nests by maximum likelihood.

    `labels` is (items,), and gives each item's nest as an index into `names`. Every index must occur. The model's
    `fit` has the standard errors, and names the parameters that are on a bound or undetermined.
    """
    names = nest_names(labels) if names is None else tuple(names)
    found = estimate(counts, labels)
    n_items = len(labels)
    covariance, rank = _covariance(found, counts, n_items + len(names))
    sizes = np.bincount(labels)
    # The lambda of a nest of one is 1 by convention. With one item sold of several, it is unknown.
    is_parameter = np.concatenate([np.ones(n_items, dtype=bool), sizes > 1])
    unsold = found.weights == 0
    unknown = np.isnan(covariance.diagonal())
    never_shown = counts.customers @ counts.offered == 0 if unsold.any() else unsold
    unknown[:n_items] = np.where(unsold, never_shown, unknown[:n_items])
    unknown[n_items:] |= np.bincount(labels, ~unsold) < 2
    unknown &= is_parameter
    on_bound = np.concatenate([unsold, (found.lambdas == 0) | (found.lambdas == 1)]) & is_parameter & ~unknown
    covariance[unknown] = covariance[:, unknown] = np.nan

    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    weight_errors = np.where(unsold, np.nan, errors[:n_items] * found.weights)
    nested = [name for name, size in zip(names, sizes, strict=True) if size > 1]
    standard_errors: Document = {
        "weights": fields.named(counts.items, weight_errors),
        "lambdas": fields.named(nested, errors[n_items:][sizes > 1]),
    }
    parameters = [f"weight:{item}" for item in counts.items] + [f"lambda:{name}" for name in names]
    report = FitReport(
        log_likelihood=found.maximum.value,
        choices=float(counts.chosen.sum()),
        n_parameters=rank,
        converged=found.maximum.converged,
        iterations=found.maximum.iterations,
        standard_errors=standard_errors,
        at_bound=tuple(parameters[index] for index in np.flatnonzero(on_bound)),
        undetermined=tuple(parameters[index] for index in np.flatnonzero(unknown)),
        covariance=covariance,
    )
    return NestedLogit(
        items=counts.items,
        outside=counts.outside,
        weights=found.weights,
        labels=labels,
        nest_names=names,
        lambdas=found.lambdas,
        fit=report,
    )


def _covariance(found: NestedEstimate, counts: Counts, size: int) -> tuple[Floats, int]:
    """The covariance of all log weights and lambdas, (size, size), and how many parameters the data determine.

    It is the inverse of the observed information, over the directions that are not flat. `sandwich` allows for
    repeat customers and weights. An undetermined parameter has NaN on the diagonal.
    """
    labels, derivatives = found.likelihood.labels, found.maximum.derivatives
    n_sold = len(labels)
    free = np.flatnonzero(np.concatenate([np.ones(n_sold, dtype=bool), np.bincount(labels) > 1]))
    root = np.sqrt(derivatives.scale[free])
    observed, fisher = (
        curvature[np.ix_(free, free)] / np.outer(root, root) for curvature in derivatives.curvatures
    )
    eigenvalues, basis, flat = split_directions(fisher)

    # On a bound the Hessian need not be that of a peak, so the Fisher information stands in.
    inverse = np.diag(1 / eigenvalues)
    lambdas = found.maximum.point[free[n_sold:]]
    if not ((lambdas == 0) | (lambdas == 1)).any():
        information = basis.T @ observed @ basis
        if (np.linalg.eigvalsh(information) > FLAT).all():
            inverse = np.linalg.inv(information)
    basis, flat = basis / root[:, None], flat / root[:, None]

    def scores(arms: Ints, chosen: Floats) -> Floats:
        own = replace(found.likelihood, offered=found.likelihood.offered[arms], chosen=chosen)
        return np.vstack([*own.scores(found.maximum.point)])[:, free] @ basis

    inverse = sandwich(inverse, scores, counts)
    longest = np.abs(flat).max(axis=0, initial=0)
    if not counts.outside:
        # The weights are scaled to sum to 1, which takes their common factor out of every direction.
        shares = found.weights[found.parameters[:n_sold]]
        basis[:n_sold] -= shares @ basis[:n_sold]
        flat[:n_sold] -= shares @ flat[:n_sold]
    places = found.parameters[free]
    covariance = np.zeros((size, size))
    covariance[np.ix_(places, places)] = basis @ inverse @ basis.T
    undetermined = places[(np.abs(flat) > FLAT_PART * longest).any(axis=1)]
    covariance[undetermined, undetermined] = np.nan
    return covariance, len(eigenvalues)
