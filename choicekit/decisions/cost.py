"""What hiding items costs: in an experiment that is planned, and in one that ran."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.models.base import Model, full_shares
from choicekit.names import positions

_TRUTHS_COSTED = 50


@dataclass(frozen=True)
class Cost:
    """The sales and revenue lost against offering everything, each also as a part of the usual amount."""

    sales: float
    sales_part: float
    revenue: float | None
    revenue_part: float | None


def expected_cost(
    truth: Callable[[np.random.Generator], Model], design: Design, revenues: Floats | None, seed: int
) -> Cost:
    """What a design would lose for each customer, averaged over models drawn by `truth`.

    An item loses `p(i | everything) - sum(traffic_S * p(i | S))`. The design and the `revenues` run over the
    truth's items.
    """
    rng = np.random.default_rng([seed, 2])
    offered = np.vstack([np.ones(len(design.items), dtype=bool), design.offered])
    shares = sum(truth(rng).probabilities(offered)[:, :-1] for _ in range(_TRUTHS_COSTED))
    mean = np.asarray(shares) / _TRUTHS_COSTED
    return _cost(mean[0] - design.shares @ mean[1:], mean[0], revenues)


def observed_cost(model: Model, counts: Counts, revenues: Floats | None) -> Cost:
    """What an experiment lost in all: the sales that the model expects with everything on offer, less those observed.

    Only the arms that hid anything count. `revenues` run over the model's items.
    """
    hiding = ~counts.offered.all(axis=1)
    columns = positions(model.items, counts.items, source="the model", owner="the log")
    usual = full_shares(model)[:-1]
    lost = counts.customers[hiding].sum() * usual - counts.chosen[hiding].sum(axis=0)[columns]
    return _cost(lost, usual * counts.customers.sum(), revenues)


def _cost(lost: Floats, usual: Floats, revenues: Floats | None) -> Cost:
    """Add up the lost and the usual sales of each item, (items,)."""
    sales = max(float(lost.sum()), 0.0)
    if revenues is None:
        return Cost(sales, sales / usual.sum(), None, None)
    revenue, usual_revenue = float(lost @ revenues), float(usual @ revenues)
    return Cost(sales, sales / usual.sum(), revenue, revenue / usual_revenue if usual_revenue > 0 else None)
