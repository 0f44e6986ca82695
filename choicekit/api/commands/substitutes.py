"""`substitutes`: where an item's customers go when it is removed."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import cautions, doubts
from choicekit.api.arguments import FileArguments, IdGroups, id_groups
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath
from choicekit.api.scenarios import situated
from choicekit.api.scope import Within, about_absences, carried, scoped
from choicekit.api.workspace import Workspace
from choicekit.decisions.substitutes import Diversion, diversions, make_removals
from choicekit.models.base import Model
from choicekit.tables.results.decisions import diversion_frame, removal_names

_SUBSTITUTES_NAMED = 3


@command
def substitutes(
    workspace: Workspace,
    model: Model | FilePath,
    remove: IdGroups | None = None,
    *,
    cases: Data | None = None,
    store: str | None = None,
    within: Within | None = None,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Say where an item's customers go when it is removed from the full assortment.

    Parameters
    ----------
    model : Model or path
        A model, or its file.
    remove : list of str, or list of such lists, optional
        Items to remove together, or several such groups. By default each item is removed in turn.
    cases : path or table, optional
        For a model with attributes: a log, or scenarios such as `item,price`. The answer is for all of them together.
    store : str, optional
        Answer for this store, and not for the whole chain.
    within : dict, optional
        The same for another column that the model was fitted within, as in ``{"region": "north"}``.

    Returns
    -------
    polars.DataFrame
        `removed,item,diversion,diversion_low,diversion_high`. The diversion is the part of the removed demand that goes
        to the item, or to ``(none)``. It has a 95% interval if the model was fitted.

    Examples
    --------
    >>> diversions = choicekit.substitutes("truth.json", ["latte"])
    """
    summary = workspace.summary
    loaded = situated(workspace, scoped(workspace.model(model), store, within, summary), cases)
    removed = make_removals(loaded, [] if remove is None else id_groups(remove) or [[]])
    removed = removed[carried(loaded)] if remove is None else removed
    cautions.about_intervals(loaded)
    rows: list[list[str]] = []

    def frames() -> Iterator[pl.DataFrame]:
        chunks = len(loaded.draw_chunks(len(removed)))
        for part in summary.tracked("Removing items", diversions(loaded, removed), chunks):
            rows.extend(_main_destinations(loaded, part))
            yield diversion_frame(loaded, part)

    table = workspace.deliver_table(frames())
    summary.rows(["removed", "its customers go most to", *["lost"] * loaded.outside], rows)
    doubts.about_diversions(loaded, removed)
    about_absences(loaded, removed.sum(axis=0) > 0)
    if not loaded.outside:
        summary.say("The model has no outside option, so every customer takes another item.")
    if not loaded.draws:
        summary.say(f"This {loaded.kind} model has no draws, so there are no intervals.")
    return table


def _main_destinations(model: Model, found: Diversion) -> Iterator[list[str]]:
    for name, ratios in zip(removal_names(model.items, found.removed), found.ratio, strict=True):
        if not np.isnan(ratios).any():
            top = np.argsort(-ratios[:-1], kind="stable")[:_SUBSTITUTES_NAMED]
            named = ", ".join(f"{model.items[item]} {ratios[item]:.0%}" for item in top if ratios[item] > 0)
            yield [name, named, *[f"{ratios[-1]:.0%}"] * model.outside]
