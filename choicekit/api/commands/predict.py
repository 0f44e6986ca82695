"""`predict`: the choice probabilities of any assortment."""

import os
from itertools import compress
from typing import Unpack

import polars as pl

from choicekit.api import cautions, doubts
from choicekit.api.arguments import FileArguments, IdGroups, id_groups
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, is_table
from choicekit.api.scenarios import scenarios_of, situated, with_attributes
from choicekit.api.scope import Within, about_absences, scoped
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, plural
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.tables.results.attributes import scenario_frame
from choicekit.tables.results.models import design_of_assortments, prediction_frames

_ROWS_AT_ONCE = 2**15


@command
def predict(
    workspace: Workspace,
    model: Model | FilePath,
    offer: IdGroups | Data | None = None,
    *,
    design: Data | None = None,
    cases: Data | None = None,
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
    cases : path or table, optional
        For a model with attributes: predict each case of a log or of scenarios, such as `case,item,price`.
    store : str, optional
        Answer for this store, and not for the whole chain.
    within : dict, optional
        The same for another column that the model was fitted within, as in ``{"region": "north"}``.

    Returns
    -------
    polars.DataFrame
        `arm,item,probability,probability_low,probability_high`. The item ``(none)`` is choosing nothing. With
        `cases`, the first column is `case`.

    Examples
    --------
    >>> shares = choicekit.predict("truth.json", ["latte", "chai"])
    """
    given = {
        argument("design", metavar="FILE"): design,
        argument("offer", metavar="A,B"): offer,
        argument("cases", metavar="FILE"): cases,
    }
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise InputError(f"give either {named[0]} or {named[1]}, not both.")
    if is_table(offer) or isinstance(offer, os.PathLike):
        design, offer = offer, None  # type: ignore[assignment]
    summary = workspace.summary
    loaded = scoped(workspace.model(model), store, within, summary)
    if cases is not None:
        return _for_cases(workspace, with_attributes(loaded, argument("cases")), cases)
    loaded = situated(workspace, loaded, None)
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


def _for_cases(workspace: Workspace, model: AttributeModel, cases: Data) -> pl.DataFrame:
    scenarios, summary = scenarios_of(workspace, model, cases), workspace.summary
    blocks = list(scenarios.blocks(_ROWS_AT_ONCE))
    table = workspace.deliver_table(
        summary.tracked("Predicting", (scenario_frame(model, own) for own in blocks), len(blocks))
    )
    outside = "with an outside option" if model.outside else "with no outside option"
    summary.say(f"Predicted {plural(len(scenarios), 'case')} from the {model.kind} model {outside}.")
    return table
