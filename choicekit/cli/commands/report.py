"""`choicekit report`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED
from choicekit.cli.attributes import AttributeFlags
from choicekit.cli.flags import LogFiles, LogFlags, SearchFlags, Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand(AttributeFlags, LogFlags, SearchFlags)
def report(
    shell: Shell,
    logs: LogFiles,
    items: Annotated[
        str | None, typer.Option(metavar="FILE", help="Features of the items; revenue to advise on stock.")
    ] = None,
    nests: Annotated[
        str | None, typer.Option(metavar="FILE", help="Show these nests, not those found.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Predict with this model, not auto; show its nests if it has any."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Write one self-contained page: where customers go, the nests, what to keep or drop, and how sure that is.

    Example: choicekit report log.csv --design design.csv --items items.csv -o report.html
    """
    shell.run(api.report, logs, items=items, nests=nests, model=model, seed=seed)
