"""`choicekit fit`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.attributes import PANEL, AttributeFlags, MixedFlags
from choicekit.cli.flags import LogFiles, LogFlags, SearchFlags, Seed, in_panel
from choicekit.cli.runner import Shell, subcommand


@subcommand(AttributeFlags, MixedFlags, LogFlags, SearchFlags)
def fit(
    shell: Shell,
    logs: LogFiles,
    model: Annotated[
        choices.FittedModel,
        typer.Option(help="The family; auto predicts real customers best, and mnl is plain logit."),
    ] = "nested",
    nests: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A table of item,nest; drinks/hot is a nest in a nest. Without it the nests are found. "
            "For auto it is a hint. For cross-nested it may list an item twice.",
        ),
    ] = None,
    estimator: Annotated[
        choices.Estimator, typer.Option(help="nested: the paper's closed form is least squares.")
    ] = "likelihood",
    classes: Annotated[
        int | None, typer.Option(metavar="K", help="latent-class: how many; else chosen by BIC.")
    ] = None,
    items: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="auto: item features, such as category or price. With --stock: their revenue.",
        ),
    ] = None,
    stock_outs: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write the demand and revenue lost to stock-outs, by item."),
    ] = None,
    shared_lambda: Annotated[
        bool, in_panel(PANEL, "--shared-lambda", None, "Give all nests one lambda.")
    ] = False,
    errors: Annotated[
        choices.Errors | None,
        in_panel(PANEL, "--errors", None, "Their kind; clustered if the log allows, else robust."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Fit a choice model, and write it as JSON with draws that carry its uncertainty.

    Example: choicekit fit boost.csv --model auto -o model.json
    """
    shell.run(
        api.fit,
        logs,
        model,
        nests=nests,
        estimator=estimator,
        classes=classes,
        items=items,
        stock_outs=stock_outs,
        shared_lambda=shared_lambda,
        errors=errors,
        seed=seed,
    )
