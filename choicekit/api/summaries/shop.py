"""The summary of a log with strata: how it was compared, what it cannot tell, and what its stock-outs lost."""

import math
from itertools import compress

import numpy as np

from choicekit.api.summary import Summary
from choicekit.arrays import Floats
from choicekit.decisions.stock_outs import settling_arms, stock_outs
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import argument, command, name_some, percent, plural, warn
from choicekit.models.base import Model
from choicekit.models.within.fit import WithinFit
from choicekit.models.within.panel import Panel
from choicekit.names import DEFAULT_SEED
from choicekit.tables.inputs import design_frame
from choicekit.tables.results.stock_outs import stock_outs_frame

_CLEARLY, _HARDLY_KNOWN, _NOISY = 3.3, 0.2, 1.2


def describe_panel(panel: Panel, summary: Summary) -> None:
    summary.record(observed=panel.observed, within=tuple(panel.within))
    if panel.within:
        each = " and ".join(f"each {name}" for name in panel.within)
        summary.say(f"Assortments are compared within {each}. Those have their own popularity of the items.")
    elif panel.observed and panel.site is not None and panel.site.any():
        warn("the stores are pooled, so differences between their tastes may pass for substitution.")
    if panel.observed:
        summary.say(
            "This is an observed log, and no experiment: whatever went with an item's absence, such as a promotion "
            "of another, counts as its effect."
        )


def summarise_within(fitted: WithinFit, summary: Summary) -> None:
    panel = fitted.estimate.panel
    summary.record(design_effect=fitted.effect)
    if fitted.effect > _NOISY * panel.design_effect:
        summary.say(
            f"Tastes shift from period to period, which multiplies variances by {fitted.effect:.1f}. Errors and "
            "confidence allow for that."
        )
    if panel.sold_out.any():
        summary.say("The fit allows for not knowing when in the day items sold out.")
    _non_buyers(fitted, summary)
    if panel.observed:
        _unsettled(fitted, summary)


def _non_buyers(fitted: WithinFit, summary: Summary) -> None:
    if (fall := fitted.fall) is None:
        return
    panel, share, visits = (
        fitted.estimate.panel,
        float(fitted.first[0, -1]),
        argument("visits", metavar="FILE"),
    )
    summary.record(outside_share=share)
    if panel.non_buyers == "stated":
        if abs(fall.share - share) > _CLEARLY * fall.error:
            warn(
                f"total sales fall as if {percent(np.clip(fall.share, 0.01, 0.99))} of the visitors chose nothing, "
                f"and not the {percent(share)} of {argument('outside_share')}. The customers lost may be far off."
            )
        return
    low, high = fall.interval()
    summary.record(outside_share_low=low, outside_share_high=high)
    cure = f"Add {visits} or {argument('outside_share', metavar='P')} if you have either."
    if fall.error > _HARDLY_KNOWN:
        warn(
            "total sales hardly show how many customers are lost when an item is missing. The share who choose nothing "
            f"is taken as {percent(share)}, but may be from {percent(low)} to {percent(high)}. {cure}"
        )
    else:
        summary.say(
            f"Non-buyers were not counted. Total sales fall as if {percent(share)} of the visitors chose nothing "
            f"(95% interval {percent(low)} to {percent(high)})."
        )
    if fall.share > 1 + _CLEARLY * fall.error:
        warn(
            "total sales fall further than nested logit allows, as when items have loyal customers. For predictions "
            f"and decisions use {command('fit', model='auto')}."
        )


def _unsettled(fitted: WithinFit, summary: Summary) -> None:
    panel, seldom = fitted.estimate.panel, fitted.seldom_missing
    never = seldom & (panel.in_stock == panel.carried).all(axis=0)
    names = {
        "never": list(compress(panel.items, never)),
        "rarely": list(compress(panel.items, seldom & ~never)),
    }
    summary.record(never_missing=names["never"], rarely_missing=names["rarely"])
    if not seldom.any() or len(panel.items) < 2:
        return
    design = settling_arms(panel.items, seldom, ShopRules(), DEFAULT_SEED)
    summary.record(settling_arms=design_frame(design))
    listed = "; ".join(f"{how} missing: {name_some(own, 10)}" for how, own in names.items() if own)
    warn(
        f"the log cannot show where the customers of some items go, as they were {listed}. What is said of them comes "
        f"from the model. {plural(len(design.arms) - 1, 'arm')} beside the full range would settle it, and "
        f"{command('design', follow_up=...)} writes such a design."
    )
    rows = zip(design.arms[1:], design.offered[1:], strict=True)
    summary.rows(["arm", "hides"], [[arm, name_some(compress(panel.items, ~on), 10)] for arm, on in rows])


def summarise_stock_outs(fitted: WithinFit, model: Model, revenues: Floats | None, summary: Summary) -> None:
    summary.record(stock_outs=lambda: stock_outs_frame(stock_outs(fitted, model, revenues)))
    lost = stock_outs(fitted, model, revenues, with_intervals=False)
    if (demand := lost.demand.sum()) < 0.5:
        return
    left, revenue = lost.customers.sum(), lost.revenue.sum()
    text = f"Stock-outs lost a demand of about {plural(round(demand), 'unit')}"
    text += "" if math.isnan(left) else f", of which {left:,.0f} went to no other item"
    summary.say(text + ("." if math.isnan(revenue) else f". That lost {revenue:,.0f} in revenue."))
    frame = stock_outs_frame(lost)
    frame = frame.filter(frame["lost_demand"] > 0).head(8)
    shown = {"missing_share": ".0%", "lost_demand": ",.0f", "lost_sales": ",.0f", "lost_revenue": ",.0f"}
    shown = {name: spec for name, spec in shown.items() if frame[name].count()}
    rows = [
        [row["item"], *(format(row[name], spec) for name, spec in shown.items())] for row in frame.to_dicts()
    ]
    summary.rows(["item", *(name.replace("_share", "").replace("_", " ") for name in shown)], rows)
