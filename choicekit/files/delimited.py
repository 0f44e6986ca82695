"""CSV and its kin. polars parses the blocks that are strictly regular; Python's reader takes the others.

polars pads a short row and can let a stray quote swallow rows, both in silence, so regularity is checked here.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from choicekit import limits
from choicekit.arrays import Bools
from choicekit.errors import InputError, plural, warn
from choicekit.files.dialect import Dialect
from choicekit.files.quotes import NEIGHBOURS, are_rows, holds_cells, plain_cells, with_doubled_quotes
from choicekit.files.sections import Headers, column_order, without_footer
from choicekit.tables.chunks import BROKEN, ROW, Chunk, in_threads, slots

_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
_ZLIB_MARK = (b"x^", b"x\x01")  # polars would try to decompress text that starts so
_FEW_LINES = 5000
# Rows that polars can parse, how many records they stand for, and where the last of those ends.
Regular = tuple[pl.LazyFrame, int, int]


def csv_chunks(
    blocks: Iterator[bytes],
    dialect: Dialect,
    name: str,
    row: int,
    wanted: Sequence[str] = (),
    merge: bool = False,
) -> Iterator[Chunk]:
    """Parse blocks of whole lines, which start at the given row. With `merge`, equal lines may be merged.

    The chunks are lazy, so they have every column, whichever are `wanted`.
    """

    def attempt(block: bytes) -> tuple[bytes, set[bytes], Regular | None]:
        nonlocal merge
        if merge and not block.startswith(_ZLIB_MARK) and (merged := _distinct_lines(block, dialect)):
            lines, rows, text = merged
            merge = len(lines) < max(rows / 4, _FEW_LINES)
            return block, headers.among(text), (lines.lazy(), rows, len(block))
        block = with_doubled_quotes(block, dialect.separator)
        return block, headers.among(block), _regular_lines(block, dialect)

    headers, rest, order = Headers(dialect), b"", dict[str, str]()
    for whole, found, parsed in in_threads(attempt, filter(None, without_footer(blocks, dialect, name))):
        for header, block in headers.sections(whole, found):
            if header and not rest:
                order = column_order(header, dialect, name, row)
                row += 1
            elif rest:  # the block starts inside a quoted cell
                block = rest + header + with_doubled_quotes(block, dialect.separator)
            if not block:
                continue
            if regular := parsed if block is whole else _regular_lines(block, dialect):
                frame, rows, end = regular
                chunk = Chunk(frame, row, rows)
            else:
                chunk, rows, end = _parse_slowly(block, dialect, name, row)
            if order:
                chunk = replace(
                    chunk, frame=chunk.frame.rename(order).select(chunk.frame.collect_schema().names())
                )
            yield chunk
            row, rest = row + rows, block[end:]
            limits.LINE_BYTES.check(len(rest), f"{name}, row {row},")
    if rest:
        raise _open_quote(name, row)


def _regular_lines(block: bytes, dialect: Dialect) -> Regular | None:
    rows, end = _regular_rows(block, dialect)
    return (_scan(block[:end], dialect).with_row_index(ROW), rows, end) if rows else None


def _distinct_lines(block: bytes, dialect: Dialect) -> tuple[pl.DataFrame, int, bytes] | None:
    """Most logs repeat a few thousand lines, and only those need be checked and parsed. Their text comes last."""
    lines = (
        pl.scan_lines(block, row_index_name=ROW)
        .group_by("line")
        .agg(pl.col(ROW).min(), rows=pl.len())
        .collect()
    )
    rows, lines = int(lines["rows"].sum()), lines.filter(pl.col("line") != "")
    text = with_doubled_quotes(lines["line"].str.join("\n").cast(pl.Binary)[0] + b"\n", dialect.separator)
    if lines.is_empty() or _regular_rows(text, dialect) != (len(lines), len(text)):
        return None
    return _scan(text, dialect).collect().with_columns(lines[ROW], lines["rows"]), rows, text


def _scan(block: bytes, dialect: Dialect) -> pl.LazyFrame:
    schema = dict.fromkeys(slots(len(dialect.header)), pl.String)
    return pl.scan_csv(block, has_header=False, separator=dialect.separator, schema=schema)


def _regular_rows(block: bytes, dialect: Dialect) -> tuple[int, int]:
    """How many records the block holds and where the last ends; (0, 0) unless all have the header's width."""
    width, separator = len(dialect.header), ord(dialect.separator)
    data = np.frombuffer(block, dtype=np.uint8)
    if (
        width == 1
        or block.startswith(_ZLIB_MARK)
        or (_RETURN in block and (block[-1] == _RETURN or (data[1:][data[:-1] == _RETURN] != _NEWLINE).any()))
    ):
        return 0, 0
    marks = data == separator
    marks |= data == _NEWLINE
    if _QUOTE in block:
        quotes = np.flatnonzero(data == _QUOTE)
        before, after = data[quotes[0::2] - 1], data[quotes[1::2] + 1]
        edge = np.zeros(256, dtype=bool)
        edge[[separator, _NEWLINE, _RETURN, _QUOTE]] = True
        if not (edge[before].all() and edge[after].all()):
            return 0, 0
        inside = np.logical_xor.accumulate(data == _QUOTE)
        if _may_swallow_rows(data, inside, dialect):
            return 0, 0
        marks &= ~inside
    places = np.flatnonzero(marks)
    ends = data[places] == _NEWLINE
    rows = int(np.count_nonzero(ends))
    if not rows or len(ends) < rows * width or not ends[width - 1 : rows * width : width].all():
        return 0, 0
    return rows, int(places[rows * width - 1]) + 1


