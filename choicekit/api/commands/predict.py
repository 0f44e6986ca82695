"""`predict`: the choice probabilities of any assortment."""

import os
from itertools import compress
from typing import Unpack

import polars as pl

from choicekit.api import cautions, doubts
from choicekit.api.arguments import FileArguments, IdGroups, id_groups
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, is_table
from choicekit.api.scope import Within, about_absences, scoped
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, plural
from choicekit.models.base import Model
from choicekit.tables.results.models import design_of_assortments, prediction_frames


@command
def predict(
    workspace: Workspace,
    model: Model | FilePath,
    offer: IdGroups | Data | None = None,
    *,
    design: Data | None = None,
    store: str | None = None,
    within: Within | None = None,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Give the choice probabilities of any assortment, with 95% intervals if the model was fitted.

    Parameters
    ----------
    model : Model or path
        A model, or its file.
    offer : list of str, or list of such lists, optional
        The items of one assortment, or of several. By default, all the items. A table here is taken as `design`.
    design : path or table, optional
        Predict each of its arms, in place of `offer`.
    store : str, optional
        Answer for this store, and not for the whole chain.
    within : dict, optional
        The same for another column that the model was fitted within, as in ``{"region": "north"}``.

    Returns
    -------
    polars.DataFrame
        `arm,item,probability,probability_low,probability_high`. The item ``(none)`` is choosing nothing.

    Examples
    --------
    >>> shares = choicekit.predict("truth.json", ["latte", "chai"])
    """
    if design is not None and offer is not None:
        raise InputError(
            f"give either {argument('design', metavar='FILE')} or {argument('offer', metavar='A,B')}, not both."
        )
    if is_table(offer) or isinstance(offer, os.PathLike):
        design, offer = offer, None  # type: ignore[assignment]
    summary = workspace.summary
    loaded = scoped(workspace.model(model), store, within, summary)
    if design is not None:
        arms = workspace.design(design)
    else:
        # An empty list is an empty assortment, which is refused, and not the default.
        arms = design_of_assortments(loaded, [] if offer is None else id_groups(offer) or [[]])  # type: ignore[arg-type]
    cautions.about_intervals(loaded)
    chunks = len(loaded.draw_chunks(len(arms.arms)))
    table = workspace.deliver_table(summary.tracked("Predicting", prediction_frames(loaded, arms), chunks))
    doubts.about_predictions(loaded, arms)
    always = set(compress(arms.items, (~arms.offered).sum(axis=0) == 0))
    about_absences(loaded, [item not in always for item in loaded.items])
    outside = "with an outside option" if loaded.outside else "with no outside option"
    summary.say(f"Predicted {plural(len(arms.arms), 'assortment')} from the {loaded.kind} model {outside}.")
    return table
