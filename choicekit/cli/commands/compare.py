"""`choicekit compare`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.attributes import PANEL, AttributeFlags, MixedFlags
from choicekit.cli.flags import Jobs, LogFiles, LogFlags, Seed, in_panel
from choicekit.cli.runner import Shell, subcommand


@subcommand(AttributeFlags, MixedFlags, LogFlags)
def compare(
    shell: Shell,
    logs: LogFiles,
    by: Annotated[
        choices.SplitBy, typer.Option(help="Split at random, or predict each day from the days before it.")
    ] = "shuffle",
    splits: Annotated[
        int | None, typer.Option(metavar="N", help="Shuffled splits; 10, or 5 with attributes.")
    ] = None,
    train_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The part of a shuffled log to fit on; 0.8 by default."),
    ] = None,
    model: Annotated[
        list[choices.ComparedModel] | None, typer.Option(help="Only this model. Repeatable.")
    ] = None,
    items: Annotated[
        str | None, typer.Option(metavar="FILE", help="Item features, for auto and nested-features.")
    ] = None,
    nests: Annotated[
        str | None, in_panel(PANEL, "--nests", "FILE", "The nests, which may overlap; else they are found.")
    ] = None,
    classes: Annotated[
        int | None, in_panel(PANEL, "--classes", "K", "latent-class: how many; else chosen by BIC.")
    ] = None,
    jobs: Jobs = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Fit every model on part of a log, and rank them by how well they predict the rest.

    Nests are found on the training part only. Errors are also given relative to the empirical shares.

    Example: choicekit compare log.csv --design design.csv -o ranking.csv
    """
    shell.run(
        api.compare,
        logs,
        by=by,
        splits=splits,
        train_share=train_share,
        model=model,
        items=items,
        nests=nests,
        classes=classes,
        jobs=jobs,
        seed=seed,
    )
