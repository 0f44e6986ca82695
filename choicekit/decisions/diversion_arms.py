"""Choose follow-up arms that narrow a model's diversions, by where its draws disagree."""

import numpy as np

from choicekit.arrays import Bools, Floats
from choicekit.counts import Counts
from choicekit.decisions.substitutes import drawn_diversions
from choicekit.designs.code import informative_arms
from choicekit.designs.predictive import random_arms
from choicekit.models.base import Model, full_shares
from choicekit.models.dispersion import design_effect

_CANDIDATE_CELLS, _MOST_CANDIDATES = 50_000, 400
_REMOVALS = 40  # of the best sellers


def diversion_arms(
    model: Model,
    counts: Counts,
    free: Bools,
    most_hidden: int,
    n_arms: int,
    arm_share: float,
    rng: np.random.Generator,
) -> Bools:
    """Up to `n_arms` new arms, as (arms, items), picked greedily from random assortments that the log lacks.

    Each arm is planned for `arm_share` of as many customers as the log has. As in an ensemble Kalman filter
    (Evensen, 1994), the truth is taken as the draws' mean plus a normal mixture of their departures from it. An arm
    adds its information to the (draws, draws) precision of that mixture. The arm picked is the one that leaves the
    least variance in the diversions, `trace(inverse(precision) @ loss)`.
    """
    count = int(np.clip(_CANDIDATE_CELLS // len(free), 2 * n_arms, _MOST_CANDIDATES))
    seen = {arm.tobytes() for arm in counts.offered[counts.customers > 0]}
    candidates = informative_arms(random_arms(count, free, most_hidden, rng))
    candidates = candidates[np.array([arm.tobytes() not in seen for arm in candidates], dtype=bool)]
    # On square roots, a share's sampling error is 1 / (2 sqrt(customers)) whatever its size.
    roots = np.sqrt(model.probabilities_and_draws(candidates)[1]).transpose(1, 0, 2)
    customers = arm_share * counts.customers.sum() / design_effect(counts)
    spread = (roots - roots.mean(axis=1, keepdims=True)) * np.sqrt(4 * customers / len(model.draws))
    information, loss = spread @ spread.mT, _loss_matrix(model)
    precision, chosen = np.eye(len(model.draws)), list[int]()
    for _ in range(min(n_arms, len(candidates))):
        variance = np.einsum("aij,ij->a", np.linalg.inv(precision + information), loss)
        variance[chosen] = np.inf
        chosen.append(int(variance.argmin()))
        precision += information[chosen[-1]]
    arms: Bools = candidates[chosen]
    return arms


def _loss_matrix(model: Model) -> Floats:
    """(draws, draws): inner products of the draws' departures from the mean diversions, weighted by sales."""
    sales = full_shares(model)[:-1]
    items = np.argsort(-sales, kind="stable")[:_REMOVALS]
    ratios = np.nan_to_num(drawn_diversions(model, items[:, None] == np.arange(len(sales)))[1])
    gaps = ((ratios - ratios.mean(axis=0)) * np.sqrt(sales[items, None])).reshape(len(ratios), -1)
    loss: Floats = gaps @ gaps.T
    return loss
