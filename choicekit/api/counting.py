"""From the logs that a command is given to `Counts`, on this machine or on Spark."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import product
from typing import Any

import polars as pl

from choicekit.api import cautions
from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.frames import Data, is_list, is_path
from choicekit.api.workspace import Workspace
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, command, name_some, warn
from choicekit.files.output import Outputs
from choicekit.files.reader import EmptyInputError
from choicekit.files.sources import STDIN, Source, expand, refuse_repeats, scratch_space
from choicekit.logs import FURTHER_COLUMNS, LOG_COLUMNS, LogOptions, Tally
from choicekit.logs.attributes.titles import has_column
from choicekit.logs.factors import factor_names, with_store_of_folder
from choicekit.logs.rejects import rejected_rows
from choicekit.logs.sales.shop import read_shop
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import Table


def read_log(workspace: Workspace, logs: Logs, arguments: LogArguments, **breakdowns: bool) -> Counts:
    """`count_logs` for a command that goes on to analyse the log: it is described, and its gaps are pointed out."""
    counts = count_logs(workspace, logs, arguments, **breakdowns)  # type: ignore[arg-type]
    workspace.summary.describe(counts)
    cautions.about_log(counts)
    return counts


def count_logs(
    workspace: Workspace,
    logs: Logs,
    arguments: LogArguments,
    engine: str = "local",
    master: str | None = None,
    **breakdowns: Any,
) -> Counts:
    """`breakdowns` are the fields of `LogOptions` that are no arguments, such as `by_day`."""
    options = replace(log_options(workspace, arguments, design_of(workspace, arguments)), **breakdowns)
    rejects = None if (path := arguments.get("rejects")) is None else workspace.claim_output(path)
    parts, columns = each_log(logs), log_columns(workspace, options)
    paths = [os.fspath(part) for part in parts if is_path(part)]
    with ExitStack() as stack:
        stack.enter_context(scratch_space())
        shop = read_shop(partial(shop_tables, workspace, arguments), options)
        options = replace(options, by_hour=shop.has_clocks)
        tally = Tally(options, tempfile.TemporaryFile, keep_rejects=rejects is not None)
        if engine == "spark":
            from choicekit.files.spark import count_on_spark, spark_session, spark_sources

            session = stack.enter_context(spark_session(master))
            files = _files(
                workspace, paths, partial(spark_sources, session), columns, twice=rejects is not None
            )
            count_on_spark(session, tally, files, workspace.charset, tables_follow=len(paths) < len(parts))
        else:
            for _, table in _files(workspace, paths, expand, columns, twice=rejects is not None):
                tally.read(tally.enrol(table))
        for table in _frames(workspace, parts, columns):
            tally.read(tally.enrol(table))
        tally.settle()
        if rejects is not None:
            write_rejects(workspace, rejects, rejected_rows(tally))
    counts = tally.counts(shop)
    for note in tally.notes:
        workspace.summary.say(note)
    _hint_at_prices(workspace, [table for table, _ in tally.sources], counts)
    return counts


def _hint_at_prices(workspace: Workspace, tables: Sequence[Table], counts: Counts) -> None:
    if priced := next((table for table in tables if has_column(table, "price", counts.items)), None):
        hint = f"The price in {priced.name} was not used. {command('fit', attribute='price')} uses it."
        if hint not in workspace.summary.lines:  # a command may count a log twice
            workspace.summary.say(hint)


def log_tables(workspace: Workspace, logs: Logs, columns: Sequence[str]) -> Iterator[Table]:
    """The files and then the frames, each of which can be read more than once."""
    parts = each_log(logs)
    paths = [os.fspath(part) for part in parts if is_path(part)]
    yield from (table for _, table in _files(workspace, paths, expand, columns, twice=True))
    yield from _frames(workspace, parts, columns)


def _frames(workspace: Workspace, parts: Sequence[Data], columns: Sequence[str]) -> Iterator[Table]:
    for number, part in enumerate(parts, 1):
        if not is_path(part):
            yield workspace.open(part, "the log" if len(parts) == 1 else f"log {number}", columns)


def write_rejects(workspace: Workspace, path: str, rows: Iterator[pl.DataFrame]) -> None:
    """Published at once: they are wanted most when the run then stops at them."""
    with Outputs() as outputs:
        outputs.write(path, workspace.encoded(rows, path, None))


def each_log(logs: Logs) -> list[Data]:
    """One log or several, as a list."""
    if not is_list(logs):
        return [logs]  # type: ignore[list-item]
    if not (parts := list(logs)):
        raise InputError("the list of logs is empty. Check the pattern or the step that made it.")
    return parts


def can_be_read_again(log: Data) -> bool:
    """A pipe cannot, and another library's table may be a stream."""
    if not is_path(log):
        return isinstance(log, pl.DataFrame)
    path = os.fspath(log)
    return path != STDIN and (os.path.isfile(path) or os.path.isdir(path) or not os.path.exists(path))


