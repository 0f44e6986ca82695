"""What Spark's driver does: share out the files, read those that come back unread, and add up."""

import pickle
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial, reduce
from typing import Any
from urllib.parse import unquote

import polars as pl

from choicekit.files.parquet import ParquetRows
from choicekit.files.reader import TextRows
from choicekit.files.sources import Source
from choicekit.files.spark.columns import ParquetFormat
from choicekit.files.spark.executors import REPORT, SCHEMA, WHERE, merge_parts, summarise_splits
from choicekit.files.spark.hadoop import WITHOUT_CRC_FILES, literal, qualified
from choicekit.files.spark.messages import Messages
from choicekit.files.spark.splits import Format, SharedFile, SplitReport, SplitRows, address
from choicekit.files.spark.text import TextFormat
from choicekit.logs.shapes.base import Layout
from choicekit.logs.tally import Tally
from choicekit.tables.chunks import ROW
from choicekit.tables.table import Table

_OPTIONS = {
    "recursiveFileLookup": "true",  # keeps Spark from making columns of folders
    "ignoreCorruptFiles": "false",
    "ignoreMissingFiles": "false",
    **WITHOUT_CRC_FILES,
}


def count_on_spark(
    session: Any,
    tally: Tally,
    files: Iterable[tuple[Source, Table]],
    charset: str | None,
    tables_follow: bool = False,
) -> None:
    """Add the files to the tally. If other tables follow, a case may have further rows in those."""
    messages = Messages()
    shared = _enrolled(session, tally, iter(files), charset, messages)
    with ExitStack() as stack:
        summaries, reports = _summarised(session, tally, shared, messages, stack)
        messages.give()
        if reports:
            here = (layout for source, (_, layout) in enumerate(tally.sources) if source not in reports)
            has_all_cases = not (tables_follow or any(layout and layout.shape.spans_rows for layout in here))
            _add(summaries, reports, tally, has_all_cases)


def _enrolled(
    session: Any, tally: Tally, files: Iterator[tuple[Source, Table]], charset: str | None, messages: Messages
) -> list[SharedFile]:
    """The files that can be shared out. The others are read at once."""
    shared: list[SharedFile] = []
    while messages.reaches(number := len(tally.sources)):
        with messages.about(number):
            if (file := next(files, None)) is None:
                break
            source, table = file
            layout = tally.sources[tally.enrol(table)][1]
            if layout is None or (own := _format(source, table, layout, charset)) is None:
                tally.read(number)
                continue
            rows, url = SplitRows(table.rows.header, own), qualified(session, source.path)
            shared.append(SharedFile(number, url, replace(table, rows=rows), rows, layout))
            if isinstance(table.rows, TextRows):
                table.rows.unread = None  # closes the file
    return shared


def _format(source: Source, table: Table, layout: Layout, charset: str | None) -> Format | None:
    refused_by_hadoop = re.search(r":[^/]*$", source.path)
    if source.is_pipe or source.is_remote or refused_by_hadoop:
        return None
    if isinstance(table.rows, ParquetRows):
        return ParquetFormat.of(table, table.rows, layout) if table.rows.source is source else None
    assert isinstance(table.rows, TextRows)
    return TextFormat.of(source, table.rows, charset)


def _summarised(
    session: Any, tally: Tally, files: Sequence[SharedFile], messages: Messages, stack: ExitStack
) -> tuple[Any, dict[int, list[SplitReport]]]:
    """Spark's frame of summaries, and the reports of each file that it read well. The others are read here."""

    def read_here(file: SharedFile) -> None:
        if messages.reaches(file.source):
            with messages.about(file.source):
                tally.read(file.source)

    while files := [file for file in files if messages.reaches(file.source)]:
        summaries = _summaries(session, tally, files).persist()
        stack.callback(summaries.unpersist)
        try:
            rows = summaries.where(f"part = {REPORT}").collect()
        except Exception as error:
            named = {address(url) for url in re.findall(r"reading file (\S+?)\.?\s", str(error))}
            if (unread := next((file for file in files if address(file.url) in named), None)) is None:
                raise
            read_here(unread)
            files = [file for file in files if file is not unread]
            continue
        reports = defaultdict(list)
        for report in (pickle.loads(row.payload) for row in rows):
            reports[report.source].append(report)
        for file in files:
            own = reports[file.source]
            if any(report.failed for report in own) or not file.rows.format.is_complete(own):
                del reports[file.source]
                read_here(file)
        return summaries, reports
    return None, {}


def _summaries(session: Any, tally: Tally, files: Sequence[SharedFile]) -> Any:
    alike = defaultdict(list)
    for file in files:
        alike[file.rows.format.scan].append(file)
    parts, stages = int(session.conf.get("spark.sql.shuffle.partitions")), []
    for scan, own in alike.items():
        frame = scan.frame(session.read.options(**_OPTIONS), [literal(unquote(f.url)) for f in own], WHERE)
        summarise = partial(summarise_splits, files=own, options=tally.options, parts=parts)
        stages.append(frame.mapInArrow(summarise, SCHEMA))
    return reduce(lambda one, other: one.union(other), stages)


def _add(summaries: Any, reports: dict[int, list[SplitReport]], tally: Tally, has_all_cases: bool) -> None:
    """Have the executors merge their summaries, and add those to the tally."""
    every = sorted((report for own in reports.values() for report in own), key=lambda r: (r.source, r.offset))
    splits = pl.DataFrame(
        [(report.source, report.offset, report.rows) for report in every],
        {"source": pl.Int32, "offset": pl.Int64, "length": pl.Int64},
        orient="row",
    )
    for report in every:
        for lines in report.broken:
            tally.add_broken(report.source, _renumbered(lines.with_columns(source=report.source), splits))
    shuffled = summaries.where(f"part != {REPORT}").repartition("part").sortWithinPartitions("part")
    merge = partial(merge_parts, options=tally.options, sources=set(reports), has_all_cases=has_all_cases)
    for row in shuffled.mapInArrow(merge, SCHEMA).toLocalIterator(prefetchPartitions=True):
        shape, summary = pickle.loads(row.payload)
        tally.add(shape, _renumbered(summary, splits))


def _renumbered(frame: pl.DataFrame, splits: pl.DataFrame) -> pl.DataFrame:
    """An executor knows only a row's place in its split; the splits' lengths give its number in the file."""
    before = pl.col("length").cum_sum().over("source") - pl.col("length")
    shifts = splits.select("source", pl.col("offset").alias(ROW), shift=before + 1 - pl.col("offset"))
    found = frame.sort(ROW).join_asof(shifts, on=ROW, by="source", check_sortedness=False)
    return found.with_columns(pl.col(ROW) + pl.col("shift")).drop("shift")
