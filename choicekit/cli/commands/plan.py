"""`choicekit plan`"""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import Seed
from choicekit.cli.workspace import Workspace
from choicekit.errors import InputError
from choicekit.names import DEFAULT_SEED

if TYPE_CHECKING:
    from choicekit.decisions.scenario import Scenario
    from choicekit.tables.inputs import Items


def plan(
    workspace: Workspace,
    console: Console,
    items: Annotated[
        str | None, typer.Option(metavar="FILE", help="item; optionally share (current sales) and revenue.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the shares and nests from an earlier model.")
    ] = None,
    design: Annotated[
        str | None, typer.Option(metavar="FILE", help="The design to plan for; by default the code design.")
    ] = None,
    aim: Annotated[
        Literal["nests", "diversions"],
        typer.Option(
            help="What to get right: which pairs share a nest, or where a removed item's customers go."
        ),
    ] = "nests",
    target: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="The share to place right: 0.95 of pairs, or 0.9 of those customers."
        ),
    ] = None,
    lam: Annotated[
        float | None,
        typer.Option(
            "--lambda", metavar="L", help="From 0, perfect substitutes, to 1, no nests; 0.5 by default."
        ),
    ] = None,
    outside_share: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="Customers who choose nothing today; 0 if the log will not have them."
        ),
    ] = None,
    daily_customers: Annotated[float | None, typer.Option(metavar="N", help="To give the days too.")] = None,
    runs: Annotated[int, typer.Option(min=2, max=10_000, metavar="N", help="Simulations of a size.")] = 64,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Say how many customers and days an experiment needs, and what it costs.

    Simulates it on a ladder of sizes, and advises the smallest that reaches the target 9 times in 10.

    Example: choicekit plan --items items.csv --daily-customers 2000 -o plan.csv
    """
    from choicekit.cli.summaries.plan import describe_scenario, summarise_plan
    from choicekit.decisions.planning import DEFAULT_TARGETS, PlanSettings, make_plan
    from choicekit.decisions.scenario import from_model
    from choicekit.designs.methods import DesignSettings, make_design
    from choicekit.designs.quality import over_items
    from choicekit.tables.item_numbers import item_numbers
    from choicekit.tables.results.decisions import plan_frame

    settings = PlanSettings(
        DEFAULT_TARGETS[aim] if target is None else target, runs, seed, daily_customers, aim
    )
    if aim == "diversions" and lam is not None:
        raise InputError(
            "--lambda is for --aim nests; the customers of --aim diversions follow no nested logit."
        )
    table = None if items is None else workspace.items(items)
    if model is not None and outside_share is not None:
        raise InputError("--model has its own share of customers who choose nothing. Drop --outside-share.")
    if model is not None:
        scenario = from_model(workspace.model(model), lam)
    elif table is not None:
        scenario = _from_items(table, str(items), outside_share, lam, console)
    else:
        raise InputError("give --items FILE, or --model FILE from an earlier experiment.")
    revenues = None
    if table is not None and "revenue" in table.features.columns:
        revenues = item_numbers(table, "revenue", scenario.items, str(items))
    if design is None:
        arms = make_design(scenario.items, "code", DesignSettings(seed))
    else:
        arms = over_items(workspace.design(design), scenario.items, design)
    describe_scenario(scenario, arms, aim, console)
    with console.progress("Simulating") as progress:
        result = make_plan(scenario, arms, revenues, settings, progress)
    workspace.write_table(plan_frame(result))
    summarise_plan(result, console)


def _from_items(
    table: "Items", source: str, outside_share: float | None, lam: float | None, console: Console
) -> "Scenario":
    from choicekit.decisions import scenario
    from choicekit.tables.features import sales_of

    sales = sales_of(table, source)
    if sales is None:
        console.say(f"{source} has no share column, so sales are drawn at random, up to tenfold apart.")
    if outside_share is None and (outside_share := scenario.stated_outside_share(sales)) is None:
        outside_share = scenario.DEFAULT_OUTSIDE_SHARE
        console.say("How many customers choose nothing is a guess here; set it with --outside-share.")
    return scenario.Scenario(
        table.names, sales, outside_share, scenario.DEFAULT_LAMBDA if lam is None else lam
    )