def design_of(workspace: Workspace, arguments: LogArguments) -> Design | None:
    return None if (design := arguments.get("design")) is None else workspace.design(design)


def log_columns(workspace: Workspace, options: LogOptions) -> list[str]:
    """Those that the logs are expected to have. A JSON file may fail for the sake of one, so none is listed idly."""
    mapped = {name.lower() for name, theirs in (workspace.column or {}).items() if theirs}
    further = (name for name in FURTHER_COLUMNS if options.stock or options.schedule or name in mapped)
    return [*LOG_COLUMNS, *further, *(options.within or ())]


def shop_tables(
    workspace: Workspace, arguments: Mapping[str, Any], name: str, columns: Sequence[str], twice: bool = False
) -> Iterator[Table]:
    """The tables of an argument such as `stock`. They are far smaller than the sales, and are read here."""
    if not (parts := list(given) if is_list(given := arguments[name]) else [given]):
        raise InputError(
            f"the list of {argument(name)} is empty. Check the pattern or the step that made it."
        )
    paths = [os.fspath(part) for part in parts if is_path(part)]
    yield from (table for _, table in _files(workspace, paths, expand, columns, twice))
    yield from (workspace.open(part, f"the {name} table", columns) for part in parts if not is_path(part))


def log_options(workspace: Workspace, arguments: LogArguments, design: Design | None) -> LogOptions:
    def text(value: object) -> str | None:
        return None if value is None else value.isoformat() if isinstance(value, date) else str(value)

    if not isinstance(available := arguments.get("available") or {}, Mapping):
        raise TypeError(f"available must be a dict from each column to its item, not {available!r}")
    labels = [] if (given := arguments.get("outside_label")) is None else given
    return LogOptions(
        design=design,
        stock=arguments.get("stock") is not None,
        visits=arguments.get("visits") is not None,
        schedule=arguments.get("schedule") is not None,
        outside_share=arguments.get("outside_share"),
        within=factor_names(one_or_more(arguments.get("within")), workspace.column or {}),
        shape=arguments.get("shape"),
        available={str(title): str(item) for title, item in available.items()},
        first_position=arguments.get("first_position"),
        all_offered=arguments.get("all_offered", False),
        outside_labels=tuple(tidy_id(str(label)) for label in (labels if is_list(labels) else [labels])),
        unchosen=arguments.get("unchosen") or "error",
        no_outside=arguments.get("no_outside", False),
        control=text(arguments.get("control")),
        on_invalid=arguments.get("on_invalid") or "error",
        since=text(arguments.get("since")),
        until=text(arguments.get("until")),
        date_order=arguments.get("date_order"),
    )


def _files(
    workspace: Workspace,
    paths: Sequence[str],
    find: Callable[[str], list[Source]],
    columns: Sequence[str],
    twice: bool = False,
) -> Iterator[tuple[Source, Table]]:
    """The files that the paths stand for, opened one by one, as there may be thousands."""
    for folder, target in product(filter(os.path.isdir, paths), workspace.targets):
        if os.path.realpath(target).startswith(os.path.join(os.path.realpath(folder), "")):
            raise InputError(f"the output {target} is in the input folder {folder}. Write it elsewhere.")
    sources, empty = [workspace.claim_input(source) for path in paths for source in find(path)], []
    refuse_repeats(sources)
    for source in sources:
        try:
            readable = source.rereadable(workspace.stack) if twice else source
            yield (
                source,
                with_store_of_folder(workspace.open(readable, source.name, columns), source.partition),
            )
        except EmptyInputError:
            empty.append(source.name)
            if len(empty) == len(sources):
                raise
    if empty:
        warn(f"skipped {name_some(empty, 3)}: empty.")
