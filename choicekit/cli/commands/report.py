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
        typer.Option(metavar="FILE", help="Features to describe nests by; revenue to advise on stock."),
    ] = None,
    nests: Annotated[
        str | None, typer.Option(metavar="FILE", help="Show these nests, not those found.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Predict with this model, and show its nests if it has any."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Write one self-contained page: the nests, how sure they are, and what to do next.

    Example: choicekit report log.csv --design design.csv --items items.csv -o report.html
    """
    from choicekit import cautions
    from choicekit.estimation import fit_given_nests
    from choicekit.nests.methods import METHODS
    from choicekit.nests.partition import Search
    from choicekit.report.findings import Evidence, gather, require_matching
    from choicekit.report.page import render
    from choicekit.report.wording import headline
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
    nested = None if paths is None else fit_given_nests(counts, paths, str(nests))
    with console.progress("Finding nests") as progress:
        found = METHODS["likelihood"].find(counts, replace(search.settings(seed), progress=progress))
    assert isinstance(found, Search)
    findings = gather(Evidence(counts, found, workspace.log_design(flags), features, revenues, nested, given))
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
