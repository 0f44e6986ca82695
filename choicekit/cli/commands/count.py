"""`choicekit count`"""

from typing import Annotated

import typer

from choicekit import api
from choicekit.api import choices
from choicekit.cli.flags import LogFiles, LogFlags
from choicekit.cli.runner import Shell, subcommand


@subcommand(LogFlags)
def count(
    shell: Shell,
    logs: LogFiles,
    by: Annotated[
        list[choices.CountBy] | None,
        typer.Option(help="Split the counts by day, or into 64 buckets of users. Repeat it for both."),
    ] = None,
    engine: Annotated[choices.Engine, typer.Option(help="Where to count.")] = "local",
    master: Annotated[
        str | None, typer.Option(help="Spark's master, if spark-submit does not set it.", metavar="URL")
    ] = None,
) -> None:
    """Count logs of any shape into one small table: arm,item,count.

    Counts add, and every command that takes a log takes count files. So a nightly job can count only what is new.

    Example: choicekit count logs/2024-03-31/ --design design.csv --by day -o counts/2024-03-31.csv
    """
    shell.run(api.count, logs, by=by, engine=engine, master=master)
