"""`willingness_to_pay`: what each attribute is worth in money."""

from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api.arguments import FileArguments
from choicekit.api.command import command
from choicekit.api.frames import FilePath
from choicekit.api.scenarios import money_column, with_attributes
from choicekit.api.workspace import Workspace
from choicekit.decisions.pricing import NOT_RANDOM
from choicekit.decisions.willingness import valued_terms, willingness
from choicekit.errors import InputError, argument, warn
from choicekit.errors import command as command_name
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.base import Model
from choicekit.tables.results.attributes import willingness_frame


@command
def willingness_to_pay(
    workspace: Workspace,
    model: Model | FilePath,
    *,
    attribute: str | None = None,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Say what one unit of each attribute, and each item beside the base, is worth in money.

    Parameters
    ----------
    model : Model or path
        A model with attributes, or its file.
    attribute : str, optional
        The column that is money, by default price.

    Returns
    -------
    polars.DataFrame
        `attribute,class,willingness_to_pay,willingness_to_pay_low,willingness_to_pay_high`. The rows with no `class`
        are for the median customer, and a latent-class model adds rows for each class.

    Examples
    --------
    >>> model = choicekit.fit("price_history.csv", "mnl", attribute=["price", "display"])
    >>> values = choicekit.willingness_to_pay(model)
    """
    loaded, summary = (
        with_attributes(workspace.model(model), command_name("willingness_to_pay")),
        workspace.summary,
    )
    column, utility = money_column(loaded, attribute), loaded.utility
    if not (shown := valued_terms(loaded, column)).any():
        raise InputError(
            f"the model has nothing but {column} to put a value on. Fit it with a further {argument('attribute')}."
        )
    values, classes = (
        willingness(loaded, column),
        loaded.class_names if isinstance(loaded, ClassAttributes) else (),
    )
    frame = willingness_frame(utility.names, shown, classes, values)
    table = workspace.deliver_table(frame)

    typical = frame.filter(pl.col("class").is_null()).drop("class")
    rows = [
        [name, *("" if own is None else f"{own:z.4g}" for own in figures)]
        for name, *figures in typical.iter_rows()
    ]
    summary.rows(["one unit of", f"is worth, in {column}", "from", "to"], rows)
    if len(loaded.tastes()[1]) > 1:
        summary.say("Customers differ, and these are the medians.")
    if loaded.draws and np.isnan(values[1]).any():
        warn(f"the effect of {column} may be 0, so a value may be anything. Such rows have no interval.")
    summary.say(NOT_RANDOM)
    return table
