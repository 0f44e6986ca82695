"""`choicekit predict`"""

from typing import Annotated

import typer

from choicekit.cli.console import Console
from choicekit.cli.workspace import Workspace
from choicekit.errors import InputError, plural


def predict(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model file.")],
    workspace: Workspace,
    console: Console,
    design: Annotated[str | None, typer.Option(metavar="FILE", help="Predict each of its arms.")] = None,
    offer: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Or this assortment. Repeatable. By default, all items."),
    ] = None,
) -> None:
    """Give the choice probabilities of any assortment, with 95% intervals if the model was fitted.

    Example: choicekit predict model.json --offer tea,coffee
    """
    from choicekit import cautions
    from choicekit.tables.ids import parse_id_list
    from choicekit.tables.results.models import offers_design, prediction_frames

    if design is not None and offer:
        raise InputError("give either --design FILE or --offer A,B, not both.")
    loaded = workspace.model(model)
    arms = (
        workspace.design(design) if design else offers_design(loaded, [parse_id_list(o) for o in offer or ()])
    )
    cautions.about_intervals(loaded)
    chunks = len(loaded.draw_chunks(len(arms.arms)))
    workspace.write_table(console.tracked("Predicting", prediction_frames(loaded, arms), chunks))
    outside = "with an outside option" if loaded.outside else "with no outside option"
    console.say(f"Predicted {plural(len(arms.arms), 'assortment')} from the {loaded.kind} model {outside}.")
