"""`choicekit schedule`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED
from choicekit.cli.flags import Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand()
def schedule(
    shell: Shell,
    design: Annotated[str, typer.Option(metavar="FILE", help="The arms, and optionally their traffic.")],
    stores: Annotated[
        str, typer.Option(metavar="FILE|N", help="A table with a store column, or a number of stores.")
    ],
    start: Annotated[str, typer.Option(metavar="DATE", help="The first day, such as 2025-03-03.")],
    days: Annotated[int, typer.Option(metavar="N", help="How many days the experiment lasts.")],
    min_run: Annotated[
        int, typer.Option(metavar="N", help="A store keeps each arm for at least so many days.")
    ] = 1,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Give each store an arm for each day, balanced over stores, dates and weekdays.

    Writes store,time,arm.

    Example: choicekit schedule --design design.csv --stores stores.csv --start 2025-03-03 --days 28 -o schedule.csv
    """
    shell.run(api.schedule, design, stores, start=start, days=days, min_run=min_run, seed=seed)
