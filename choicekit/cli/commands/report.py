"""`choicekit report`"""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import SearchFlags, Seed
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace
from choicekit.errors import InputError, warn
from choicekit.names import DEFAULT_SEED

if TYPE_CHECKING:
    from choicekit.arrays import Floats
    from choicekit.tables.inputs import Items


def report(
    logs: LogFiles,
    workspace: Workspace,
    flags: LogFlags,
    search: SearchFlags,
    console: Console,
    items: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Features of the items; revenue to advise on stock."),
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
    from choicekit import cautions
    from choicekit.estimation import aligned_nests, find_nests, fit_model
    from choicekit.models.base import require_matching
    from choicekit.models.families import FitSettings
    from choicekit.reports.findings import Evidence, gather
    from choicekit.reports.page import render
    from choicekit.reports.wording import headline
    from choicekit.tables.features import features_of

    name = (workspace.output or "").lower()
    if (
        workspace.format
        or name.endswith((".csv", ".parquet", ".json", ".pdf"))
        or (not name and sys.stdout.isatty())
    ):
        raise InputError("the report is an HTML page. Use -o report.html, without --format.")
    table = None if items is None else workspace.items(items)
    paths = None if nests is None else workspace.nests(nests)
    given = None if model is None else workspace.model(model)
    counts = workspace.counts(logs, flags, by_day=True, by_user=True)
    console.describe(counts)
    cautions.about_log(counts)
    features = None if table is None else features_of(table, counts.items, str(items))
    revenues = None if table is None else _revenues(table, counts.items, str(items))
    if given is not None:
        require_matching(given, counts, str(model))
    aligned = None if paths is None else aligned_nests(paths, counts.items, str(nests))
    settings = replace(search.settings(seed), features=features)
    nested = None if aligned is None else fit_model(counts, "nested", FitSettings(seed), settings, aligned)[0]
    with console.progress("Fitting") as progress:
        settings = replace(settings, progress=progress)
        if given is None:
            predictor, found = fit_model(counts, "auto", FitSettings(seed), settings, aligned)
        else:
            predictor, found = given, find_nests(counts, settings)
    assert found is not None
    findings = gather(
        Evidence(counts, found, predictor, workspace.log_design(flags), features, revenues, nested)
    )
    workspace.write_bytes(render(findings))
    console.say(
        f"{headline(findings)}." + f" Open {workspace.output} in a browser." * (name not in ("", "-"))
    )


def _revenues(table: "Items", items: tuple[str, ...], source: str) -> "Floats | None":
    """The rest of the report is worth having without them."""
    from choicekit.tables.item_numbers import item_numbers

    try:
        return item_numbers(table, "revenue", items, source) if "revenue" in table.features.columns else None
    except InputError as error:
        warn(f"{error} Until then the report does not say what to stock.")
        return None
