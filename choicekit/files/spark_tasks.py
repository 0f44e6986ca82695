"""What Spark's executors run. Results travel as rows of a part's number and a pickled payload."""

import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from urllib.parse import unquote, urlsplit

import polars as pl
import pyarrow as pa

from choicekit.errors import InputError
from choicekit.files.blocks import regrouped
from choicekit.files.reader import Lines, with_constants
from choicekit.files.text import utf8_lines
from choicekit.tables.faults import judge
from choicekit.tables.logs.cases import whole_cases
from choicekit.tables.logs.layout import Layout
from choicekit.tables.logs.options import LogOptions
from choicekit.tables.logs.shapes import read_shape
from choicekit.tables.logs.summary import KEYS, Pile, merge, summarise
from choicekit.tables.table import Chunk, Table
from choicekit.tables.users import stable_hash

SCHEMA = "part int, payload binary"
NOTE = -1  # the part of the rows that describe a split
# A row's place is its split's offset in bytes times this, plus its number in the split; packed rows may be tiny.
OFFSET_SCALE = 2**16
_ARROW_SCHEMA = pa.schema({"part": pa.int32(), "payload": pa.binary()})
_SENT_ROWS = 200_000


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
        try:
            for summary in _summaries((frame for _, frame in group), plan, options, note):
                yield from _scattered(summary, plan.layout, parts)
        except InputError:
            note.failed = True
        yield _row(NOTE, note)


def _address(path: str) -> tuple[str, str]:
    """Hadoop writes one file as `file:/a b` and as `file:///a%20b`."""
    return urlsplit(path).netloc, unquote(urlsplit(path).path)


def _by_split(frame: pl.DataFrame) -> Iterator[tuple[tuple[str, int], pl.DataFrame]]:
    yield from frame.partition_by(frame.columns[:2], as_dict=True, include_key=False).items()


def _summaries(
    frames: Iterator[pl.DataFrame], plan: Plan, options: LogOptions, note: Note
) -> Iterator[pl.DataFrame]:
    chunks = _text_chunks(frames, plan, plan.lines, note) if plan.lines else _typed_chunks(frames, note)
    pile = Pile()
    for chunk in with_constants(chunks, plan.constants):
        note.broken += [] if chunk.broken is None else [chunk.broken]
        with plan.table.reading():
            summary = summarise(plan.table, chunk, plan.layout, options, plan.source)
        if plan.layout.shape == "cases":
            yield summary
            continue
        pile.add(summary)
        if pile.rows > _SENT_ROWS:
            yield pile.merged()
            pile = Pile()
    if pile.rows:
        yield pile.merged()


def _typed_chunks(frames: Iterator[pl.DataFrame], note: Note) -> Iterator[Chunk]:
    for frame in frames:
        yield Chunk.of(frame.lazy(), note.offset + note.rows)
        note.rows += len(frame)


def _text_chunks(frames: Iterator[pl.DataFrame], plan: Plan, lines: Lines, note: Note) -> Iterator[Chunk]:
    above = lines.dialect.header_row if lines.dialect and note.offset == 0 else 0
    note.rows = above

    def blocks() -> Iterator[bytes]:
        skip = above
        for frame in frames:
            if body := frame.to_series()[skip:].to_list():
                yield b"\n".join(body) + b"\n"
            skip = max(0, skip - len(frame))

    # Guessing a code page takes a warning, which only the driver can give.
    text = utf8_lines(regrouped(blocks()), lines.name, plan.charset or "utf-8")
    for chunk in lines.chunks(text, note.offset + above):
        note.rows += chunk.length
        yield chunk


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
        for (shape, items, _), summaries in kinds.items():
            if shape != "cases":
                yield _row(part, (shape, items, merge(summaries)))
                continue
            # A valid case needs its id no more, so the driver is sent few rows.
            cases = whole_cases(pl.concat(summaries))
            good, bad = judge(*read_shape(shape, (), cases, options))
            yield _row(part, ("offered", (), merge([good.select(cases.columns).drop("case", "choices")])))
            yield _row(part, (shape, (), bad.select(cases.columns)))


def _row(part: int, payload: object) -> pa.RecordBatch:
    return pa.record_batch([[part], [pickle.dumps(payload)]], schema=_ARROW_SCHEMA)
