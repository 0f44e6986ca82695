"""`check`: is the experiment sound?"""

from typing import Unpack

import polars as pl

from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.command import command
from choicekit.api.counting import count_logs, design_of
from choicekit.api.workspace import Workspace
from choicekit.errors import name_some, plural, warn
from choicekit.evaluation.shop_checks import check_log
from choicekit.files.output import STDOUT
from choicekit.models.within.arrange import panel_of
from choicekit.tables.results.checks import checks_frame


@command
def check(workspace: Workspace, log: Logs, **options: Unpack[LogArguments]) -> pl.DataFrame:
    """Check that an experiment is sound.

    It looks for arms whose traffic departs from the design's, users seen in several arms, offered items with no sales,
    and drift between days. It also finds customers who were shown another arm's items, a share who chose nothing that
    is the same everywhere, and files that hold the same rows. A finding gives a warning, and sets `Result.finding`.
    In a log of sales it looks for items on record as in stock that did not sell, and for unusual days.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape. Two of the checks need a `user` and a `time` column.

    Returns
    -------
    polars.DataFrame
        `check,status,subject,observed,expected,p_value,detail`. The status is ok, finding or skipped.

    Examples
    --------
    >>> findings = choicekit.check("log.csv", design="design.csv").filter(status="finding")
    """
    counts, summary = count_logs(workspace, log, options, by_day=True, by_user=True), workspace.summary
    is_sales = counts.periods is not None and counts.periods.origin != "customers"
    panel = panel_of(counts, options.get("design") is not None) if is_sales else None
    results = check_log(counts, design_of(workspace, options), panel)
    table = workspace.deliver_table(checks_frame(results))

    summary.describe(counts)
    if workspace.destination not in (STDOUT, "/dev/stdout"):  # else the reader has it already
        rows = [[result.check, result.status, result.subject or "", result.detail] for result in results]
        summary.rows(["check", "status", "subject", "detail"], rows)
    if findings := [result for result in results if result.status == "finding"]:
        names = dict.fromkeys(f"{f.check} ({f.subject})" if f.subject else f.check for f in findings)
        warn(f"{plural(len(findings), 'finding')}: {name_some(names)}.")
        summary.finding = True
    return table
