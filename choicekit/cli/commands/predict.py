"""`choicekit predict`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.cli.attributes import CasesFile
from choicekit.cli.flags import ModelFile, id_lists
from choicekit.cli.runner import Shell, subcommand
from choicekit.cli.scope import ScopeFlags


@subcommand(ScopeFlags)
def predict(
    shell: Shell,
    model: ModelFile,
    design: Annotated[str | None, typer.Option(metavar="FILE", help="Predict each of its arms.")] = None,
    offer: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Or this assortment. Repeatable. By default, all items."),
    ] = None,
    cases: CasesFile = None,
) -> None:
    """Give the choice probabilities of any assortment, with 95% intervals if the model was fitted.

    Example: choicekit predict model.json --offer tea,coffee
    """
    shell.run(api.predict, model, id_lists(offer), design=design, cases=cases)
