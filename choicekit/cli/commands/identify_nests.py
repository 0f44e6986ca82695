"""`choicekit identify-nests`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import DEFAULT_SEED, choices
from choicekit.cli.attributes import AttributeFlags
from choicekit.cli.flags import LogFlags, SearchFlags, Seed
from choicekit.cli.runner import Shell, subcommand


@subcommand(AttributeFlags, LogFlags, SearchFlags)
def identify_nests(
    shell: Shell,
    logs: Annotated[
        list[str] | None,
        typer.Argument(metavar="LOG", help="Choice logs of any shape, or - for stdin; features needs none."),
    ] = None,
    method: Annotated[
        choices.NestMethod,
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
        int, typer.Option(metavar="D", help="likelihood, exact: 3 allows nests in nests, and so on.")
    ] = 2,
    items: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Item features, to describe each nest by what it shares."),
    ] = None,
    clusters: Annotated[
        int | None, typer.Option(metavar="K", help="features: how many; 4 by default.")
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Find which items are close substitutes, and say how sure that is.

    Example: choicekit identify-nests boost.csv --evidence pairs.csv -o nests.csv
    """
    shell.run(
        api.identify_nests,
        logs,
        method=method,
        evidence=evidence,
        alpha=alpha,
        beta=beta,
        depth=depth,
        items=items,
        clusters=clusters,
        seed=seed,
    )