def _may_swallow_rows(data: NDArray[np.uint8], inside: Bools, dialect: Dialect) -> bool:
    """Whether a line that starts `inside` quotes has separators enough to be a row."""
    ends = np.flatnonzero(data == _NEWLINE)
    if not (quoted := inside[ends[:-1]]).any():
        return False
    separators = np.diff(np.searchsorted(np.flatnonzero(data == ord(dialect.separator)), ends))
    return bool((separators[quoted] >= len(dialect.header) - 1).any())


def _parse_slowly(block: bytes, dialect: Dialect, name: str, first_row: int) -> tuple[Chunk, int, int]:
    """The chunk, its number of records, and where the last whole one ends."""
    lines = io.StringIO(block.decode(), newline="").readlines()
    width = len(dialect.header)
    needed = max(position for position, title in enumerate(dialect.header, 1) if title)
    records: list[list[object]] = []
    broken: list[tuple[int, str, str]] = []
    rows = used = 0
    for cells, end in _records(lines, dialect, name):
        if cells is None and end > used + 1:
            raise _open_quote(name, first_row + rows)
        if cells is not None and needed <= len(cells) and not "".join(cells[width:]).strip():
            records.append([rows, *cells[:width], *[""] * (width - len(cells))])
        elif cells is None or "".join(cells).strip():
            reason = (
                "its quotes do not pair up"
                if cells is None
                else f"it has {plural(len(cells), 'field')}, and the header has {needed}"
            )
            broken.append((first_row + rows, reason, "".join(lines[used:end]).rstrip("\r\n")))
        rows, used = rows + 1, end
    schema = {ROW: pl.UInt32, **dict.fromkeys(slots(width), pl.String)}
    frame = (
        pl.DataFrame(records, schema=schema, orient="row")
        .lazy()
        .with_columns(pl.exclude(ROW).replace("", None))
    )
    faults = pl.DataFrame(broken, schema=BROKEN, orient="row") if broken else None
    return Chunk(frame, first_row, rows, faults), rows, len(block) - len("".join(lines[used:]).encode())


def _records(lines: list[str], dialect: Dialect, name: str) -> Iterator[tuple[list[str] | None, int]]:
    """Each record's cells, None if its quotes are wrong, and the lines read so far. Stops inside an open quote."""
    separator, width, used = dialect.separator, len(dialect.header), 0
    padded_quote = re.compile(f'(?<=[^"{re.escape(separator)}])" +(?={re.escape(separator)}|\r|\n)')
    unpadded = [padded_quote.sub('"', line) if '" ' in line else line for line in lines]
    settings = {"delimiter": separator, "skipinitialspace": separator != " ", "strict": True}
    while used < len(lines):
        first = used
        reader = csv.reader(map(unpadded.__getitem__, range(first, len(lines))), **settings)  # type: ignore[arg-type]
        while used < len(lines):
            try:
                cells, is_open = next(reader), False
            except csv.Error as error:
                cells, is_open = None, "unexpected end of data" in str(error)
            end = first + reader.line_num
            # Text seldom holds tabs, and with tabs it is common to write no quotes around cells and any within them.
            if separator == "\t":
                is_stray = end > used + (cells is not None or is_open)
            elif is_stray := end > used + 1 and cells is not None:
                near = [*lines[max(0, used - NEIGHBOURS) : used], *lines[end : end + NEIGHBOURS]]
                is_stray = holds_cells(cells or (), near, separator)
            if is_stray and are_rows(lines[used:end], separator, width):
                if separator != "\t":
                    warn(f"{name}: a quote that would swallow the rows below it was read as plain text.")
                used += 1
                yield plain_cells(lines[used - 1], separator), used
                break
            if is_open:
                return
            used = end
            yield cells, used


def _open_quote(name: str, row: int) -> InputError:
    return InputError(
        f"{name}, row {row}: a quote opens and does not close, so the file is truncated or the rows after it "
        'cannot be told apart. Inside a quoted field, write a quote as "".'
    )
