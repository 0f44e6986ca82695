"""`count`: logs of any shape as one small table."""

from collections.abc import Iterator, Sequence
from typing import Unpack

import polars as pl

from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.choices import CountBy, Engine
from choicekit.api.command import command
from choicekit.api.counting import count_logs, each_log
from choicekit.api.frames import source_name
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, name_some
from choicekit.logs.factors import column_of
from choicekit.periods import DAY, uneven
from choicekit.tables.results.counts import counts_frames
from choicekit.tables.results.periods import period_frames, split_by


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
    counts = count_logs(
        workspace,
        logs,
        options,
        engine,
        master,
        by_day=by_day,
        by_day_and_bucket=by_day,
        by_period_and_bucket=True,
        name_control=False,
    )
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
    table = workspace.deliver_table(_frames(counts, by_day, by_bucket, workspace.summary))
    workspace.summary.describe(counts)
    return table


def _frames(counts: Counts, by_day: bool, by_bucket: bool, summary: Summary) -> Iterator[pl.DataFrame]:
    """Sales keep all their periods. Other logs keep the factors asked for, and those that pooling would bias."""
    if (periods := counts.periods) is None:
        return counts_frames(counts, by_day, by_bucket)
    if periods.origin == "customers":
        kept = {*(periods.within or ()), *[DAY] * by_day}
        for name in (name for name in periods.factors if name not in kept and _is_uneven(counts, name)):
            kept.add(name)
            summary.say(
                f"Kept the column {column_of(name)!r}, as the split over the arms differs from {name} to {name}."
            )
        is_plain = kept <= {*[DAY] * by_day} and not periods.within and periods.outside_share is None
        if is_plain or not kept <= periods.factors.keys():
            return counts_frames(counts, by_day, by_bucket)
        counts = split_by(counts, kept, by_bucket)
    return (piece.frame for piece in period_frames(counts))


def _is_uneven(counts: Counts, factor: str) -> bool:
    assert counts.periods is not None
    if not uneven(counts.periods, factor, counts.design_effect):
        return False
    from choicekit.models.dispersion import design_effect  # slow to load, and it can only be larger

    return uneven(counts.periods, factor, design_effect(counts))
