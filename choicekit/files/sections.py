"""The lines of a CSV file that are no rows: a footer at its end, and the headers of files that were joined to it."""

import re
from collections.abc import Iterator

import polars as pl

from choicekit.errors import InputError, name_some, warn
from choicekit.files.dialect import Dialect, cells_of
from choicekit.files.quotes import with_doubled_quotes
from choicekit.tables.chunks import slots
from choicekit.tables.table import fold

_FOOTER_BYTES = 4000
_ANCHOR_BYTES = 2**16
_FOOTER = re.compile(
    r"\(?[\d,. ]+ (rows?|records?|row\(s\))( (selected|affected|returned|exported|in set)\b.*)?\)?\.?$"
    r"|(report |data |last )?(exported|generated|created|printed|downloaded|updated|run)(:| \d| (on|by|at|from)\b)"
    r"|(sources?|notes?|(applied )?filters?|(total )?(rows|records)|row count):( |$)"
    r"|page \d+ of \d+$|end of (report|file|data|export)\b|(#+|©|copyright) |confidential\b|[-=*_]{3,}$",
    re.IGNORECASE,
)
_FLAG = r"(?:[0-9.]+|true|false|yes|no)"


def without_footer(blocks: Iterator[bytes], dialect: Dialect, name: str) -> Iterator[bytes]:
    """What may be a footer is held back from each block, until it is known whether rows follow."""
    held = b""
    for block in blocks:
        block = held + block
        cut = len(block) - _footer_size(block, dialect)
        held = block[cut:]
        yield block[:cut]
    if notes := [text for line in held.splitlines() if (text := " ".join(_filled(line, dialect)))]:
        warn(f"{name}: left out the footer {name_some((repr(note[:60]) for note in notes), 3)}.")


def _filled(line: bytes, dialect: Dialect) -> list[str]:
    return list(filter(None, cells_of(line.decode(errors="replace").rstrip("\r\n"), dialect.separator)))


def _footer_size(block: bytes, dialect: Dialect) -> int:
    """The bytes of the last lines that are blank or worded like a footer, and of sentences below one of those."""
    lines = block[-_FOOTER_BYTES:].splitlines(keepends=True)[len(block) > _FOOTER_BYTES :]
    size = footer = 0
    for place in reversed(range(len(lines))):
        cells, unsure = _filled(lines[place], dialect), size > footer
        size += len(lines[place])
        text = " ".join(cells)
        if lines[place].count(b'"') % 2:  # it ends a quoted cell
            break
        if not cells:
            # Where every other line is blank, a blank line sets nothing apart.
            spaced = (
                place > 1 and _filled(lines[place - 1], dialect) and not _filled(lines[place - 2], dialect)
            )
            footer = footer if unsure and spaced else size
        elif _is_worded_like_footer(cells, len(dialect.header)):
            footer = size
        elif len(dialect.header) == 1 or len(cells) > 1 or "|" in text or len(text.split()) < 3:
            break
    return footer


def _is_worded_like_footer(cells: list[str], width: int) -> bool:
    """A line that fills the table's width must be a label with a date or a number."""
    is_labelled = len(cells) == 2 and (cells[0].endswith(":") or re.match(r"\d+[-/.]\d", cells[1]))
    text = " ".join(cells)
    is_no_row = len(cells) == 1 or len(cells) != width or is_labelled
    return bool(is_no_row and _FOOTER.match(text) and "|" not in text)


