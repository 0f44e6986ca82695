"""JSON Lines: an object on each line. A small file may also be one array of objects."""

import io
import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from choicekit.errors import InputError
from choicekit.tables.chunks import ROW, Chunk, slots
from choicekit.tables.table import fold

Parsed = tuple[pl.DataFrame, pl.DataFrame | None]


def array_as_lines(document: bytes, name: str) -> bytes:
    try:
        return "".join(json.dumps(record) + "\n" for record in json.loads(document)).encode()
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is truncated or damaged JSON ({error}). Export it again.") from None


def json_header(head: bytes, name: str) -> tuple[str, ...]:
    """The keys in the first block. One that first comes later is ignored, unless it matters."""
    header = tuple(_parse(head, 1)[0].columns[1:])
    if not header or "format_version" in header:
        raise InputError(f"{name} is JSON, but not a table with an object on each line. Check the file.")
    return header


def json_chunks(
    blocks: Iterator[bytes], header: tuple[str, ...], titles: frozenset[str], name: str, row: int, merge: bool
) -> Iterator[Chunk]:
    """Like `csv_chunks`, but it never merges rows."""
    for block in blocks:
        frame, broken = _parse(block, row)
        if late := [key for key in frame.columns[1:] if key not in header and fold(key) in titles]:
            raise InputError(
                f"{name} has the key {late[0]!r} only after row {row}. Write it in the first row too."
            )
        columns = {key: frame.get_column(key) for key in frame.columns[1:]}
        missing = pl.lit(None, pl.String)
        aligned = {
            slot: columns.get(key, missing) for slot, key in zip(slots(len(header)), header, strict=True)
        }
        length = block.count(b"\n")
        yield Chunk(frame.select(pl.first().alias(ROW), **aligned).lazy(), row, length, broken)
        row += length


def _parse(block: bytes, first_row: int) -> Parsed:
    """The records, numbered in the first column, and the lines that are none. Python reads what polars cannot."""
    try:
        frame = pl.read_ndjson(io.BytesIO(block), infer_schema_length=None)
        if len(frame) == block.count(b"\n"):
            return frame.with_row_index("\0"), None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        pass
    records, broken = [], []
    for row, line in enumerate(block.decode().split("\n")):
        if (record := _record(line)) is not None:
            records.append({"\0": row} | {key: _cell(value) for key, value in record.items()})
        elif line.strip():
            broken.append((first_row + row, "it is not a JSON object on one line", line.rstrip("\r")))
    keys = dict.fromkeys(key for record in records for key in record if key != "\0")
    frame = pl.DataFrame(records, schema={"\0": pl.UInt32, **dict.fromkeys(keys, pl.String)})
    return frame, pl.DataFrame(broken, schema=[ROW, "reason", "text"], orient="row") if broken else None


def _record(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line.lstrip("\ufeff"), parse_constant=lambda _: None)
        json.dumps(record, ensure_ascii=False).encode()  # half a surrogate pair is not text
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _cell(value: Any) -> str | None:
    """A value as a CSV would hold it."""
    if isinstance(value, list):
        return "|".join((_cell(part) or "").replace("\\", "\\\\").replace("|", "\\|") for part in value)
    return value if value is None or isinstance(value, str) else json.dumps(value)
