"""`choicekit identify-nests`"""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import SearchFlags, Seed
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace
from choicekit.names import DEFAULT_SEED


def identify_nests(
    logs: LogFiles,
    workspace: Workspace,
    flags: LogFlags,
    search: SearchFlags,
    console: Console,
    method: Annotated[
        Literal["likelihood", "tests", "exact"],
        typer.Option(
            help="Our search; the paper's Algorithms 3 and 4; or its Algorithms 1 and 2, for exact shares."
        ),
    ] = "likelihood",
    evidence: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write each pair's evidence of sharing a nest.")
    ] = None,
    alpha: Annotated[
        float | None, typer.Option(metavar="P", help="tests: their level; 0.05 by default.")
    ] = None,
    beta: Annotated[
        float | None,
        typer.Option(metavar="P", help="tests: the p-value above which there is no boost; 1 - alpha."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Find which items are close substitutes, and say how sure that is.

    Example: choicekit identify-nests boost.csv --evidence pairs.csv -o nests.csv
    """
    from choicekit import cautions
    from choicekit.cli.summaries.nests import summarise_model_check, summarise_nests
    from choicekit.nests.methods import checked_method
    from choicekit.nests.partition import Search
    from choicekit.tables.results.nests import evidence_frames, nests_frame

    settings = replace(search.settings(seed), alpha=alpha, beta=beta)
    chosen = checked_method(method, settings)
    counts = workspace.counts(logs, flags)
    console.describe(counts)
    cautions.about_log(counts)
    with console.progress("Finding nests") as progress:
        found = chosen.find(counts, replace(settings, progress=progress))
    if evidence is not None:
        workspace.write_table(evidence_frames(counts.items, found.evidence), evidence)
    workspace.write_table(nests_frame(counts.items, found))

    summarise_nests(counts, found, console)
    if isinstance(found, Search):
        summarise_model_check(found.model, counts, console)
