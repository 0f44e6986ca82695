"""The demand and the revenue that an observed log lost to stock-outs, and the arms that would settle what it cannot."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.decisions.substitutes import diversion, diversion_ratios
from choicekit.designs.base import Design, with_control
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.shop_rules import ShopRules
from choicekit.models.base import Model
from choicekit.models.within.fit import WithinFit
from choicekit.models.within.panel import Panel
from choicekit.names import positions

_UNLISTED_DAYS = 28
_ONE_AT_A_TIME = 4


@dataclass(frozen=True, eq=False)
class StockOuts:
    """Arrays are (items,), over the log's items. What needs an outside option, revenues or draws is NaN without."""

    items: tuple[str, ...]
    sales: Floats
    missing: Floats  # the part of its demand that came while it was missing
    demand: Floats  # the customers who wanted it first, and did not find it
    customers: Floats  # those of them who bought nothing
    low: Floats
    high: Floats
    demand_revenue: Floats  # what that demand would have brought in
    revenue: Floats  # that, less what its substitutes brought in


def stock_outs(
    fitted: WithinFit, model: Model, revenues: Floats | None, with_intervals: bool = True
) -> StockOuts:
    """The unmet demand comes from each store's own fit, and where it went from the chain's `model`."""
    panel = fitted.estimate.panel
    listed, n_items = _listed(panel), len(panel.items)
    demand = (fitted.unmet * listed).sum(axis=0)
    columns = positions(panel.items, model.items, source="the log", owner="the model")
    removed = np.array(columns)[:, None] == np.arange(n_items)
    ratio, low, high = np.full((3, n_items, n_items + 1), np.nan)
    for rows in model.draw_chunks(n_items) if model.outside or n_items > 1 else []:
        if with_intervals:
            found = diversion(model, removed[rows])
            ratio[rows], low[rows], high[rows] = found.ratio, found.low, found.high
        else:
            ratio[rows] = diversion_ratios(model, removed[rows])
    ratio, prices = np.nan_to_num(ratio), np.full(n_items, np.nan) if revenues is None else revenues
    left, least, most = (demand * own[:, -1] * (1 if model.outside else np.nan) for own in (ratio, low, high))
    return StockOuts(
        panel.items,
        panel.chosen[:, :-1].sum(axis=0),
        divide(demand, fitted.visitors @ (fitted.first[:, :-1] * listed)),
        demand,
        left,
        least,
        most,
        demand * prices,
        demand * (prices - ratio[:, columns] @ prices) * (1 if model.outside else np.nan),
    )


def _listed(panel: Panel) -> Bools:
    """(periods, items). An item that a store lacks for weeks at the start or the end of the log was not yet, or no
    longer, in its range."""
    if panel.day is None:
        return panel.carried
    store, day = (
        np.zeros(len(panel.day), dtype=np.int64) if panel.site is None else panel.site,
        panel.day[:, None],
    )
    listed = panel.carried.copy()
    for time in day - day.min(), day.max() - day:
        first = np.full((store.max() + 1, len(panel.items)), np.inf)
        np.minimum.at(first, store, np.where(panel.at_start, time, np.inf))
        listed &= (time >= first[store]) | (first - first.min(axis=1, keepdims=True) <= _UNLISTED_DAYS)[store]
    return listed


def settling_arms(items: tuple[str, ...], unsettled: Bools, rules: ShopRules, seed: int) -> Design:
    """A control, and arms that hide the `unsettled` items: one at a time if they are few, and else by a code design."""
    if unsettled.sum() <= min(_ONE_AT_A_TIME, rules.arms_besides(True) or _ONE_AT_A_TIME):
        return rules.with_traffic(with_control(items, ~np.eye(len(items), dtype=bool)[unsettled]))
    kept = list(compress(items, ~unsettled))
    return make_design(items, "code", DesignSettings(seed, rules=replace(rules, keep=kept)))
