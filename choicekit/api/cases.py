"""From the logs or the scenarios that a command is given to `Cases`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.counting import log_columns, log_options, log_tables, write_rejects
from choicekit.api.frames import Data
from choicekit.api.workspace import Workspace
from choicekit.cases import Cases
from choicekit.errors import InputError, plural
from choicekit.files.sources import scratch_space
from choicekit.logs import FURTHER_COLUMNS, LOG_COLUMNS
from choicekit.logs.attributes.assemble import log_cases, scenario_cases
from choicekit.logs.attributes.draft import Draft, Request
from choicekit.logs.attributes.reading import read_tables
from choicekit.logs.rejects import numbered_rows
from choicekit.logs.tally import report_faults
from choicekit.tables.table import no_rows


def read_cases(
    workspace: Workspace,
    logs: Logs,
    arguments: LogArguments,
    columns: Sequence[str],
    *,
    cluster: str | None = None,
    by_day: bool = False,
) -> Cases:
    """`columns` are the attributes, as the user names them. The log is described in the summary."""
    options, notes = replace(log_options(workspace, arguments), by_day=by_day), list[str]()
    draft = Draft(Request(list(dict.fromkeys(columns)), options, cluster), notes.append)
    rejects = None if (path := arguments.get("rejects")) is None else workspace.claim_output(path)
    titles = [*log_columns(workspace, options), "store", *columns, *filter(None, [cluster])]
    with scratch_space():
        tables = log_tables(workspace, logs, titles)
        tables = chain([first := next(tables)], tables)
        read_tables(draft, tables)
        if rejects is not None:
            write_rejects(workspace, rejects, numbered_rows(draft.tables, draft.rejects))
    report_faults(draft.faults, [table.name for table in draft.tables], draft.valid_rows, options)
    cases = log_cases(draft, cluster)
    for note in notes:
        workspace.summary.say(note)
    _describe(workspace, cases, options.design.arms if options.design else ())
    return cases


def read_scenarios(
    workspace: Workspace,
    data: Data,
    items: Sequence[str],
    columns: Sequence[str],
    levels: Mapping[str, Sequence[str]],
) -> Cases:
    """Cases for a model with these items, columns and levels. A column that the table lacks is NaN."""
    draft = Draft(Request(columns, items=items, levels=levels), workspace.summary.say)
    with scratch_space():
        table = workspace.table(data, "the cases", [], [*LOG_COLUMNS, *FURTHER_COLUMNS, "scenario", *columns])
        read_tables(draft, [table])
    if draft.faults.rows:
        summary, examples = draft.faults.describe([table.name])
        raise InputError(f"{summary}:{examples}\nCorrect the table.")
    if not draft.offers.length:
        raise no_rows([table.name])
    return scenario_cases(draft)


def _describe(workspace: Workspace, cases: Cases, arms: tuple[str, ...]) -> None:
    total = float(cases.chosen.sum())
    none = cases.chosen[cases.starts[1:] - 1] if cases.outside else cases.chosen[:0]
    share = float(none.sum()) / total
    if cases.weight is not None and cases.outside:
        share = float(none @ cases.weight / cases.customers.sum())
    workspace.summary.record(choices=total, items=cases.items, arms=arms, outside_share=share)
    users = "" if cases.user is None else f" by {plural(cases.user[-1] + 1, 'user')}"
    sizes = f"{plural(len(cases.items), 'item')} in {plural(len(cases), 'distinct case')}"
    outside = f"Outside option: yes, {share:.1%} chose nothing." if cases.outside else "No outside option."
    workspace.summary.say(f"Read {plural(total, 'choice')}{users} among {sizes}. {outside}")
