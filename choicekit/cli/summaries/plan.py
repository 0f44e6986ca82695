"""The summary of a plan: what it assumes, what it advises and what that costs."""

import math

import numpy as np

from choicekit.cli.console import Console
from choicekit.decisions.planning import FEWEST_SURE_RUNS, Plan, Rung
from choicekit.decisions.scenario import Scenario
from choicekit.designs.base import Design
from choicekit.errors import plural, warn

_SLOW_ITEMS = 100


def describe_scenario(scenario: Scenario, design: Design, console: Console) -> None:
    nests = "random nests" if scenario.labels is None else "the model's nests"
    strength = "" if np.ndim(scenario.lambdas) else f" with lambda about {scenario.lambdas:g}"
    outside = (
        f"{scenario.outside_share:.0%} choosing nothing" if scenario.outside_share else "no outside option"
    )
    console.say(
        f"Planning for {plural(len(design.items), 'item')} in {plural(len(design.arms), 'arm')}, assuming "
        f"{nests}{strength}, and {outside}."
    )
    if len(design.items) > _SLOW_ITEMS:
        warn(
            "each run is a search for nests, so this many items may take an hour or more. --runs 8 is a rough guide."
        )


def summarise_plan(plan: Plan, console: Console) -> None:
    rows = [
        [
            f"{rung.customers:,}",
            f"{rung.rand.mean():.1%}",
            f"{rung.rmse.mean():.4f}",
            f"{rung.reached(plan.target).sum():.0f} of {len(rung.rand)}",
            "<- advised" * (rung is plan.advice),
        ]
        for rung in plan.rungs
    ]
    console.table(["customers", "pairs right", "soft RMSE", "reached target", ""], rows)
    if plan.advice is None:
        warn(
            f"no size up to {plan.rungs[-1].customers:,} customers places {plan.target:.4g} of the pairs right 9 times "
            "in 10. Lower --target, leave out items that do not sell, or see what design --check says."
        )
    else:
        _advise(plan, plan.advice, console)
    bound = f"asks for {plan.bound:.1e} customers" if math.isfinite(plan.bound) else "is infinite here"
    console.say(f"For comparison, the paper's worst-case bound {bound}.")


def _advise(plan: Plan, advice: Rung, console: Console) -> None:
    days, cost = plan.days(advice.customers), plan.cost
    period = " (--daily-customers gives the days)" if days is None else f", or {plural(days, 'day')},"
    console.say(
        f"Plan for {advice.customers:,} customers{period} to place {100 * plan.target:g}% of the pairs right at "
        "least 9 times in 10."
    )
    lost = f"{plural(round(cost.sales * advice.customers), 'sale')} ({cost.sales_part:.1%})"
    if cost.revenue is not None:
        part = "" if cost.revenue_part is None else f" ({abs(cost.revenue_part):.1%})"
        verb = "and" if cost.revenue >= 0 else "but to gain"
        lost += f" {verb} {abs(cost.revenue) * advice.customers:,.0f} in revenue{part}"
    blind = " Without an outside option, lost customers are not counted." * (cost.sales < 1e-12)
    console.say(f"While items are hidden, expect to lose {lost}.{blind}")
    if len(advice.rand) < FEWEST_SURE_RUNS:
        warn(
            f"it takes --runs {FEWEST_SURE_RUNS} or more to vouch for 9 times in 10, so this advice is rough."
        )
    if plan.without_data >= plan.target:
        warn(
            f"most pairs are in different nests, so {plan.without_data:.1%} are placed right with no data at all. "
            "Raise --target."
        )
