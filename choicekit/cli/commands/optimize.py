"""`choicekit optimize`"""

from typing import Annotated

import typer

from choicekit.cli.console import Console
from choicekit.cli.workspace import Workspace
from choicekit.errors import name_some, warn


def optimize(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model file.")],
    workspace: Workspace,
    console: Console,
    items: Annotated[str, typer.Option(metavar="FILE", help="item,revenue: what one sale earns.")],
    max_size: Annotated[int | None, typer.Option(min=1, metavar="N", help="Offer at most this many.")] = None,
    keep: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Always offer these.")] = None,
    drop: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Never offer these.")] = None,
    summary: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write the gain, its risk and the buyers, as metric,value."),
    ] = None,
) -> None:
    """Find the assortment with the most expected revenue. For an auto model it weighs the risk too.

    Writes item,probability,revenue for the items to offer. The summary gives the gain over offering everything,
    the chance of a loss, and the change in buyers.

    Example: choicekit optimize model.json --items items.csv --max-size 8 --keep coffee
    """
    from choicekit import cautions
    from choicekit.cli.summaries.decisions import summarise_assortment
    from choicekit.decisions.assortment import best_assortment, make_problem
    from choicekit.decisions.gain import gains_of
    from choicekit.tables.ids import parse_id_list
    from choicekit.tables.item_numbers import item_numbers
    from choicekit.tables.results.decisions import assortment_frame, gain_frame

    loaded, table = workspace.model(model), workspace.items(items)
    kept, dropped = ([name for text in texts or () for name in parse_id_list(text)] for texts in (keep, drop))
    revenues = item_numbers(table, "revenue", loaded.items, items, excused=dropped)
    if unknown := sorted(set(table.names) - set(loaded.items)):
        warn(f"the model does not know {name_some(unknown)} of {items}, so it cannot offer them.")
    with console.progress("Searching") as progress:
        best = best_assortment(
            loaded, make_problem(loaded.items, revenues, max_size, kept, dropped), progress
        )
    workspace.write_table(assortment_frame(loaded, best.offered, revenues))
    (gain,) = gains_of(loaded, revenues, best.offered[None])
    if summary is not None:
        workspace.write_table(gain_frame(loaded, best, gain), summary)
    cautions.about_intervals(loaded)
    summarise_assortment(loaded, revenues, best, gain, console)
