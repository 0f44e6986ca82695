import typer

from choicekit.cli.console import Console, complain
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace
from choicekit.errors import name_some, plural


def check(logs: LogFiles, flags: LogFlags, files: Workspace, console: Console) -> None:
    """Check that an experiment is sound, and exit with 1 if it is not.

    Finds arms whose traffic departs from the design's, users seen in several arms, offered items with no sales,
    and drift between days. Writes check,status,subject,observed,expected,p_value,detail.

    Example: choicekit check log.parquet --design design.csv -o checks.csv
    """
    from choicekit.evaluation.checks import check_experiment
    from choicekit.tables.results.checks import checks_frame

    counts = files.counts(logs, flags, by_day=True, by_user=True)
    results = check_experiment(counts, files.log_design(flags))
    files.write_table(checks_frame(results))
    console.describe(counts)
    console.table(
        ["check", "status", "subject", "detail"],
        [[r.check, r.status, r.subject or "", r.detail] for r in results],
    )
    if findings := [result for result in results if result.status == "finding"]:
        names = dict.fromkeys(f"{f.check} ({f.subject})" if f.subject else f.check for f in findings)
        complain("warning", f"{plural(len(findings), 'finding')}: {name_some(names)}.")
        raise typer.Exit(1)
