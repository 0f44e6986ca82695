"""Test whether choosing nothing follows nested logit.

Real items have loyal customers, who leave when their item is hidden. Nested logit can explain their leaving only by
giving up its nests, so the nests must then be sought among the buyers alone.
"""

import numpy as np

from choicekit.arrays import Floats, row_chunks
from choicekit.counts import Counts
from choicekit.models.nested import NestedLogit
from choicekit.nests.prior import log_prior

_LAMBDA_COST = 1.5  # about what integrating a lambda out takes from the log-likelihood
_FREEDOM_COST = 6.0  # for the slope, and so that chance seldom frees the outside option
_ARM_SD = 0.1  # of the log odds of buying, beyond what the slope explains


def outside_departs(counts: Counts, effect: float, whole: NestedLogit, among_buyers: NestedLogit) -> bool:
    """Whether the log is clearly likelier if the decision to buy has a model of its own.

    That is so if `score(among_buyers) + score(who bought) - score(whole)` is over a fixed cost. `whole` is fitted
    to all choices and `among_buyers` to the buyers', each with its own best nests. `effect` is the design effect.
    """
    gain = (
        _score(among_buyers, effect)
        + _buying_score(counts, effect, among_buyers.weights)
        - _score(whole, effect)
    )
    return gain > _FREEDOM_COST


def _score(model: NestedLogit, effect: float) -> float:
    """About the log posterior of a model's nests: the log-likelihood and the log prior, less a cost for each lambda."""
    assert model.fit is not None
    nests = int((np.bincount(model.labels) > 1).sum())
    return model.fit.log_likelihood / effect + log_prior(model.labels) - _LAMBDA_COST * nests


def _buying_score(counts: Counts, effect: float, weights: Floats) -> float:
    """The log-likelihood of who bought, under a logistic regression on the weight on offer.

        logit P(buy | S) = a + b * log(sum(weights on offer in S)) + e_S

    Each arm's own normal departure `e_S` is integrated out by Laplace's method, where that raises the score.
    """
    on_offer = np.concatenate([counts.offered[rows] @ weights for rows in row_chunks(*counts.offered.shape)])
    used = (on_offer > 0) & (counts.customers > 0)
    customers, left = counts.customers[used] / effect, counts.chosen[used, -1] / effect
    terms = np.column_stack([np.ones(used.sum()), np.log(on_offer[used])])
    odds = np.log((customers - left + 0.5).sum() / (left + 0.5).sum()) * terms[:, 0]
    for _ in range(30):
        buying = 1 / (1 + np.exp(-odds))
        surplus, information = customers * (1 - buying) - left, customers * buying * (1 - buying)
        step = terms @ np.linalg.lstsq(terms.T * information @ terms, surplus @ terms)[0]
        odds += step / max(np.abs(step).max(), 1.0)
    on_line = -(customers - left) @ np.logaddexp(0, -odds) - left @ np.logaddexp(0, odds)
    spread = _ARM_SD**2 * information
    departing = (_ARM_SD**2 * surplus**2 / (1 + spread) - np.log1p(spread)).sum() / 2
    return float(on_line + max(departing, 0.0))
