"""`elasticities`: how each item's sales respond to the price of each."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import FileArguments
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath
from choicekit.api.scenarios import number_column, scenarios_of, with_attributes
from choicekit.api.scope import Within, scoped
from choicekit.api.workspace import Workspace
from choicekit.arrays import Floats
from choicekit.decisions.elasticities import elasticities_of, elasticities_with_margins
from choicekit.decisions.pricing import NOT_RANDOM
from choicekit.errors import command as command_name
from choicekit.models.base import Model
from choicekit.names import OUTSIDE
from choicekit.tables.results.attributes import elasticity_frame


@command
def elasticities(
    workspace: Workspace,
    model: Model | FilePath,
    *,
    cases: Data | None = None,
    attribute: str | None = None,
    store: str | None = None,
    within: Within | None = None,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Say by what percentage each item's sales move when one item's price, or other attribute, rises by 1%.

    Parameters
    ----------
    model : Model or path
        A model with attributes, or its file.
    cases : path or table, optional
        A log, or scenarios. The elasticities are those of their total sales. By default every item is on offer, with
        its typical attributes.
    attribute : str, optional
        The column that changes, by default price.
    store : str, optional
        Answer for this store, and not for the whole chain.
    within : dict, optional
        The same for another column of text, as in ``{"region": "north"}``.

    Returns
    -------
    polars.DataFrame
        `item,changed,elasticity,elasticity_low,elasticity_high`. The item ``(none)`` is choosing nothing.

    Examples
    --------
    >>> model = choicekit.fit("price_history.csv", "mnl", attribute=["price", "display"])
    >>> table = choicekit.elasticities(model, cases="prices.csv")
    """
    summary = workspace.summary
    loaded = with_attributes(
        scoped(workspace.model(model), store, within, summary), command_name("elasticities")
    )
    column = number_column(loaded, attribute)
    population = loaded.population_of(scenarios_of(workspace, loaded, cases))
    values, margins = elasticities_with_margins(loaded, population, column)
    table = workspace.deliver_table(elasticity_frame(loaded.items, values, margins))

    rows = [
        _row(loaded.items, item, values, margins)
        for item in np.flatnonzero(~np.isnan(values.diagonal())).tolist()
    ]
    summary.rows([f"{column} of", "own elasticity", "95% interval", "moves most"], rows)
    doubts.about_answers(
        loaded,
        "the elasticity of",
        [([*loaded.items, OUTSIDE], lambda other: elasticities_of(other, population, column))],  # type: ignore[arg-type]
        loaded.items,
        "z.2f",
    )
    if not loaded.outside:
        summary.say("The model has no outside option, so these are elasticities of the shares among buyers.")
    if any(term.is_price and term.column == column for term in loaded.utility.terms):
        summary.say(NOT_RANDOM)
    return table


def _row(items: Sequence[str], item: int, values: Floats, margins: Floats) -> list[str]:
    """An item's own elasticity, and the other item whose sales its change moves most."""
    own, half, moved = values[item, item], margins[item, item], ""
    if others := {
        name: value
        for name, value in zip(items, values[:, item], strict=False)
        if name != items[item] and not np.isnan(value)
    }:
        most = max(others, key=lambda name: round(abs(others[name]), 9))
        is_even = len(others) > 1 and np.ptp(list(others.values())) < 1e-9
        moved = f"{'all alike' if is_even else most}, {others[most]:+z.2f}"
    return [items[item], f"{own:z.2f}", f"{own - half:z.2f} to {own + half:z.2f}" if half >= 0 else "", moved]
