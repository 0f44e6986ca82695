"""What Spark's executors run. Results travel as rows of a part's number and a pickled payload."""

import io
import pickle
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import polars as pl
import pyarrow as pa

from choicekit.errors import ChoicekitWarning, InputError
from choicekit.files.spark.splits import NeedsWholeFileError, SharedFile, Split, SplitReport, address
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Store, grouped
from choicekit.logs.shapes.base import Shape
from choicekit.logs.shapes.sales import Sales
from choicekit.logs.summary import summaries
from choicekit.tables.users import buckets

SCHEMA = "part int, payload binary"
REPORT = -1  # the part of the rows that hold a `SplitReport`
# The columns that say which split a row is from.
WHERE = (
    "_metadata.file_path",
    "_metadata.file_block_start",
    "_metadata.file_block_length = _metadata.file_size as is_whole_file",
)
# A row's place is its split's offset in bytes times this, plus its number in the split; packed rows may be tiny.
_OFFSET_SCALE = 2**16
_ARROW_SCHEMA = pa.schema({"part": pa.int32(), "payload": pa.binary()})
# Only the driver can give a warning or an error in the local engine's words.
_FOR_THE_DRIVER = (InputError, ChoicekitWarning, NeedsWholeFileError, UnicodeError, pa.ArrowInvalid)


def summarise_splits(
    batches: Iterable[pa.RecordBatch], files: Sequence[SharedFile], options: LogOptions, parts: int
) -> Iterator[pa.RecordBatch]:
    """The summaries of each split, split into parts so that the rows of a case meet, and then its report."""
    by_address = {address(file.url): file for file in files}
    pieces = (piece for batch in batches for piece in _by_split(batch))
    for (url, offset, is_whole_file), group in groupby(pieces, key=lambda piece: piece[0]):
        file = by_address[address(url)]
        report = SplitReport(file.source, offset * _OFFSET_SCALE)
        split = Split((rows for _, rows in group), report, is_whole_file)
        table = replace(file.table, rows=replace(file.rows, split=split))
        try:
            with warnings.catch_warnings(action="error", category=ChoicekitWarning):
                for summary in summaries(table, file.layout, options, file.source, report.broken.append):
                    yield from _in_parts(file.layout.shape, summary, parts)
        except _FOR_THE_DRIVER:
            report.failed = True
        yield _row(REPORT, report)


def _by_split(batch: pa.RecordBatch) -> Iterator[tuple[tuple[str, int, bool], pa.RecordBatch]]:
    where, cells = batch.select(range(len(WHERE))), batch.select(range(len(WHERE), batch.num_columns))
    keys = pl.DataFrame(where)
    starts = keys.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().arg_true()
    for start, end in pairwise([*starts, len(keys)]):
        yield keys.row(start), cells[start:end]


def _in_parts(shape: Shape, summary: pl.DataFrame, parts: int) -> Iterator[pa.RecordBatch]:
    if isinstance(shape, Sales):  # its lines come one by one
        summary = grouped(summary).with_columns(pl.col("rows").cast(pl.Int64))
    key = next(summary[key] for key in shape.keys if summary[key].dtype in (pl.String, pl.Categorical))
    numbered = summary.with_columns(_part=buckets(key.cast(pl.String)).fill_null(0).cast(pl.Int32) % parts)
    for (part,), rows in numbered.partition_by("_part", as_dict=True, include_key=False).items():
        yield _row(part, (shape, rows))


def merge_parts(
    batches: Iterable[pa.RecordBatch], options: LogOptions, sources: set[int], has_all_cases: bool
) -> Iterator[pa.RecordBatch]:
    """Merge the summaries that each part has of the `sources`. The rows come sorted by part.

    Unless the executors have all the cases, any case may have further rows on the driver.
    """
    rows = (row for batch in batches for row in pl.DataFrame(batch).iter_rows())
    for part, group in groupby(rows, key=lambda row: row[0]):
        pieces: dict[Shape, list[pl.DataFrame]] = {}
        stores: dict[Shape, Store] = {}
        for shape, summary in (pickle.loads(payload) for _, payload in group):
            if summary["source"][0] not in sources:
                continue
            if not shape.spans_rows:
                stores.setdefault(shape, shape.store(io.BytesIO)).add(summary)
            elif has_all_cases:
                pieces.setdefault(shape, []).append(summary)
            else:
                yield _row(part, (shape, summary))
        for shape, own in pieces.items():
            # Whether an id in several files is one case depends on all the other such ids, which the driver has.
            cases = pl.concat(own, how="diagonal")
            in_one_file = pl.col("source").n_unique().over(shape.keys) == 1
            yield _row(part, (shape, cases.filter(~in_one_file)))
            stores.setdefault(shape, shape.store(io.BytesIO)).add(cases.filter(in_one_file))
        for shape, store in stores.items():
            for summary in store.parts():
                yield from (_row(part, reduced) for reduced in _reduced(shape, summary, options))


def _reduced(shape: Shape, summary: pl.DataFrame, options: LogOptions) -> list[tuple[Shape, pl.DataFrame]]:
    try:
        return list(shape.reduced(summary, options)) if len(summary) else []
    except InputError:  # the driver meets it too, and knows the names of the files
        return [(shape, summary)]


def _row(part: int, payload: object) -> pa.RecordBatch:
    return pa.record_batch([[part], [pickle.dumps(payload)]], schema=_ARROW_SCHEMA)
