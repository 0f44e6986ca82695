"""`schedule`: give an arm to each store on each day."""

from datetime import date
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api.arguments import FileArguments
from choicekit.api.chains import Stores, stores_and_days
from choicekit.api.command import command
from choicekit.api.frames import Data
from choicekit.api.summaries.schedule import describe_schedule
from choicekit.api.workspace import Workspace
from choicekit.designs.schedule import make_schedule
from choicekit.errors import InputError, argument
from choicekit.limits import Limit
from choicekit.names import DEFAULT_SEED
from choicekit.tables.schedules import Schedule, schedule_frame

_SIZE = Limit(10_000_000, "arms times stores, or arms times days", "Use a design with fewer arms.")


@command
def schedule(
    workspace: Workspace,
    design: Data,
    stores: Stores,
    *,
    start: str | date,
    days: int,
    min_run: int = 1,
    seed: int = DEFAULT_SEED,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Give each store an arm for each day, balanced over stores, dates and weekdays.

    Parameters
    ----------
    design : path or table
        The arms, as `arm,item`. The store-days follow its `traffic`, if it has that column.
    stores : path, table, list of str or int
        A table with a `store` column, the ids themselves, or how many stores to number.
    start : str or date
        The first day, such as ``"2025-03-03"``.
    days : int
        How many days the experiment lasts.
    min_run : int
        A store keeps each arm for at least so many days.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    polars.DataFrame
        `store,time,arm`, a row for each store and day. The detail `allocation` has each arm's `store_days`, their
        `share`, the design's `traffic`, and the fewest and most that it has `in_a_store`, `on_a_date` and
        `on_a_weekday`.

    Examples
    --------
    >>> days = choicekit.schedule("design.csv", ["north", "south", "mall"], start="2025-03-03", days=28)
    """
    if min_run > days:
        raise InputError(
            f"{argument('min_run', min_run)} is longer than {argument('days', days)}. Shorten the run, or add days."
        )
    arms = workspace.design(design)
    names, dates = stores_and_days(workspace, stores, start, days)
    _SIZE.check(len(arms.arms) * max(len(names), days), "the schedule")
    made = Schedule(
        names, dates, make_schedule(arms.shares, len(names), days, min_run, np.random.default_rng(seed))
    )
    table = workspace.deliver_table(schedule_frame(made, arms.arms))
    describe_schedule(workspace.summary, made, arms, min_run)
    return table
