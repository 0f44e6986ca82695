"""What the report says of a log with stores, and of one that was only observed."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from choicekit.decisions.stock_outs import settling_arms
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import name_some, percent, plural
from choicekit.names import DEFAULT_SEED
from choicekit.reports.findings import Findings
from choicekit.reports.wording import Point


@dataclass(frozen=True)
class StockOutRow:
    item: str
    missing: float
    demand: float
    customers: float
    low: float
    high: float
    revenue: float | None


def kind_of_log(found: Findings) -> str:
    if found.inputs.prices is not None:
        return "Choices with prices and attributes"
    return "Observed sales, not an experiment" if found.observed else "Assortment experiment"


def comparison(found: Findings) -> str:
    if (within := found.inputs.within) is None or not within.strata:
        return ""
    strata = " and ".join(f"each {own.column}" for own in within.strata)
    return f" Assortments are compared within {strata}, and the figures are for all of them together."


def not_buying(found: Findings) -> str | None:
    if (within := found.inputs.within) is None or not within.shared.outside:
        return None
    share = percent(within.visitors @ within.first[:, -1] / within.visitors.sum())
    if within.fall is None:
        return f"With nothing missing, {share} of the customers choose nothing."
    if within.provenance.non_buyers == "stated":
        return f"Non-buyers were not counted, and are said to be {share} of the visitors."
    low, high = map(percent, within.fall.interval())
    return f"Non-buyers were not counted. Total sales fall as if they were {share} of the visitors ({low} to {high})."


def limits(found: Findings) -> list[Point]:
    if not found.observed or (within := found.inputs.within) is None:
        return []
    text = "Whatever went with an item's absence, such as a promotion of another, counts as its effect."
    points = [Point("The log is observed, so nobody chose what was missing.", text)]
    if seldom := within.provenance.seldom_missing:
        text = f"so where their customers go is the model's guess: {name_some(seldom, 10)}."
        points.append(Point("Some items were never or rarely missing,", text))
    return points


def next_steps(found: Findings) -> list[Point]:
    within, items = found.inputs.within, found.counts.items
    if within is None or not within.provenance.seldom_missing or len(items) < 2:
        return []
    hidden = ~settling_arms(items, within.seldom_missing, ShopRules(), DEFAULT_SEED).offered[1:]
    arms = "; ".join(
        f"without {name_some(compress(items, row), 4)}" for row in hidden[:4]
    ) + "; and so on" * (len(hidden) > 4)
    lead = (
        f"To settle the items that were seldom missing, try {plural(len(hidden), 'assortment')} on some days:"
    )
    return [Point(lead, f"{arms}.")]


def stock_out_rows(found: Findings) -> list[StockOutRow]:
    if (lost := found.stock_outs) is None:
        return []
    columns = np.column_stack(
        [lost.missing, lost.demand, lost.customers, lost.low, lost.high, lost.revenue]
    ).tolist()
    rows = [
        StockOutRow(item, missing, demand, customers, low, high, None if math.isnan(revenue) else revenue)
        for item, (missing, demand, customers, low, high, revenue) in zip(lost.items, columns, strict=True)
    ]
    return sorted((row for row in rows if row.demand >= 0.5), key=lambda row: -row.demand)


def lost_to_stock_outs(found: Findings) -> str:
    if (lost := found.stock_outs) is None or lost.demand.sum() < 0.5:
        return "No item was missing from a store that carries it."
    left, revenue = lost.customers.sum(), lost.revenue.sum()
    text = f"About {plural(round(lost.demand.sum()), 'customer')} did not find their first choice"
    text += "." if math.isnan(left) else f", and {left:,.0f} of them bought nothing."
    return text + f" After what the others took instead, that lost {revenue:,.0f} in revenue." * (
        not math.isnan(revenue)
    )
