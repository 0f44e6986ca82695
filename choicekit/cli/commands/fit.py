"""`choicekit fit`"""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import SearchFlags, Seed
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace
from choicekit.errors import InputError
from choicekit.names import DEFAULT_SEED


def fit(
    logs: LogFiles,
    workspace: Workspace,
    flags: LogFlags,
    search: SearchFlags,
    console: Console,
    model: Annotated[
        Literal["nested", "mnl", "markov", "exponomial", "latent-class", "empirical"],
        typer.Option(help="The family; mnl is plain logit."),
    ] = "nested",
    nests: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A table of item,nest; drinks/hot is a nest in a nest. Without it the nests are found.",
        ),
    ] = None,
    estimator: Annotated[
        Literal["likelihood", "closed-form"],
        typer.Option(help="nested: the paper's closed form is least squares."),
    ] = "likelihood",
    classes: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="latent-class: how many; else chosen by BIC.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Fit a choice model by maximum likelihood, and write it as JSON.

    Example: choicekit fit boost.csv --nests nests.csv -o model.json
    """
    from choicekit import cautions
    from choicekit.cli.summaries.fit import summarise_fit
    from choicekit.cli.summaries.nests import summarise_nests
    from choicekit.estimation import fit_given_nests, fit_model
    from choicekit.models.families import FitSettings

    if nests is not None and model != "nested":
        raise InputError(f"--nests is for --model nested, not {model}.")
    closed_form = estimator == "closed-form"
    if closed_form and model != "nested":
        raise InputError(f"--estimator closed-form is for --model nested, not {model}.")
    if classes is not None and model != "latent-class":
        raise InputError(f"--classes is for --model latent-class, not {model}.")
    if search.given and (nests is not None or model != "nested"):
        raise InputError(
            "--together, --apart and --time-limit are for finding nests: --model nested, no --nests."
        )
    paths = None if nests is None else workspace.nests(nests)
    counts = workspace.counts(logs, flags)
    console.describe(counts)
    cautions.about_log(counts)
    with console.progress("Fitting") as progress:
        if paths is None:
            nest_settings = replace(search.settings(seed), progress=progress)
            fitted, found = fit_model(counts, model, FitSettings(seed, classes, closed_form), nest_settings)
        else:
            fitted, found = fit_given_nests(counts, paths, str(nests), closed_form), None
    workspace.write_model(fitted)

    if found is not None:
        summarise_nests(counts, found, console)
    summarise_fit(fitted, console, with_nests=found is None or closed_form)
    cautions.about_fit(fitted)
