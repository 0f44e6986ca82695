"""`plan`: how many customers and days an experiment needs."""

from typing import Unpack

import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import FileArguments, Ids
from choicekit.api.choices import Aim
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.summaries.plan import describe_scenario, summarise_plan
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.decisions import scenario as scenarios
from choicekit.decisions.planning import DEFAULT_TARGETS, PlanSettings, make_plan
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.quality import over_items
from choicekit.errors import InputError, argument
from choicekit.models.base import Model
from choicekit.names import DEFAULT_SEED
from choicekit.tables.items import Items, item_numbers, sales_of
from choicekit.tables.results.decisions import plan_frame


@command
def plan(
    workspace: Workspace,
    items: Data | Ids | None = None,
    *,
    model: Model | FilePath | None = None,
    design: Data | None = None,
    aim: Aim = "nests",
    target: float | None = None,
    lambda_: float | None = None,
    outside_share: float | None = None,
    daily_customers: float | None = None,
    runs: int = 64,
    seed: int = DEFAULT_SEED,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Say how many customers and days an experiment needs, and what it costs.

    The experiment is simulated at rising sizes. The advice is the smallest that reaches the target 9 times in 10.

    Parameters
    ----------
    items : path, table or list of str, optional
        `item`, and optionally `share` (the current sales) and `revenue`.
    model : Model or path, optional
        Take the shares and the nests from the model of an earlier experiment.
    design : path or table, optional
        The design to plan for, by default the code design.
    aim : {'nests', 'diversions'}
        What to get right: which pairs of items share a nest, or where a removed item's customers go.
    target : float, optional
        The share to place right. By default it is 0.95 of the pairs, or 0.9 of those customers.
    lambda_ : float, optional
        How close the substitutes are, from 0 (perfect) to 1 (no nests), 0.5 by default.
    outside_share : float, optional
        The share of customers who choose nothing today, or 0 if the log will not have them.
    daily_customers : float, optional
        The customers of one day, to give the days too.
    runs : int
        The number of simulations at each size.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    polars.DataFrame
        A row for each size tried, with its `customers`, `days`, accuracy and cost, and whether it is `advised`. The
        details are the advised `customers` and `days`, which are None if no size reaches the target. The aim 'nests'
        adds `bound`, the customers that the theorem of Yu, Ma and Zhao asks for. The aim 'diversions' may add
        `right_with_more_arms` and `right_with_more_customers`, the two ways to enlarge the experiment.

    Examples
    --------
    >>> sizes = choicekit.plan(["tea", "chai", "latte", "mocha"], daily_customers=2000, runs=2)
    """
    settings = PlanSettings(
        DEFAULT_TARGETS[aim] if target is None else target, runs, seed, daily_customers, aim
    )
    if aim == "diversions" and lambda_ is not None:
        raise InputError(
            f"{argument('lambda_')} is for {argument('aim', 'nests')}; the customers of "
            f"{argument('aim', 'diversions')} follow no nested logit."
        )
    if model is not None and outside_share is not None:
        raise InputError(
            f"{argument('model')} has its own share of customers who choose nothing. Drop {argument('outside_share')}."
        )
    table = None if items is None else workspace.listed_items(items)
    summary = workspace.summary
    if model is not None:
        scenario = scenarios.from_model(earlier := workspace.model(model), lambda_)
        doubts.about_diversions(earlier)
    elif table is not None:
        scenario = _from_items(table, outside_share, lambda_, summary)
    else:
        raise InputError(
            f"give {argument('items', metavar='FILE')}, or {argument('model', metavar='FILE')} "
            "from an earlier experiment."
        )
    revenues = None
    if table is not None and "revenue" in table.features.columns:
        revenues = item_numbers(table, "revenue", scenario.items)
    if design is None:
        arms = make_design(scenario.items, "code", DesignSettings(seed))
    else:
        arms = over_items(workspace.design(design), scenario.items, source_name(design, "the design"))
    describe_scenario(scenario, arms, aim, summary)
    with summary.progress("Simulating") as progress:
        made = make_plan(scenario, arms, revenues, settings, progress)
    result = workspace.deliver_table(plan_frame(made))
    summarise_plan(made, summary)
    return result


def _from_items(
    table: Items, outside_share: float | None, lambda_: float | None, summary: Summary
) -> scenarios.Scenario:
    sales = sales_of(table)
    if sales is None:
        summary.say(f"{table.source} has no share column, so sales are drawn at random, up to tenfold apart.")
    if outside_share is None and (outside_share := scenarios.stated_outside_share(sales)) is None:
        outside_share = scenarios.DEFAULT_OUTSIDE_SHARE
        summary.say(
            f"How many customers choose nothing is a guess here; set it with {argument('outside_share')}."
        )
    return scenarios.Scenario(
        table.names, sales, outside_share, scenarios.DEFAULT_LAMBDA if lambda_ is None else lambda_
    )
