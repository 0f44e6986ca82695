"""From the logs or the scenarios that a command is given to `Cases`."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from choicekit.api.arguments import LogArguments, Logs
from choicekit.api.counting import log_columns, log_options, log_tables, shop_tables, write_rejects
from choicekit.api.frames import Data, is_path
from choicekit.api.workspace import Workspace
from choicekit.cases import Cases
from choicekit.errors import InputError, argument, name_some, plural, warn
from choicekit.files.sources import Source, scratch_space
from choicekit.logs import FURTHER_COLUMNS, LOG_COLUMNS
from choicekit.logs.attributes.assemble import log_cases, scenario_cases
from choicekit.logs.attributes.draft import Draft, Request
from choicekit.logs.attributes.reading import holds_sales, read_designed, read_tables
from choicekit.logs.attributes.sales import SalesRows
from choicekit.logs.cautions import about_placeholders
from choicekit.logs.rejects import numbered_rows, rejected_rows
from choicekit.logs.tally import report_faults
from choicekit.tables import ids
from choicekit.tables.inputs import read_design
from choicekit.tables.table import Table, no_rows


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
    design = None if (data := arguments.get("design")) is None else _design_table(workspace, data, columns)
    options = log_options(workspace, arguments, None if design is None else read_design(design))
    options, notes = replace(options, by_day=by_day), list[str]()
    if options.control is not None:
        raise InputError(f"a model with attributes has no control arm. Leave out {argument('control')}.")
    draft = Draft(Request(list(dict.fromkeys(columns)), options, cluster), notes.append)
    rejects = None if (path := arguments.get("rejects")) is None else workspace.claim_output(path)
    titles = [*log_columns(workspace, options), "store", *columns, *filter(None, [cluster])]
    with scratch_space():
        if design is not None:
            read_designed(draft, design)
        tables = log_tables(workspace, logs, titles)
        tables = chain([first := next(tables)], tables)
        if is_sales := holds_sales(draft, first):
            shop = partial(shop_tables, workspace, arguments, twice=True)
            sales = SalesRows(draft, tables, shop, tempfile.TemporaryFile)
            try:
                cluster = sales.settle()
            finally:
                if rejects is not None:
                    write_rejects(workspace, rejects, rejected_rows(sales.tally))
        else:
            read_tables(draft, tables)
            if rejects is not None:
                write_rejects(workspace, rejects, numbered_rows(draft.tables, draft.rejects))
    report_faults(draft.faults, [table.name for table in draft.tables], draft.valid_rows, options)
    cases = replace(log_cases(draft, cluster), is_sales=is_sales)
    for note in notes:
        workspace.summary.say(note)
    _describe(workspace, cases, options.design.arms if options.design else ())
    if options.design is None:
        ids.warn_of_slips(cases.items, "item", draft.where)
    about_placeholders(cases.items, options)
    sold = cases.by_option(cases.chosen)
    if unsold := [item for item, own in zip(cases.items, sold, strict=False) if not own]:
        warn(f"nobody chose {name_some(unsold)}. If that is no item, remove its rows or rename its columns.")
    return cases


def _design_table(workspace: Workspace, data: Data, columns: Sequence[str]) -> Table:
    """It is read for its arms and again for its attributes, so a pipe is copied."""
    titles = ["arm", "item", "traffic", "available", *columns]
    if not is_path(data):
        return workspace.open(data, "the design", titles)
    source = workspace.claim_input(Source.at(os.fspath(data))).rereadable(workspace.stack)
    return workspace.open(source, source.name, titles, ["arm", "item"])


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
    if cases.is_sales:
        rest = (
            f"{share:.1%} of the visitors chose nothing."
            if cases.outside
            else "Non-buyers are not in the log."
        )
        workspace.summary.say(f"Read {plural(total - none.sum(), 'sale')} of {sizes}. {rest}")
    else:
        workspace.summary.say(f"Read {plural(total, 'choice')}{users} among {sizes}. {outside}")
