"""The covariance of a fit within strata."""

from dataclasses import replace

import numpy as np

from choicekit.arrays import Floats, divide, matrix_root
from choicekit.models.information import covariance_of
from choicekit.models.nested import nest_sums
from choicekit.models.within.estimate import Estimate, Information, estimate
from choicekit.models.within.panel import Panel, sums_by
from choicekit.models.within.residuals import clusters, spare_periods

_NUDGE, _MOST_LOST = 0.1, 0.95


def covariance_within(found: Estimate, first: Floats, effect: float) -> Floats:
    """Of the chain's log weights and then all lambdas, with NaN for a lambda that the data leave open.

    With enough periods it is a sandwich that counts them, and not their customers. It is never less than the model's
    own in any direction, and is scaled up as far as clusters of periods show more dispersion than single ones. Where
    items ran out during periods, it is the model's own times the dispersion `effect`.
    """
    panel, information, size = found.panel, Information(found), found.expected.shape[1]
    scale = nest_sums(panel.chosen[:, :-1].sum(axis=0), found.labels)[found.nests]
    of_lambdas, _ = covariance_of(information.matrix, 10 * scale)
    unknown, of_lambdas = np.isnan(of_lambdas.diagonal()), np.nan_to_num(of_lambdas)
    direct, own, drift = np.zeros(found.expected.shape), np.zeros((size, size)), np.zeros((size, len(scale)))
    for rows, slopes in information.levels:
        sold = found.expected[rows].any(axis=0)
        demand = panel.customers[rows] @ first[rows] * sold
        by_effect = np.diag(demand) - divide(np.outer(demand, demand), demand.sum())
        solved = information.solve(rows, by_effect)
        direct[rows] = found.residuals[rows] @ solved
        own += by_effect @ solved
        drift += by_effect @ slopes
    # From the chain's demand for each option, and the lambdas, to the parameters.
    per_demand = np.diag(divide(1.0, panel.customers @ first))
    to_weights = per_demand[:-1] - per_demand[-1]
    to_lambdas = (np.arange(len(found.lambdas))[:, None] == found.nests).astype(float)
    by_demand = np.vstack([to_weights, np.zeros((len(found.lambdas), size))])
    by_lambda = np.vstack([to_weights @ drift, to_lambdas])
    covariance: Floats = by_demand @ own @ by_demand.T + by_lambda @ of_lambdas @ by_lambda.T
    if panel.has_parts:
        cost = _cost_of_unknown_times(found, information)
        covariance *= effect * np.outer(cost, cost)
    elif spare := spare_periods(panel):
        influence = direct @ by_demand.T + information.scores @ of_lambdas @ by_lambda.T
        covariance = _robust(covariance, influence / np.sqrt(spare), panel)
    else:
        covariance *= effect
    open_ones = size - 1 + found.nests[unknown]
    covariance[open_ones] = covariance[:, open_ones] = np.nan
    return covariance


def _robust(own: Floats, influence: Floats, panel: Panel) -> Floats:
    root = matrix_root(own)
    influence = influence @ np.linalg.pinv(root, 1e-6, hermitian=True)
    effects, axes = np.linalg.eigh(influence.T @ influence)
    if (cluster := clusters(panel)) is not None:
        count = cluster.max() + 1
        effects *= max(
            (sums_by(cluster, influence) ** 2).sum() * count / (count - 1) / (effects.sum() + 1e-300), 1
        )
    factor: Floats = root @ axes * np.sqrt(np.maximum(effects, panel.design_effect))
    factor[own.diagonal() == 0] = 0
    return factor @ factor.T


def _cost_of_unknown_times(found: Estimate, information: Information) -> Floats:
    """For each parameter, the factor on its error that comes from not knowing when items sold out.

    For the lambdas it is measured, as the fall of their scores when they are nudged and the rest is fitted again.
    """
    assert found.exposure.unseen is not None
    lost = divide(found.exposure.unseen.sum(axis=0), found.expected[:, :-1].sum(axis=0))
    of_lambdas = np.zeros(len(found.lambdas))
    if len(found.nests):
        nudge = np.where(found.lambdas > 0.5, -_NUDGE, _NUDGE)
        start = replace(found, lambdas=found.lambdas + nudge)
        nudged = Information(estimate(found.panel, found.labels, start, 1e-4, holds_lambdas=True))
        fall = information.scores.sum(axis=0) - nudged.scores.sum(axis=0)
        of_lambdas[found.nests] = 1 - divide(fall, nudge[found.nests] * information.matrix.diagonal(), 1.0)
    return 1 / np.sqrt(1 - np.clip(np.append(lost, of_lambdas), 0, _MOST_LOST))
