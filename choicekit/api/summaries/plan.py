"""The summary of a plan: what it assumes, what it advises and what that costs."""

import math

import numpy as np

from choicekit.api.summary import Summary
from choicekit.decisions.chain_trials import PlannedChain
from choicekit.decisions.ladder import FEWEST_SURE_RUNS, SimulatedSize, Size
from choicekit.decisions.planning import ExperimentPlan, Improvements
from choicekit.decisions.scenario import Scenario
from choicekit.designs.base import Design
from choicekit.errors import argument, command, plural, warn
from choicekit.evaluation.intervals import mean_interval

_SLOW_ITEMS = 100
_PLACED = {"nests": "the pairs", "diversions": "a removed item's customers"}


def describe_scenario(scenario: Scenario, design: Design, aim: str, summary: Summary) -> None:
    nests = "random nests" if scenario.labels is None else "the model's nests"
    strength = "" if np.ndim(scenario.lambdas) else f" with lambda about {scenario.lambdas:g}"
    if aim == "diversions":
        nests, strength = (
            "customers like " + ("the model's" if scenario.fitted_draws else "those of real rankings"),
            "",
        )
    outside = (
        f"{scenario.outside_share:.0%} choosing nothing" if scenario.outside_share else "no outside option"
    )
    summary.say(
        f"Planning for {plural(len(design.items), 'item')} in {plural(len(design.arms), 'arm')}, assuming "
        f"{nests}{strength}, and {outside}."
    )
    if len(design.items) > _SLOW_ITEMS:
        warn(
            "each run is a whole analysis, so this many items may take an hour or more. "
            f"{argument('runs', 8)} is a rough guide."
        )


def describe_chain(chain: PlannedChain, summary: Summary) -> None:
    runs = f" and keeps an arm for at least {chain.min_run} days" * (chain.min_run > 1)
    log = (
        "The log has sales alone."
        if chain.sales_alone
        else f"The log has the visits too; if it will not, use {argument('outside_share', 0)}."
    )
    summary.say(
        f"A store has about {plural(chain.daily_customers, 'visitor')} a day{runs}. {log} Assuming that stores differ "
        f"in size and taste, and that each store-day's log weights vary with an sd of {chain.shock:g} "
        f"({argument('shock')})."
    )


def _in_words(size: Size) -> str:
    if not size.stores:
        return f"{size.customers:,} customers"
    return f"{plural(size.stores, 'store')} for {plural(size.days, 'day')} ({size.store_days:,} store-days)"


def summarise_plan(plan: ExperimentPlan, summary: Summary) -> None:
    rows = [
        [
            *([f"{size.size.stores:,}", f"{size.size.days:,}"] if plan.chain else []),
            f"{size.customers:,}",
            f"{size.right.mean():.1%}",
            f"{size.rmse.mean():.4f}",
            f"{size.reached(plan.target).sum():.0f} of {len(size.right)}",
            "<- advised" * (size is plan.advice),
        ]
        for size in plan.sizes
    ]
    for_nests, advised = plan.aim == "nests", plan.advice.size if plan.advice else None
    summary.record(customers=advised and advised.customers, days=advised and plan.days(advised))
    if plan.chain:
        summary.record(stores=advised and advised.stores)
    sizes = ["stores", "days", "visitors"] if plan.chain else ["customers"]
    summary.rows(
        [*sizes, "pairs right" if for_nests else "placed right", "soft RMSE", "reached target", ""], rows
    )
    if plan.advice is None:
        cure = (
            f"leave out items that do not sell, or see what {command('design', check=...)} says"
            if for_nests
            else "or run more arms"
        )
        if plan.chain:
            cure = f"add {'stores' if plan.chain.stores else 'days'}, {cure}"
        warn(
            f"no size up to {_in_words(plan.sizes[-1].size)} places {plan.target:.4g} of {_PLACED[plan.aim]} "
            f"right 9 times in 10. Lower {argument('target')}, {cure}."
        )
    else:
        _advise(plan, plan.advice, summary)
    if plan.improvements is not None:
        _weigh(plan.improvements, summary)
    if for_nests:
        bound = f"asks for {plan.bound:.1e} customers" if math.isfinite(plan.bound) else "is infinite here"
        summary.say(f"For comparison, the paper's worst-case bound {bound}.")
        summary.record(bound=plan.bound)
        summary.say(
            f"Real customers follow no nested logit. To plan for where they go, use {argument('aim', 'diversions')}."
        )


def _weigh(improvements: Improvements, summary: Summary) -> None:
    arms, customers = improvements.more_arms, improvements.more_customers
    gap = mean_interval(arms.right - customers.right)
    verdict = (
        "More arms beat more customers"
        if gap.low > 0
        else "More customers beat more arms"
        if gap.high < 0
        else "More arms do about as well as more customers"
    )
    larger = _in_words(customers.size).removesuffix(" customers")
    summary.record(
        right_with_more_arms=float(arms.right.mean()), right_with_more_customers=float(customers.right.mean())
    )
    summary.say(
        f"{verdict}: {_in_words(arms.size)} in {improvements.arms} arms place {arms.right.mean():.1%} right, and "
        f"{larger} in these arms {customers.right.mean():.1%}."
        + f" {command('design', method='predictive')} makes such a design."
        * (not gap.high < 0)
    )


def _advise(plan: ExperimentPlan, advice: SimulatedSize, summary: Summary) -> None:
    days, cost = plan.days(advice.size), plan.cost
    period = (
        f" ({argument('daily_customers')} gives the days)" if days is None else f", or {plural(days, 'day')},"
    )
    summary.say(
        f"Plan for {_in_words(advice.size)}{'' if plan.chain else period} to place {100 * plan.target:g}% of "
        f"{_PLACED[plan.aim]} right at least 9 times in 10."
    )
    lost = f"{plural(round(cost.sales * advice.customers), 'sale')} ({cost.sales_part:.1%})"
    if cost.revenue is not None:
        part = "" if cost.revenue_part is None else f" ({abs(cost.revenue_part):.1%})"
        verb = "and" if cost.revenue >= 0 else "but to gain"
        lost += f" {verb} {abs(cost.revenue) * advice.customers:,.0f} in revenue{part}"
    blind = " Without an outside option, lost customers are not counted." * (cost.sales < 1e-12)
    summary.say(f"While items are hidden, expect to lose {lost}.{blind}")
    if len(advice.right) < FEWEST_SURE_RUNS:
        warn(
            f"it takes {argument('runs', FEWEST_SURE_RUNS)} or more to vouch for 9 times in 10, "
            "so this advice is rough."
        )
    if plan.aim == "nests" and plan.without_data >= plan.target:
        warn(
            f"most pairs are in different nests, so {plan.without_data:.1%} are placed right with no data at all. "
            f"Raise {argument('target')}."
        )
