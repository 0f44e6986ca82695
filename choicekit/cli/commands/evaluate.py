"""`choicekit evaluate`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED
from choicekit.cli.flags import LogFlags, Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand(LogFlags)
def evaluate(
    shell: Shell,
    models: Annotated[list[str], typer.Argument(metavar="MODEL", help="Model files.")],
    truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="A model file or a rankings table.")
    ] = None,
    log: Annotated[
        list[str] | None, typer.Option(metavar="LOG", help="Or a held-out log. Repeatable.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Score models against a known truth, or on a held-out log.

    Example: choicekit evaluate nested.json mnl.json --truth truth.json -o metrics.csv
    """
    shell.run(api.evaluate, models, truth=truth, log=log, seed=seed)
