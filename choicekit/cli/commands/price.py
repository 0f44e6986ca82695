"""`choicekit price`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.cli.attributes import MoneyColumn
from choicekit.cli.flags import ModelFile, all_ids
from choicekit.cli.runner import Shell, subcommand
from choicekit.cli.scope import ScopeFlags


@subcommand(ScopeFlags)
def price(
    shell: Shell,
    model: ModelFile,
    items: Annotated[
        str,
        typer.Option(
            metavar="FILE",
            help="item,price,cost; perhaps min_price,max_price. No cost marks another firm's item.",
        ),
    ],
    attribute: MoneyColumn = None,
    keep: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Leave the prices of these.")] = None,
    extrapolate: Annotated[
        bool, typer.Option("--extrapolate", help="Allow prices beyond those that the log had.")
    ] = False,
    summary: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write the gain, its risk and the buyers, as metric,value."),
    ] = None,
) -> None:
    """Find the prices with the most expected profit, within those that the log had.

    Writes item,price,probability,profit, and then a 95% interval for each. The profit is per customer.

    Example: choicekit price model.json --items items.csv --keep milk
    """
    shell.run(
        api.price,
        model,
        items,
        attribute=attribute,
        keep=all_ids(keep),
        extrapolate=extrapolate,
        summary=summary,
    )
