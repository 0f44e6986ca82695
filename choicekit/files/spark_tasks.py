"""What Spark's executors run. Results travel as rows of a part's number and a pickled payload."""

import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from urllib.parse import unquote, urlsplit

import polars as pl
import pyarrow as pa

from choicekit.errors import InputError
from choicekit.files.blocks import regrouped
from choicekit.files.reader import FileRows, Lines
from choicekit.files.text import utf8_lines
from choicekit.logs.cases import whole_cases
from choicekit.logs.layout import Layout
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes import read_shape
from choicekit.logs.summary import KEYS, merge, summaries
from choicekit.tables.faults import judge
from choicekit.tables.table import Chunk, Table
from choicekit.tables.users import stable_hash

SCHEMA = "part int, payload binary"
NOTE = -1  # the part of the rows that describe a split
# A row's place is its split's offset in bytes times this, plus its number in the split; packed rows may be tiny.
OFFSET_SCALE = 2**16
_ARROW_SCHEMA = pa.schema({"part": pa.int32(), "payload": pa.binary()})


@dataclass(frozen=True)
class Plan:
    """What the driver learnt from the head of a file."""

    source: int
    table: Table
    layout: Layout
    lines: Lines | None  # None for Parquet
    constants: dict[str, str | None]
    charset: str | None


@dataclass
class Note:
    source: int
    offset: int
    rows: int = 0
    broken: list[pl.DataFrame] = field(default_factory=list)
    failed: bool = False


def summarise_splits(
    batches: Iterable[pa.RecordBatch], plans: dict[str, Plan], options: LogOptions, parts: int
) -> Iterator[pa.RecordBatch]:
    by_address = {_address(path): plan for path, plan in plans.items()}
    pieces = (piece for batch in batches for piece in _by_split(pl.DataFrame(batch)))
    for (path, offset), group in groupby(pieces, key=lambda piece: piece[0]):
        plan = by_address[_address(path)]
        note = Note(plan.source, offset * OFFSET_SCALE)
        rows = FileRows(_SplitRows((frame for _, frame in group), plan, note), plan.constants)
        table = replace(plan.table, rows=rows)
        try:
            for summary in summaries(table, plan.layout, options, plan.source, note.broken.append):
                yield from _scattered(summary, plan.layout, parts)
        except InputError:
            note.failed = True
        yield _row(NOTE, note)


def _address(path: str) -> tuple[str, str]:
    """Hadoop writes one file as `file:/a b` and as `file:///a%20b`."""
    return urlsplit(path).netloc, unquote(urlsplit(path).path)


def _by_split(frame: pl.DataFrame) -> Iterator[tuple[tuple[str, int], pl.DataFrame]]:
    yield from frame.partition_by(frame.columns[:2], as_dict=True, include_key=False).items()


@dataclass(frozen=True)
class _SplitRows:
    frames: Iterator[pl.DataFrame]
    plan: Plan
    note: Note

    def sample(self) -> None:
        """The driver has taken it."""

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        note, lines = self.note, self.plan.lines
        if lines is None:
            for frame in self.frames:
                yield Chunk.of(frame.lazy(), note.offset + note.rows)
                note.rows += len(frame)
            return
        note.rows = lines.header_rows if note.offset == 0 else 0
        # Guessing a code page takes a warning, which only the driver can give.
        text = utf8_lines(regrouped(self._blocks(skip=note.rows)), lines.name, self.plan.charset or "utf-8")
        for chunk in lines.parse(text, note.offset + note.rows, distinct):
            note.rows += chunk.length
            yield chunk

    def _blocks(self, skip: int) -> Iterator[bytes]:
        for frame in self.frames:
            if body := frame.to_series()[skip:].to_list():
                yield b"\n".join(body) + b"\n"
            skip = max(0, skip - len(frame))


def _scattered(summary: pl.DataFrame, layout: Layout, parts: int) -> Iterator[pa.RecordBatch]:
    """Equal keys go to the same part."""
    key = summary["choice" if layout.shape == "wide" else KEYS[layout.shape][0]]
    numbered = summary.with_columns(_part=stable_hash(key) % parts)
    for (part,), rows in numbered.partition_by("_part", as_dict=True, include_key=False).items():
        yield _row(part, (layout.shape, tuple(layout.items), rows))


def merge_parts(
    batches: Iterable[pa.RecordBatch], options: LogOptions, failed: set[int]
) -> Iterator[pa.RecordBatch]:
    """The rows come sorted by part."""
    rows = (row for batch in batches for row in pl.DataFrame(batch).iter_rows())
    for part, group in groupby(rows, key=lambda row: row[0]):
        kinds = defaultdict(list)
        for shape, items, summary in (pickle.loads(payload) for _, payload in group):
            if summary["source"][0] not in failed:
                kinds[shape, items, tuple(summary.columns)].append(summary)
        for (shape, items, _), pieces in kinds.items():
            if shape != "cases":
                yield _row(part, (shape, items, merge(pieces)))
                continue
            # A valid case needs its id no more, so the driver is sent few rows.
            cases = whole_cases(pl.concat(pieces))
            good, bad = judge(*read_shape(shape, (), cases, options))
            yield _row(part, ("offered", (), merge([good.select(cases.columns).drop("case", "choices")])))
            yield _row(part, (shape, (), bad.select(cases.columns)))


def _row(part: int, payload: object) -> pa.RecordBatch:
    return pa.record_batch([[part], [pickle.dumps(payload)]], schema=_ARROW_SCHEMA)