class Headers:
    """Finds the further headers in a file's blocks, and cuts the blocks there."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect, self._current = dialect, dialect.header_text.encode()
        self._anchor: set[bytes] = set()

    def among(self, lines: bytes) -> set[bytes]:
        """It may be called from any thread."""
        self._anchor = anchor = self._anchor or _anchor(lines, self._dialect)
        return _headers(lines, self._dialect) if _holds(lines, anchor) else set()

    def sections(self, block: bytes, headers: set[bytes]) -> Iterator[tuple[bytes, bytes]]:
        """The lines of the next block, cut at each header that differs from the last. Each part follows its header."""
        start, header = 0, b""
        if headers - {self._current}:
            block = with_doubled_quotes(block, self._dialect.separator)
            line = rb"(?<![^\r\n])(" + b"|".join(map(re.escape, headers)) + rb")(?:\r\n|\r|\n)"
            for match in re.finditer(line, block):
                if match[1] != self._current:
                    yield header, block[start : match.start()]
                    start, header, self._current = match.end(), match[0], match[1]
        yield header, block[start:]


def _anchor(block: bytes, dialect: Dialect) -> set[bytes]:
    """The spellings of a word that any header has and the rows have not, which is quick to look for."""
    titles = [title for title in dialect.header if fold(title) in dialect.known] or [""]
    words = [max(re.split(r"[\s_-]", title), key=len) for title in titles]
    spellings = {word: {own[1:].encode() for own in (word, word.lower(), word.upper())} for word in words}
    first = block[:_ANCHOR_BYTES]
    return spellings[
        min(words, key=lambda w: (w.lower() in ("user", "time"), _holds(first, spellings[w]), -len(w)))
    ]


def _holds(block: bytes, spellings: set[bytes]) -> bool:
    """A single byte is found ten times as fast as a word."""
    return any(all(letter in block for letter in word) and word in block for word in spellings)


def _headers(block: bytes, dialect: Dialect) -> set[bytes]:
    """The lines with two of the known titles; or with the only one, beside words where a wide log has flags."""
    if len(dialect.header) < 2 or not dialect.known:
        return set()
    mark, line = f"\\x{ord(dialect.separator):02x}", pl.first()
    titles = [pl.escape_regex(title).replace("_", "[ _-]+") for title in dialect.known]
    text = pl.Series([block]).cast(pl.String)
    if not text.str.contains(f'(?i-u)(?:{"|".join(titles)})[ "]*[{mark}\r\n]').item():
        return set()

    def has(cell: str) -> pl.Expr:
        return line.str.contains(f'(?i)(?:^|{mark})[ "\ufeff]*{cell}[ "]*(?:{mark}|$)')

    is_header = pl.sum_horizontal(map(has, titles)) >= min(2, len(titles))
    lines = text.str.extract_all("[^\r\n]+").explode().to_frame()
    found = lines.filter(is_header & ~has(_FLAG) if len(titles) == 1 else is_header).to_series().unique()
    return {own.encode() for own in found if len(titles) > 1 or _is_like_header(own, dialect)}


def _is_like_header(line: str, dialect: Dialect) -> bool:
    ours, theirs = (
        [fold(title) for title in own] for own in (dialect.header, cells_of(line, dialect.separator))
    )
    place = ours.index(dialect.known[0])
    in_place = theirs[place : place + 1] == [ours[place]]
    return sorted(ours) == sorted(theirs) or (len(ours) > 2 and in_place and dialect.known[0] == "choice")


def column_order(header: bytes, dialect: Dialect, name: str, row: int) -> dict[str, str]:
    """From each slot below a second header to the slot that the first header gives that column."""
    cells = cells_of(header.decode().rstrip("\r\n"), dialect.separator)
    ours = [fold(title) for title in dialect.header]
    row_names = [""] * (len(ours) - len(cells)) * (not ours[0])
    theirs = [*row_names, *map(fold, cells)]
    if sorted(ours) != sorted(theirs):
        raise InputError(
            f"{name}, row {row}: a second header has other columns than the first: {name_some(map(repr, cells))}. "
            "Give the tables as separate files."
        )
    if ours != theirs:
        warn(
            f"{name}: a second header has its columns in another order, and the rows below it were read by it."
        )
    own = slots(len(ours))
    by_title = (sorted(range(len(own)), key=titles.__getitem__) for titles in (theirs, ours))
    return {own[place]: own[home] for place, home in zip(*by_title, strict=True) if place != home}
