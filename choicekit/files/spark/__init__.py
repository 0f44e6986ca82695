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
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any
from urllib.parse import unquote

import polars as pl

from choicekit.errors import InputError, argument
from choicekit.files.blocks import is_splittable
from choicekit.files.parquet import ParquetRows
from choicekit.files.reader import TextRows
from choicekit.files.sources import Source, expand, is_url
from choicekit.files.spark.executors import REPORT, SCHEMA, SharedFile, merge_parts, summarise_splits
from choicekit.files.spark.hadoop import hadoop_sources, qualified
from choicekit.logs.tally import Tally
from choicekit.tables.chunks import ROW, Rows, slots
from choicekit.tables.table import Table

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
    """The running session, or a new one that ends with the block. Spark's errors become an `InputError`."""
    try:
        from py4j.protocol import Py4JError  # type: ignore[import-untyped, import-not-found, unused-ignore]
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError(
            f"{argument('engine', 'spark')} needs PySpark. Run: pip install 'choicekit[spark]'"
        ) from None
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
            else f"Check {argument('master')}, and that Java 17 or later is installed."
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
    """Add the files to the tally."""
    shared: dict[str, SharedFile] = {}
    alike = defaultdict(list)  # Spark reads Parquet files together only if they have the same columns
    for source, table in files:
        number = tally.enrol(table)
        layout, rows = tally.sources[number][1], table.rows
        if layout is None or not _can_be_spread(source, rows):
            tally.read(number)
            continue
        path = qualified(session, source.path)
        shared[path] = SharedFile.of(number, table, layout, charset)
        used = tuple(slot for slot in slots(len(rows.header)) if slot in table.stored(layout.wanted.values()))
        alike[(str(rows.schema), used) if isinstance(rows, ParquetRows) else ("", ())].append(path)
        if isinstance(rows, TextRows):
            rows.unread = None  # closes the file
    parts = int(session.conf.get("spark.sql.shuffle.partitions"))
    summarise = partial(summarise_splits, files=shared, options=tally.options, parts=parts)
    stages = [
        _splits(session, paths, used).mapInArrow(summarise, SCHEMA) for (_, used), paths in alike.items()
    ]
    if stages:
        _collect(reduce(lambda one, other: one.union(other), stages).persist(), tally)


def _can_be_spread(source: Source, rows: Rows) -> bool:
    hidden_or_refused_by_hadoop = re.search(r"(^|/)[_.][^/]*$|:[^/]*$", source.path)
    if source.is_pipe or hidden_or_refused_by_hadoop:
        return False
    if isinstance(rows, ParquetRows):
        return rows.source is source
    with source.opened() as stream:
        return is_splittable(stream.read(2**16), source.path)


def _collect(summaries: Any, tally: Tally) -> None:
    """Have the executors merge their summaries, and add those to the tally."""
    try:
        reports = [pickle.loads(row.payload) for row in summaries.where(f"part = {REPORT}").collect()]
        failed = {report.source for report in reports if report.failed}
        lengths = sorted((report.source, report.offset, report.rows) for report in reports)
        splits = pl.DataFrame(
            lengths, {"source": pl.Int32, "offset": pl.Int64, "length": pl.Int64}, orient="row"
        )
        for report in (report for report in reports if report.source not in failed):
            for lines in report.broken:
                tally.add_broken(report.source, _renumbered(lines.with_columns(source=report.source), splits))
        shuffled = summaries.where(f"part != {REPORT}").repartition("part").sortWithinPartitions("part")
        merged = shuffled.mapInArrow(partial(merge_parts, options=tally.options, failed=failed), SCHEMA)
        for row in merged.toLocalIterator(prefetchPartitions=True):
            shape, summary = pickle.loads(row.payload)
            tally.add(shape, _renumbered(summary, splits))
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


def _renumbered(frame: pl.DataFrame, splits: pl.DataFrame) -> pl.DataFrame:
    """An executor knows only a row's place in its split; the splits' lengths give its number in the file."""
    before = pl.col("length").cum_sum().over("source") - pl.col("length")
    shifts = splits.select("source", pl.col("offset").alias(ROW), shift=before + 1 - pl.col("offset"))
    found = frame.sort(ROW).join_asof(shifts, on=ROW, by="source", check_sortedness=False)
    return found.with_columns(pl.col(ROW) + pl.col("shift")).drop("shift")
