"""`choicekit substitutes`"""

from typing import Annotated

import typer

from choicekit.cli.console import Console
from choicekit.cli.workspace import Workspace


def substitutes(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model file.")],
    workspace: Workspace,
    console: Console,
    remove: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Remove these together. Repeatable. By default, each item in turn."),
    ] = None,
) -> None:
    """Say where an item's customers go when it is removed.

    Writes removed,item,diversion: the part of the removed demand that goes to each item, or to (none), and its
    95% interval if the model was fitted.

    Example: choicekit substitutes model.json --remove tea,coffee
    """
    from choicekit import cautions
    from choicekit.cli.summaries.decisions import SubstitutesSummary
    from choicekit.decisions.substitutes import diversions, make_removals
    from choicekit.tables.ids import parse_id_list
    from choicekit.tables.results.decisions import diversion_frame

    loaded = workspace.model(model)
    removed = make_removals(loaded, [parse_id_list(text) for text in remove or ()])
    cautions.about_intervals(loaded)
    summary = SubstitutesSummary(loaded)
    parts = console.tracked(
        "Removing items", diversions(loaded, removed), len(loaded.draw_chunks(len(removed)))
    )
    workspace.write_table(diversion_frame(loaded, summary.note(part)) for part in parts)
    summary.tell(console)
