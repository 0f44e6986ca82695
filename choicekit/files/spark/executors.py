"""What Spark's executors run. Results travel as rows of a part's number and a pickled payload."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Self
from urllib.parse import unquote, urlsplit

import polars as pl
import pyarrow as pa

from choicekit.errors import InputError
from choicekit.files.blocks import regrouped, utf8_lines
from choicekit.files.reader import TextRows
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Store
from choicekit.logs.shapes.base import Layout, Shape
from choicekit.logs.summary import summaries
from choicekit.tables.chunks import ROW, Chunk
from choicekit.tables.table import Table
from choicekit.tables.users import buckets

SCHEMA = "part int, payload binary"
REPORT = -1  # the part of the rows that hold a `SplitReport`
# A row's place is its split's offset in bytes times this, plus its number in the split; packed rows may be tiny.
_OFFSET_SCALE = 2**16
_ARROW_SCHEMA = pa.schema({"part": pa.int32(), "payload": pa.binary()})


@dataclass
class SplitReport:
    """What an executor tells the driver of one split, which is a stretch of a file."""

    source: int = 0
    offset: int = 0
    rows: int = 0
    broken: list[pl.DataFrame] = field(default_factory=list)
    failed: bool = False


@dataclass(frozen=True)
class SplitRows:
    """The rows of a split. The driver gives the first fields, and an executor the last two."""

    header: tuple[str, ...]
    header_row: int
    parse: Callable[..., Iterator[Chunk]] | None  # None for Parquet
    charset: str
    frames: Iterable[pl.DataFrame] = ()
    report: SplitReport = field(default_factory=SplitReport)

    def sample(self) -> None:
        """The driver has taken it."""

    def chunks(self, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        report = self.report
        if self.parse is None:
            for frame in self.frames:
                yield Chunk(frame.lazy().with_row_index(ROW), report.offset + report.rows)
                report.rows += len(frame)
            return
        report.rows = self.header_row if report.offset == 0 else 0
        text = utf8_lines(regrouped(self._blocks(skip=report.rows)), "a split", self.charset)
        for chunk in self.parse(
            blocks=text, row=report.offset + report.rows, merge={*wanted} <= {*repeating}
        ):
            report.rows += chunk.length
            yield chunk

    def _blocks(self, skip: int) -> Iterator[bytes]:
        for frame in self.frames:
            if body := frame.to_series()[skip:].to_list():
                yield b"\n".join(body) + b"\n"
            skip = max(0, skip - len(frame))


@dataclass(frozen=True)
class SharedFile:
    """What the driver learnt from the head of a file that the executors share out."""

    source: int
    table: Table  # whose rows are `SplitRows`
    layout: Layout

    @classmethod
    def of(cls, source: int, table: Table, layout: Layout, charset: str | None) -> Self:
        own = table.rows
        header_row, parse = (own.header_row, own.parse) if isinstance(own, TextRows) else (0, None)
        # Guessing a code page takes a warning, which only the driver can give.
        return cls(
            source, replace(table, rows=SplitRows(own.header, header_row, parse, charset or "utf-8")), layout
        )


def summarise_splits(
    batches: Iterable[pa.RecordBatch], files: dict[str, SharedFile], options: LogOptions, parts: int
) -> Iterator[pa.RecordBatch]:
    """The summaries of each split, split into parts so that the rows of a case meet, and then its report."""
    by_address = {_address(path): file for path, file in files.items()}
    pieces = (piece for batch in batches for piece in _by_split(pl.DataFrame(batch)))
    for (path, offset), group in groupby(pieces, key=lambda piece: piece[0]):
        file = by_address[_address(path)]
        report = SplitReport(file.source, offset * _OFFSET_SCALE)
        assert isinstance(file.table.rows, SplitRows)
        table = replace(
            file.table, rows=replace(file.table.rows, frames=(rows for _, rows in group), report=report)
        )
        try:
            for summary in summaries(table, file.layout, options, file.source, report.broken.append):
                key = next(summary[key] for key in file.layout.shape.keys if summary[key].dtype == pl.String)
                numbered = summary.with_columns(_part=buckets(key).fill_null(0).cast(pl.Int32) % parts)
                for (part,), rows in numbered.partition_by("_part", as_dict=True, include_key=False).items():
                    yield _row(part, (file.layout.shape, rows))
        except InputError:
            report.failed = True
        yield _row(REPORT, report)


def _address(path: str) -> tuple[str, str]:
    """Hadoop writes one file as `file:/a b` and as `file:///a%20b`."""
    return urlsplit(path).netloc, unquote(urlsplit(path).path)


def _by_split(frame: pl.DataFrame) -> Iterator[tuple[tuple[str, int], pl.DataFrame]]:
    yield from frame.partition_by(frame.columns[:2], as_dict=True, include_key=False).items()


def merge_parts(
    batches: Iterable[pa.RecordBatch], options: LogOptions, failed: set[int]
) -> Iterator[pa.RecordBatch]:
    """Merge the summaries of each part, but for those of the `failed` files. The rows come sorted by part."""
    rows = (row for batch in batches for row in pl.DataFrame(batch).iter_rows())
    for part, group in groupby(rows, key=lambda row: row[0]):
        stores: dict[Shape, Store] = {}
        for shape, summary in (pickle.loads(payload) for _, payload in group):
            if summary["source"][0] not in failed:
                stores.setdefault(shape, shape.store(io.BytesIO)).add(summary)
        for shape, store in stores.items():
            for summary in store.parts():
                yield from (_row(part, reduced) for reduced in shape.reduced(summary, options))


def _row(part: int, payload: object) -> pa.RecordBatch:
    return pa.record_batch([[part], [pickle.dumps(payload)]], schema=_ARROW_SCHEMA)
