"""The report's keep-or-drop table."""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats
from choicekit.decisions.assortment import best_assortment
from choicekit.decisions.gain import Gain, gains_of
from choicekit.decisions.problem import make_problem
from choicekit.models.base import Model

_ITEMS_LISTED = 24  # of the best sellers, and of those to drop
_LEAST_GAIN = 0.001  # a smaller part of the revenue is not worth a change


@dataclass(frozen=True)
class Drop:
    item: str | None  # None for all the advised ones together
    gain: Gain
    advised: bool

    @property
    def buyers_lost(self) -> float:
        """As a part of those who buy today."""
        return 1 - self.gain.buyers_after / self.gain.buyers_before


@dataclass(frozen=True, eq=False)
class Stocking:
    priced: bool  # else only the buyers mean anything
    left_out: list[str]
    together: Drop
    drops: list[Drop]  # of one item each, the most gainful first


def stocking(model: Model, revenues: Floats | None) -> Stocking:
    """What dropping each item would do, and which to drop. `revenues` run over the model's items.

    The best assortment is advised only if it gains over 0.1%, and its chance of a loss is not over 20%.
    """
    offered = np.ones(len(model.items), dtype=bool)
    sales = model.probabilities(offered[None])[0, :-1]
    if priced := revenues is not None and bool(sales @ revenues > 0):
        assert revenues is not None
        best = best_assortment(model, make_problem(model.items, revenues, None, (), ())).offered
        (gain,) = gains_of(model, revenues, best[None])
        offered = best if gain.part(gain.change) > _LEAST_GAIN and not gain.chance_of_loss > 0.2 else offered
    else:
        revenues = np.ones(len(sales))
    by_sales = np.argsort(-sales, kind="stable")
    listed = np.union1d(by_sales[:_ITEMS_LISTED], by_sales[~offered[by_sales]][:_ITEMS_LISTED])
    together, *gains = gains_of(
        model, revenues, np.vstack([offered, listed[:, None] != np.arange(len(sales))])
    )
    drops = [
        Drop(model.items[item], gain, not offered[item]) for item, gain in zip(listed, gains, strict=True)
    ]
    drops.sort(key=lambda drop: (not drop.advised, -round(drop.gain.change, 12), drop.item))
    return Stocking(
        priced,
        [model.items[item] for item in by_sales if not offered[item]],
        Drop(None, together, True),
        drops,
    )
