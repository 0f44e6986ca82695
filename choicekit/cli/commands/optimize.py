"""`choicekit optimize`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.cli.attributes import CasesFile
from choicekit.cli.flags import ModelFile, all_ids
from choicekit.cli.runner import Shell, subcommand
from choicekit.cli.scope import ScopeFlags


@subcommand(ScopeFlags)
def optimize(
    shell: Shell,
    model: ModelFile,
    items: Annotated[str, typer.Option(metavar="FILE", help="item,revenue: what one sale earns.")],
    max_size: Annotated[int | None, typer.Option(metavar="N", help="Offer at most this many.")] = None,
    keep: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Always offer these.")] = None,
    drop: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Never offer these.")] = None,
    summary: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write the gain, its risk and the buyers, as metric,value."),
    ] = None,
    cases: CasesFile = None,
) -> None:
    """Find the assortment with the most expected revenue. For an auto model it weighs the risk too.

    Writes item,probability,revenue for the items to offer. The summary gives the gain over offering everything,
    the chance of a loss, and the change in buyers.

    Example: choicekit optimize model.json --items items.csv --max-size 8 --keep coffee
    """
    shell.run(
        api.optimize,
        model,
        items,
        max_size=max_size,
        keep=all_ids(keep),
        drop=all_ids(drop),
        summary=summary,
        cases=cases,
    )
