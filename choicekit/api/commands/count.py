"""`count`: logs of any shape as one small table."""

from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import polars as pl

from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.choices import CountBy, Engine
from choicekit.api.command import command
from choicekit.api.counting import can_be_read_again, count_logs, each_log
from choicekit.api.frames import source_name
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, name_some, silenced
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

    def read(arguments: LogArguments, **breakdowns: Any) -> Counts:
        breakdowns |= {"by_day": by_day, "by_day_and_bucket": by_day, "name_control": False}
        return count_logs(workspace, logs, arguments, engine, master, **breakdowns)

    # Splitting users by store and day is slow and seldom needed, so it waits for a second pass if there can be one.
    at_once = bool(one_or_more(options.get("within"))) or not all(map(can_be_read_again, logs))
    counts = read(options, by_period_and_bucket=at_once)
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
    frames: Iterator[pl.DataFrame]
    if (periods := counts.periods) and periods.origin != "customers":
        frames = (piece.frame for piece in period_frames(counts))
    elif periods and (kept := _kept_factors(counts, by_day, workspace.summary)) is not None:
        if counts.buckets and kept and not at_once:
            with silenced():
                counts = read(
                    options | {"rejects": None}, by_period_and_bucket=True, only_factors=tuple(kept)
                )
        frames = (piece.frame for piece in period_frames(split_by(counts, kept, by_bucket)))
    else:
        frames = counts_frames(counts, by_day, by_bucket)
    table = workspace.deliver_table(frames)
    workspace.summary.describe(counts)
    return table


def _kept_factors(counts: Counts, by_day: bool, summary: Summary) -> list[str] | None:
    """Those that were asked for, and those that pooling would bias. None if the plain table says all there is."""
    periods = counts.periods
    assert periods is not None
    asked = {*(periods.within or ()), *[DAY] * by_day}
    if not asked <= periods.factors.keys():
        return None
    unasked = [name for name in periods.factors if name not in asked and _is_uneven(counts, name)]
    for name in unasked:
        summary.say(
            f"Kept the column {column_of(name)!r}, as the split over the arms differs from {name} to {name}."
        )
    return [*asked, *unasked] if unasked or periods.within or periods.outside_share else None


def _is_uneven(counts: Counts, factor: str) -> bool:
    assert counts.periods is not None
    if not uneven(counts.periods, factor, counts.design_effect):
        return False
    from choicekit.models.dispersion import design_effect  # slow to load, and it can only be larger

    return uneven(counts.periods, factor, design_effect(counts))
