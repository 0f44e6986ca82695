"""`choicekit substitutes`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.cli.attributes import CasesFile
from choicekit.cli.flags import ModelFile, id_lists
from choicekit.cli.runner import Shell, subcommand
from choicekit.cli.scope import ScopeFlags


@subcommand(ScopeFlags)
def substitutes(
    shell: Shell,
    model: ModelFile,
    remove: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Remove these together. Repeatable. By default, each item in turn."),
    ] = None,
    cases: CasesFile = None,
) -> None:
    """Say where an item's customers go when it is removed.

    Writes removed,item,diversion: the part of the removed demand that goes to each item, or to (none), and its
    95% interval if the model was fitted.

    Example: choicekit substitutes model.json --remove tea,coffee
    """
    shell.run(api.substitutes, model, id_lists(remove), cases=cases)
