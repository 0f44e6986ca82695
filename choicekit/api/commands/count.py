"""`count`: logs of any shape as one small table."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import polars as pl

from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.choices import CountBy, Engine
from choicekit.api.command import command
from choicekit.api.counting import count_logs, each_log
from choicekit.api.frames import source_name
from choicekit.api.unpooled import counts_to_write
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, name_some
from choicekit.tables.results.counts import counts_frames
from choicekit.tables.results.periods import period_frames


@command
def count(
    workspace: Workspace,
    log: Logs,
    *,
    by: CountBy | Sequence[CountBy] | None = None,
    engine: Engine = "local",
    master: str | None = None,
    **options: Unpack[LogArguments],
) -> pl.DataFrame:
    """Count logs of any shape into one small table.

    Counts add, and every function that takes a log takes such tables, so a nightly job need only count what is new.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape. A path may be a file, a pattern, a folder or a URL.
    by : {'day', 'user'} or a list of both, optional
        Split the counts by day, or into 64 buckets of users.
    engine : {'local', 'spark'}
        Where to count the files. Spark uses the active session, if there is one.
    master : str, optional
        Spark's master, if neither a session nor spark-submit sets it.

    Returns
    -------
    polars.DataFrame
        `arm,item,count`, with `time` and `user_bucket` if they were asked for. Sales have a row for each store,
        day and item on offer.

    Examples
    --------
    >>> counts = choicekit.count(pl.scan_csv("log.csv"), design="design.csv")
    """
    if master and engine != "spark":
        raise InputError(f"{argument('master')} is for Spark. Add {argument('engine', 'spark')}.")
    logs, splits = each_log(log), one_or_more(by)
    by_day, by_bucket = "day" in splits, "user" in splits
    read = partial(
        count_logs,
        workspace,
        logs,
        engine=engine,
        master=master,
        by_day=by_day,
        by_day_and_bucket=by_day,
        name_control=False,
    )
    counts, split = counts_to_write(read, logs, options, workspace.summary, by_day, by_bucket)
    if by_bucket and counts.periods and counts.periods.origin != "customers":
        raise InputError(
            f"sales are counted by store and day, and not by user. Leave out {argument('by', 'user')}."
        )
    for wanted, found, column in ((by_day, counts.days, "time"), (by_bucket, counts.buckets, "user")):
        if wanted and found is None:
            where = name_some(dict.fromkeys(source_name(part, "the log") for part in logs), 3)
            raise InputError(
                f"{argument('by')} needs a column {column!r} in {where}. "
                f"Name yours with {argument('column', {column: 'YOURS'})}."
            )
    frames = (
        counts_frames(counts, by_day, by_bucket)
        if split is None
        else (own.frame for own in period_frames(split))
    )
    table = workspace.deliver_table(frames)
    workspace.summary.describe(counts)
    return table
