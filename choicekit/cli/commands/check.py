"""`choicekit check`"""

from choicekit import api
from choicekit.cli.flags import LogFiles, LogFlags
from choicekit.cli.runner import Shell, subcommand


@subcommand(LogFlags)
def check(shell: Shell, logs: LogFiles) -> None:
    """Check that an experiment is sound, and exit with 1 if it is not.

    Finds arms whose traffic departs from the design's, users seen in several arms, offered items with no sales,
    and drift between days. Writes check,status,subject,observed,expected,p_value,detail.

    Example: choicekit check log.parquet --design design.csv -o checks.csv
    """
    shell.run(api.check, logs)
