"""`plan`: how many customers, or stores and days, an experiment needs."""

from dataclasses import replace
from typing import Unpack

import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import FileArguments, Ids
from choicekit.api.chains import Stores, stores_and_days
from choicekit.api.choices import Aim
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.summaries.plan import describe_chain, describe_scenario, summarise_plan
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.decisions import scenario as scenarios
from choicekit.decisions.chain_trials import DEFAULT_SHOCK, PlannedChain
from choicekit.decisions.planning import DEFAULT_TARGETS, PlanSettings, make_plan
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.quality import over_items
from choicekit.errors import InputError, argument
from choicekit.models.base import Model
from choicekit.names import DEFAULT_SEED
from choicekit.simulation.chains import MONDAY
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
    stores: Stores | None = None,
    days: int | None = None,
    min_run: int | None = None,
    shock: float | None = None,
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
        The customers of one day, to give the days too. For a chain it is required, and is the visitors of one store.
    stores : path, table, list of str or int, optional
        Plan for a chain that runs a `schedule` in these stores, and find the fewest days.
    days : int, optional
        Plan for a chain that runs a `schedule` for so many days, and find the fewest stores.
    min_run : int, optional
        For a chain: a store keeps each arm for at least so many days.
    shock : float, optional
        For a chain: the standard deviation of each store-day's own log weights, 0.2 by default.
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
        `right_with_more_arms` and `right_with_more_customers`, the two ways to enlarge the experiment. For a
        chain the table also has `stores` and `store_days`, and the details have `stores`.

    Examples
    --------
    >>> sizes = choicekit.plan(["tea", "chai", "latte", "mocha"], daily_customers=2000, runs=2)
    """
    chain = _chain(workspace, stores, days, daily_customers, min_run, shock)
    settings = PlanSettings(
        DEFAULT_TARGETS[aim] if target is None else target, runs, seed, daily_customers, aim
    )
    if aim == "diversions" and lambda_ is not None:
        raise InputError(
            f"{argument('lambda_')} is for {argument('aim', 'nests')}; the customers of "
            f"{argument('aim', 'diversions')} follow no nested logit."
        )
    if model is not None and outside_share is not None and not (chain and outside_share == 0):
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
    if chain is not None:
        chain = replace(chain, sales_alone=0 in (outside_share, scenario.outside_share))
        settings = replace(settings, chain=chain)
        # A shop's visitors leave whether or not the log shows it. Only a model's own draws cannot be made to.
        if not scenario.outside_share and not (aim == "diversions" and scenario.fitted_draws):
            scenario = replace(scenario, outside_share=scenarios.DEFAULT_OUTSIDE_SHARE)
    revenues = None
    if table is not None and "revenue" in table.features.columns:
        revenues = item_numbers(table, "revenue", scenario.items)
    if design is None:
        arms = make_design(scenario.items, "code", DesignSettings(seed))
    else:
        arms = over_items(workspace.design(design), scenario.items, source_name(design, "the design"))
    describe_scenario(scenario, arms, aim, summary)
    if chain is not None:
        describe_chain(chain, summary)
    with summary.progress("Simulating") as progress:
        made = make_plan(scenario, arms, revenues, settings, progress)
    result = workspace.deliver_table(plan_frame(made))
    summarise_plan(made, summary)
    return result


def _chain(
    workspace: Workspace,
    stores: Stores | None,
    days: int | None,
    daily_customers: float | None,
    min_run: int | None,
    shock: float | None,
) -> PlannedChain | None:
    if stores is None and days is None:
        for name, value in {"min_run": min_run, "shock": shock}.items():
            if value is not None:
                raise InputError(
                    f"{argument(name)} is for a chain. Add {argument('stores')} or {argument('days')}, or drop it."
                )
        return None
    if stores is not None and days is not None:
        raise InputError(
            f"give {argument('stores')} to find the days, or {argument('days')} to find the stores, but not both."
        )
    if daily_customers is None:
        raise InputError(
            f"a plan for a chain needs {argument('daily_customers', metavar='N')}, the visitors of one store on a day."
        )
    n_stores = None if stores is None else len(stores_and_days(workspace, stores, MONDAY, 1)[0])
    return PlannedChain(
        n_stores, days, daily_customers, min_run or 1, DEFAULT_SHOCK if shock is None else shock
    )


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
