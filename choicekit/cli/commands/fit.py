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
        Literal["auto", "nested", "mnl", "markov", "exponomial", "latent-class", "empirical"],
        typer.Option(help="The family; auto predicts real customers best, and mnl is plain logit."),
    ] = "nested",
    nests: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A table of item,nest; drinks/hot is a nest in a nest. Without it the nests are found. "
            "For auto it is a hint.",
        ),
    ] = None,
    estimator: Annotated[
        Literal["likelihood", "closed-form"],
        typer.Option(help="nested: the paper's closed form is least squares."),
    ] = "likelihood",
    classes: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="latent-class: how many; else chosen by BIC.")
    ] = None,
    items: Annotated[
        str | None, typer.Option(metavar="FILE", help="auto: item features, such as category or price.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Fit a choice model, and write it as JSON with draws that carry its uncertainty.

    Example: choicekit fit boost.csv --model auto -o model.json
    """
    from choicekit import cautions
    from choicekit.cli.summaries.fit import summarise_fit
    from choicekit.cli.summaries.nests import summarise_nests
    from choicekit.estimation import aligned_nests, fit_model
    from choicekit.models.families import FitSettings
    from choicekit.tables.features import features_of

    if nests is not None and model not in ("nested", "auto"):
        raise InputError(f"--nests is for --model nested or auto, not {model}.")
    closed_form = estimator == "closed-form"
    if closed_form and model != "nested":
        raise InputError(f"--estimator closed-form is for --model nested, not {model}.")
    if classes is not None and model != "latent-class":
        raise InputError(f"--classes is for --model latent-class, not {model}.")
    if items is not None and model != "auto":
        raise InputError(f"--items is for --model auto, not {model}.")
    if search.given and model != "auto" and (nests is not None or model != "nested"):
        raise InputError(
            "--together, --apart and --time-limit are for finding nests: --model auto, or nested with no --nests."
        )
    given = None if nests is None else workspace.nests(nests)
    table = None if items is None else workspace.items(items)
    counts = workspace.counts(logs, flags)
    console.describe(counts)
    cautions.about_log(counts)
    paths = None if given is None else aligned_nests(given, counts.items, str(nests))
    features = None if table is None else features_of(table, counts.items, str(items))
    with console.progress("Fitting") as progress:
        nest_settings = replace(search.settings(seed), progress=progress, features=features)
        fitted, found = fit_model(
            counts, model, FitSettings(seed, classes, closed_form), nest_settings, paths
        )
    workspace.write_model(fitted)

    if found is not None and model == "nested":
        summarise_nests(counts, found, console)
    summarise_fit(fitted, console, with_nests=found is None or found.among_buyers or closed_form)
    cautions.about_fit(fitted)
