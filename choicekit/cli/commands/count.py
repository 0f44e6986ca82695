from dataclasses import replace
from enum import StrEnum
from typing import Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace
from choicekit.errors import InputError, name_some


class Split(StrEnum):
    day = "day"
    user = "user"


def count(
    logs: LogFiles,
    flags: LogFlags,
    files: Workspace,
    console: Console,
    by: Annotated[
        list[Split] | None,
        typer.Option(help="Split the counts by day, or into 64 buckets of users. Repeat it for both."),
    ] = None,
    engine: Annotated[Literal["local", "spark"], typer.Option(help="Where to count.")] = "local",
    master: Annotated[
        str | None, typer.Option(help="Spark's master, if spark-submit does not set it.", metavar="URL")
    ] = None,
) -> None:
    """Count logs of any shape into one small table: arm,item,count.

    Counts add, and every command that takes a log takes count files. So a nightly job can count only what is new.

    Example: choicekit count logs/2024-03-31/ --design design.csv --by day -o counts/2024-03-31.csv
    """
    from choicekit.tables.results.counts import counts_frames

    if master and engine != "spark":
        raise InputError("--master is for Spark. Add --engine spark.")
    by_day, by_bucket = (split in (by or ()) for split in Split)
    options = flags.options(files.log_design(flags))
    options = replace(options, by_day=by_day, by_day_and_bucket=by_day and by_bucket, name_control=False)
    counts = files.tally(logs, options, flags.rejects, engine, master).counts()
    for wanted, found, column in ((by_day, counts.days, "time"), (by_bucket, counts.buckets, "user")):
        if wanted and found is None:
            raise InputError(
                f"--by needs a column {column!r} in {name_some(logs, 3)}. Name yours with --column {column}=YOURS."
            )
    files.write_table(counts_frames(counts, by_day, by_bucket))
    console.describe(counts)
