"""CSV and its kin. polars parses the blocks that are strictly regular; Python's reader takes the others.

polars pads a short row and can let a stray quote swallow rows, both in silence, so regularity is checked here.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.errors import InputError, plural, warn
from choicekit.tables.chunks import ROW, Chunk, in_threads, slots
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import fold

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
_LONG_LINE = 1000
# A line, or several where a quoted cell holds line ends.
_RECORD = re.compile(rb'(?:(?<![^,;\t|\r\n])"(?:[^"]|""){0,200}+"(?=[,;\t|\r\n])|[^\r\n])*+(?:\r\n|\r|\n)')
_BROKEN = pl.Schema({ROW: pl.Int64, "reason": pl.String, "text": pl.String})

_ZLIB_MARK = (b"x^", b"x\x01")  # polars would try to decompress text that starts so
_FEW_LINES = 5000
# Rows that polars can parse, how many records they stand for, and where the last of those ends.
Regular = tuple[pl.LazyFrame, int, int]

csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Dialect:
    header: tuple[str, ...]
    separator: str
    header_row: int
    header_end: int  # in bytes


def find_dialect(head: bytes, titles: frozenset[str]) -> Dialect | None:
    """The header is the first record near the top with the most known titles; None if there is no text at all."""
    candidates, separators = [], _SEPARATORS
    for row, match in enumerate(islice(_RECORD.finditer(head), _LINES_ABOVE_HEADER + 1), 1):
        line = match.group().decode().rstrip("\r\n")
        if stated := re.fullmatch(r'"?sep=([ -~\t])"?[,;\s]*', line, re.IGNORECASE):
            separators = stated.group(1)
            continue
        for separator in separators:
            with suppress(csv.Error, StopIteration):
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                candidates.append(Dialect(tuple(cell.strip() for cell in cells), separator, row, match.end()))
        if len(line) > _LONG_LINE:  # surely not a title
            break

    def merit(dialect: Dialect) -> tuple[int, bool, int, int]:
        filled = [title for title in dialect.header if title]
        known = len(titles.intersection(fold(title) for title in filled if len(title) < _LONG_LINE))
        return known, len(filled) > 1, -dialect.header_row, len(filled)

    return max(
        (dialect for dialect in candidates if any(map(tidy_id, dialect.header))), key=merit, default=None
    )


def warn_of_rows_above(head: bytes, dialect: Dialect, name: str) -> None:
    """A title is skipped in silence, but not what may be data, as in a file that was sorted with its header."""
    above = head[: dialect.header_end].decode().splitlines()[: dialect.header_row - 1]
    rows = [line.split(dialect.separator) for line in above]
    if any(len(cells) == len(dialect.header) and sum(map(bool, cells)) > 1 for cells in rows):
        warn(
            f"{name}: skipped the {plural(len(rows), 'row')} above the header. If they are data, move it to the top."
        )


def csv_chunks(
    blocks: Iterator[bytes], dialect: Dialect, name: str, row: int, merge: bool = False
) -> Iterator[Chunk]:
    """Parse blocks of whole lines, which start at the given row. With `merge`, equal lines may be merged."""

    def attempt(block: bytes) -> tuple[bytes, Regular | None]:
        nonlocal merge
        if merge and not block.startswith(_ZLIB_MARK) and (merged := _distinct_lines(block, dialect)):
            lines, rows = merged
            merge = len(lines) < max(rows / 4, _FEW_LINES)
            return block, (lines.lazy(), rows, len(block))
        return block, _regular_lines(block, dialect)

    rest = b""
    for block, regular in in_threads(attempt, filter(None, blocks)):
        if rest:  # the block starts inside a quoted cell
            block = rest + block
            regular = _regular_lines(block, dialect)
        if regular:
            frame, rows, end = regular
            yield Chunk(frame, row, rows)
        else:
            chunk, rows, end = _parse_slowly(block, dialect, name, row)
            yield chunk
        row, rest = row + rows, block[end:]
        limits.LINE_BYTES.check(len(rest), f"{name}, row {row},")
    if rest:
        raise _open_quote(name, row)


def _regular_lines(block: bytes, dialect: Dialect) -> Regular | None:
    rows, end = _regular_rows(block, dialect)
    return (_scan(block[:end], dialect).with_row_index(ROW), rows, end) if rows else None


def _distinct_lines(block: bytes, dialect: Dialect) -> tuple[pl.DataFrame, int] | None:
    """Most logs repeat a few thousand lines, and only those need be checked and parsed."""
    lines = (
        pl.scan_lines(block, row_index_name=ROW)
        .group_by("line")
        .agg(pl.col(ROW).min(), rows=pl.len())
        .collect()
    )
    rows, lines = int(lines["rows"].sum()), lines.filter(pl.col("line") != "")
    text = lines["line"].str.join("\n").cast(pl.Binary)[0] + b"\n"
    if lines.is_empty() or _regular_rows(text, dialect) != (len(lines), len(text)):
        return None
    return _scan(text, dialect).collect().with_columns(lines[ROW], lines["rows"]), rows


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
        marks &= ~np.logical_xor.accumulate(data == _QUOTE)
    places = np.flatnonzero(marks)
    ends = data[places] == _NEWLINE
    rows = int(np.count_nonzero(ends))
    if not rows or len(ends) < rows * width or not ends[width - 1 : rows * width : width].all():
        return 0, 0
    return rows, int(places[rows * width - 1]) + 1


def _parse_slowly(block: bytes, dialect: Dialect, name: str, first_row: int) -> tuple[Chunk, int, int]:
    """The chunk, its number of records, and where the last whole one ends."""
    lines = io.StringIO(block.decode(), newline="").readlines()
    width = len(dialect.header)
    needed = max(position for position, title in enumerate(dialect.header, 1) if title)
    records: list[list[object]] = []
    broken: list[tuple[int, str, str]] = []
    rows = used = 0
    for cells, end in _records(lines, dialect.separator):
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
    faults = pl.DataFrame(broken, schema=_BROKEN, orient="row") if broken else None
    return Chunk(frame, first_row, rows, faults), rows, len(block) - len("".join(lines[used:]).encode())


def _records(lines: list[str], separator: str) -> Iterator[tuple[list[str] | None, int]]:
    """Each record's cells, None if its quotes are wrong, and the lines read so far. Stops inside an open quote."""
    padded_quote = re.compile(f'(?<=[^"{re.escape(separator)}])" +(?={re.escape(separator)}|\r|\n)')
    unpadded = (padded_quote.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        try:
            yield next(reader), reader.line_num
        except StopIteration:
            return
        except csv.Error as error:
            if "unexpected end of data" in str(error):
                return
            yield None, reader.line_num


def _open_quote(name: str, row: int) -> InputError:
    return InputError(
        f"{name}, row {row}: a quote opens and does not close, so the file is truncated or the rows after it "
        'cannot be told apart. Inside a quoted field, write a quote as "".'
    )
