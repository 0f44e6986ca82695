"""`choicekit identify-nests`"""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import SearchFlags, Seed
from choicekit.cli.workspace import LogFlags, Workspace
from choicekit.errors import InputError
from choicekit.names import DEFAULT_SEED


def identify_nests(
    workspace: Workspace,
    flags: LogFlags,
    search: SearchFlags,
    console: Console,
    logs: Annotated[
        list[str] | None,
        typer.Argument(metavar="LOG", help="Choice logs of any shape, or - for stdin; features needs none."),
    ] = None,
    method: Annotated[
        Literal["likelihood", "tests", "exact", "finite-sample", "benson", "benson-greedy", "features"],
        typer.Option(
            help="Our search; the paper's Algorithms 3 and 4; its Algorithms 1 and 2, for exact shares or with its "
            "finite-sample rule; the tests of Benson, Kumar and Tomkins; or k-means on --items."
        ),
    ] = "likelihood",
    evidence: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write each pair's chance of being close substitutes."),
    ] = None,
    alpha: Annotated[
        float | None,
        typer.Option(metavar="P", help="tests, benson, finite-sample: the chance of error; 0.05 by default."),
    ] = None,
    beta: Annotated[
        float | None,
        typer.Option(metavar="P", help="tests: the p-value above which there is no boost; 1 - alpha."),
    ] = None,
    depth: Annotated[
        int,
        typer.Option(
            min=2, max=20, metavar="D", help="likelihood, exact: 3 allows nests in nests, and so on."
        ),
    ] = 2,
    items: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Item features, to describe each nest by what it shares."),
    ] = None,
    clusters: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="features: how many; 4 by default.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Find which items are close substitutes, and say how sure that is.

    Example: choicekit identify-nests boost.csv --evidence pairs.csv -o nests.csv
    """
    import numpy as np

    from choicekit import cautions
    from choicekit.auto import fit_auto
    from choicekit.cli.summaries.found import summarise_found
    from choicekit.counts import Counts
    from choicekit.decisions.closeness import closeness
    from choicekit.nests.description import describe_nests
    from choicekit.nests.methods import checked_method
    from choicekit.nests.partition import Search
    from choicekit.tables.features import features_of
    from choicekit.tables.results.nests import evidence_frames, nests_frame

    tree_depth = depth if depth > 2 else None
    settings = replace(search.settings(seed), alpha=alpha, beta=beta, depth=tree_depth, clusters=clusters)
    chosen = checked_method(method, settings)
    if evidence is not None and tree_depth:
        raise InputError("--evidence is for ordinary nests; it does not go with a --depth above 2.")
    table = None if items is None else workspace.items(items)
    if logs:
        counts = workspace.counts(logs, flags)
        console.describe(counts)
        cautions.about_log(counts)
    elif method == "features" and table is not None:
        counts = Counts(
            table.names, (), np.zeros((0, len(table.names)), bool), np.zeros((0, len(table.names) + 1))
        )
    else:
        raise InputError("give a LOG, or - for stdin. Only --method features, with --items FILE, needs none.")
    features = None if table is None else features_of(table, counts.items, str(items))
    with console.progress("Finding nests") as progress:
        found = chosen.find(counts, replace(settings, progress=progress, features=features))
    descriptions = None if features is None else describe_nests(found, features)
    if evidence is not None:
        pairs = found.evidence
        if isinstance(found, Search) and found.misfit:
            with console.progress("Weighing pairs") as progress:
                pairs = closeness(fit_auto(counts, found, seed, progress=progress), found.constraints)
        workspace.write_table(evidence_frames(counts.items, pairs), evidence)
    workspace.write_table(nests_frame(counts.items, found, descriptions))
    summarise_found(counts, found, descriptions, console)
