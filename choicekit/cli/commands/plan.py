"""`choicekit plan`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.flags import Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand()
def plan(
    shell: Shell,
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
        choices.Aim,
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
    lambda_: Annotated[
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
    daily_customers: Annotated[
        float | None,
        typer.Option(metavar="N", help="To give the days too. For a chain, one store's visitors."),
    ] = None,
    stores: Annotated[
        str | None,
        typer.Option(metavar="FILE|N", help="Plan a schedule for these stores, and find the days."),
    ] = None,
    days: Annotated[
        int | None, typer.Option(metavar="N", help="Plan a schedule of so many days, and find the stores.")
    ] = None,
    min_run: Annotated[
        int | None, typer.Option(metavar="N", help="A store keeps each arm for at least so many days.")
    ] = None,
    shock: Annotated[
        float | None,
        typer.Option(metavar="SD", help="The sd of each store-day's own log weights; 0.2 by default."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Simulations of a size.")] = 64,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Say how many customers and days an experiment needs, and what it costs.

    Simulates it on a ladder of sizes, and advises the smallest that reaches the target 9 times in 10. With --stores
    or --days it plans for a chain that runs a schedule.

    Example: choicekit plan --items items.csv --daily-customers 2000 -o plan.csv
    """
    shell.run(
        api.plan,
        items,
        model=model,
        design=design,
        aim=aim,
        target=target,
        lambda_=lambda_,
        outside_share=outside_share,
        daily_customers=daily_customers,
        stores=stores,
        days=days,
        min_run=min_run,
        shock=shock,
        runs=runs,
        seed=seed,
    )
