"""`choicekit boost`"""

from choicekit import api
from choicekit.cli.flags import LogFiles, LogFlags
from choicekit.cli.runner import Shell, subcommand


@subcommand(LogFlags)
def boost(shell: Shell, logs: LogFiles) -> None:
    """Count a log, and give each item's boost: its share in an arm over its share in the control.

    The output is itself a log, so later commands need not read the big file again.

    Example: choicekit boost log.parquet --design design.csv -o boost.csv
    """
    shell.run(api.boost, logs)
