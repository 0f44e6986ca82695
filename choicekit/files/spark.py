"""Counting on Apache Spark.

Spark reads the files and spreads the work. Its executors run the local engine's own parsing and grouping on
each split, so the two engines cannot disagree. A file that cannot be split, or in which an executor meets
more than invalid rows, is read on the driver, with the local engine's result or message.
"""

import os
import pickle
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial, reduce
from typing import Any
from urllib.parse import unquote

import polars as pl

from choicekit.errors import InputError
from choicekit.files.hadoop import hadoop_sources, qualified
from choicekit.files.parquet import ParquetFile
from choicekit.files.reader import FileRows, TextRows
from choicekit.files.sources import Source, expand, is_url
from choicekit.files.spark_tasks import NOTE, SCHEMA, Plan, merge_parts, summarise_splits
from choicekit.files.text import is_splittable
from choicekit.logs.tally import Tally
from choicekit.tables.table import ROW, FrameRows, Rows, Table, slots

_SETTINGS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.caseSensitive": "true",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "100000",
}


@contextmanager
def spark_session(master: str | None) -> Iterator[Any]:
    try:
        from py4j.protocol import Py4JError  # type: ignore[import-untyped, import-not-found, unused-ignore]
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError("--engine spark needs PySpark. Run: pip install 'choicekit[spark]'") from None
    builder, running = SparkSession.builder, SparkSession.getActiveSession()
    if "PYSPARK_GATEWAY_PORT" not in os.environ:  # spark-submit sets it, and brings its own settings
        builder = builder.appName("choicekit count").config("spark.log.level", "OFF")
        builder = builder.config("spark.ui.showConsoleProgress", "false")
        if (master or "local").startswith("local"):
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            builder = builder.config("spark.ui.enabled", "false")
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")  # none of it is used
    session = None
    try:
        session = running or (builder.master(master) if master else builder).getOrCreate()
        for name, value in _SETTINGS.items():
            session.conf.set(name, value)
        yield session
    except (Py4JError, PySparkException) as error:
        causes = re.findall(r"^(?:Caused by: |: )?[\w.]*(?:Exception|Error): (.+)", str(error), re.MULTILINE)
        cure = (
            "Check that no file is truncated or damaged, and that the executors have choicekit."
            if session
            else "Check --master, and that Java 17 or later is installed."
        )
        where = re.search(r"reading file (\S+?)\.?\s", str(error))
        cause = (causes[-1] if causes else str(error).partition("\n")[0])[:300].rstrip(".")
        raise InputError(f"Spark failed{' on ' + where.group(1) if where else ''}: {cause}. {cure}") from None
    finally:
        if session and not running:
            session.stop()


def spark_sources(session: Any, path: str) -> list[Source]:
    return hadoop_sources(session, path) if is_url(path) else expand(path)


def count_on_spark(
    session: Any, tally: Tally, files: Iterable[tuple[Source, Table]], charset: str | None
) -> None:
    plans: dict[str, Plan] = {}
    groups: defaultdict[tuple[str, tuple[str, ...]], list[str]] = defaultdict(
        list
    )  # by Parquet schema and columns
    for source, table in files:
        number = tally.enrol(table)
        layout, rows = tally.sources[number][1], table.rows
        assert isinstance(rows, FileRows)
        if layout is None or not _can_be_spread(source, rows.own):
            tally.read(number)
            continue
        path, lines = qualified(session, source.path), None
        if isinstance(rows.own, TextRows):
            lines, rows.own.unread = rows.own.lines, None
        bare = replace(table, rows=FrameRows(pl.DataFrame(), nullcontext))
        plans[path] = Plan(number, bare, layout, lines, rows.constants, charset)
        used = tuple(slot for slot in layout.columns if slot not in rows.constants)
        groups[(rows.own.types, used) if isinstance(rows.own, ParquetFile) else ("", ())].append(path)
    if plans:
        _run(session, tally, plans, groups)


def _can_be_spread(source: Source, rows: Rows) -> bool:
    if source.is_pipe or re.search(
        r"(^|/)[_.][^/]*$|:[^/]*$", source.path
    ):  # names that Hadoop hides or refuses
        return False
    if isinstance(rows, ParquetFile):
        return rows.source is source
    with source.opened() as stream:
        return is_splittable(stream.read(2**16), source.path)


def _run(
    session: Any, tally: Tally, plans: dict[str, Plan], groups: dict[tuple[str, tuple[str, ...]], list[str]]
) -> None:
    parts = int(session.conf.get("spark.sql.shuffle.partitions"))
    summarise = partial(summarise_splits, plans=plans, options=tally.options, parts=parts)
    stages = [
        _splits(session, paths, used).mapInArrow(summarise, SCHEMA) for (_, used), paths in groups.items()
    ]
    summaries = reduce(lambda one, other: one.union(other), stages).persist()
    try:
        notes = [pickle.loads(row.payload) for row in summaries.where(f"part = {NOTE}").collect()]
        failed = {note.source for note in notes if note.failed}
        splits = sorted((note.source, note.offset, note.rows) for note in notes)
        for note in (note for note in notes if note.source not in failed):
            for lines in note.broken:
                tally.add_broken(note.source, _renumbered(lines.with_columns(source=note.source), splits))
        shuffled = summaries.where(f"part != {NOTE}").repartition("part").sortWithinPartitions("part")
        merged = shuffled.mapInArrow(partial(merge_parts, options=tally.options, failed=failed), SCHEMA)
        for row in merged.toLocalIterator(prefetchPartitions=True):
            shape, items, summary = pickle.loads(row.payload)
            tally.add(_renumbered(summary, splits), shape, items)
    finally:
        summaries.unpersist()
    for source in sorted(failed):
        tally.read(source)


def _splits(session: Any, paths: Sequence[str], used: Sequence[str]) -> Any:
    """Each row with its file and its split's offset; then the used columns, or else the line."""
    reader = session.read.option("recursiveFileLookup", "true")  # keeps Spark from making columns of folders
    patterns = [re.sub(r"[][{}*?\\]", r"\\\g<0>", unquote(path)) for path in paths]
    where = ["_metadata.file_path", "_metadata.file_block_start"]
    if not used:
        return reader.text(patterns).selectExpr(*where, "cast(value as binary)")
    frame = reader.parquet(*patterns)
    return (
        frame.select(*where, "*")
        .toDF("file", "offset", *slots(len(frame.columns)))
        .select("file", "offset", *used)
    )


def _renumbered(frame: pl.DataFrame, splits: Sequence[tuple[int, int, int]]) -> pl.DataFrame:
    """An executor knows only a row's place in its split; the splits' lengths give its number in the file."""
    starts: list[int] = []
    before: dict[int, int] = {}
    for source, _, rows in splits:
        starts.append(before.get(source, 1))
        before[source] = starts[-1] + rows
    table = pl.DataFrame(
        [split[:2] for split in splits], schema={"source": pl.Int32, "_offset": pl.Int64}, orient="row"
    )
    found = (
        frame.with_columns(pl.col("source").cast(pl.Int32))
        .sort(ROW)
        .join_asof(
            table.with_columns(_start=pl.Series(starts)),
            left_on=ROW,
            right_on="_offset",
            by="source",
            check_sortedness=False,
        )
    )
    return found.with_columns(pl.col(ROW) - pl.col("_offset") + pl.col("_start")).select(frame.columns)
