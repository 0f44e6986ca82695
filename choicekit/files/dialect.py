"""How a CSV file is written: where its header stands, and what separates its cells."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from choicekit.errors import plural, warn
from choicekit.files.quotes import with_doubled_quotes
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import fold

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_LINES_BELOW_HEADER = 20
_LONG_LINE = 1000
# A line, or several where a quoted cell holds line ends.
_RECORD = re.compile(rb'(?:(?<![^,;\t|\r\n])"(?:[^"]|""){0,200}+"(?=[,;\t|\r\n])|[^\r\n])*+(?:\r\n|\r|\n)')

csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Dialect:
    header: tuple[str, ...]
    separator: str
    header_row: int
    header_end: int  # in bytes
    header_text: str = ""
    known: tuple[str, ...] = ()  # the titles, folded, that the command looks for


def cells_of(line: str, separator: str) -> tuple[str, ...]:
    """The cells of one record, without the spaces around them; none if it is no record."""
    line = with_doubled_quotes(line.lstrip("\ufeff").encode(), separator).decode()
    with suppress(csv.Error, StopIteration):
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
        return tuple(cell.strip() for cell in cells)
    return ()


def find_dialect(head: bytes, titles: frozenset[str]) -> Dialect | None:
    """The header is the first record near the top with the most known titles; None if there is no text at all."""
    candidates, separators = [], _SEPARATORS + " "
    for row, match in enumerate(islice(_RECORD.finditer(head), _LINES_ABOVE_HEADER + 1), 1):
        line = match.group().decode().rstrip("\r\n")
        if stated := re.fullmatch(r'"?sep=([ !#-~\t])"?[,;\s]*', line, re.IGNORECASE):
            separators = stated.group(1)
            continue
        for separator in separators:
            cells = cells_of(line, separator)
            known = titles.intersection(fold(title) for title in cells if len(title) < _LONG_LINE)
            candidates.append(Dialect(cells, separator, row, match.end(), line, tuple(sorted(known))))
        if len(line) > _LONG_LINE:  # surely not a title
            break

    def merit(dialect: Dialect) -> tuple[int, bool, int, int]:
        filled = sum(map(bool, dialect.header))
        return len(dialect.known), filled > 1, -dialect.header_row, filled

    candidates = [dialect for dialect in candidates if any(map(tidy_id, dialect.header))]
    marked = [dialect for dialect in candidates if dialect.separator != " " or separators == " "]
    # Spaces separate only as a last resort, as any title or name has them.
    if not any(dialect.known for dialect in marked):
        marked += [dialect for dialect in candidates if _is_spaced_table(dialect, head)]
    best = max(marked, key=merit, default=None)
    return replace(best, header=("", *best.header)) if best and _has_row_names(best, head) else best


def _first_lines(dialect: Dialect, head: bytes) -> list[str]:
    records = islice(_RECORD.finditer(head, dialect.header_end), _LINES_BELOW_HEADER)
    return [line for match in records if (line := match.group().decode().rstrip("\r\n"))]


def _is_spaced_table(dialect: Dialect, head: bytes) -> bool:
    is_quoted = dialect.header_text == " ".join(f'"{title}"' for title in dialect.header)
    if dialect.separator != " " or len(dialect.known) < (1 if is_quoted else 2):
        return False
    widths = [len(cells_of(line, " ")) for line in _first_lines(dialect, head)[:1]]
    return all(width - len(dialect.header) in (0, 1) for width in widths)


def _has_row_names(dialect: Dialect, head: bytes) -> bool:
    """R's `write.table` starts each row with its name, and has no title for that column."""
    lines = _first_lines(dialect, head)
    rows = [cells_of(line, dialect.separator) for line in lines]
    if any(len(cells) != len(dialect.header) + 1 for cells in rows) or not any(cells[-1] for cells in rows):
        return False
    names = [cells[0] for cells in rows]
    if all(line.startswith('"') for line in [dialect.header_text, *lines]):
        return len(set(names)) == len(names) and all(name.isdigit() for name in names)
    return len(names) > 2 and names == [str(number) for number in range(1, len(names) + 1)]


def warn_of_rows_above(head: bytes, dialect: Dialect, name: str) -> None:
    """A title is skipped in silence, but not what may be data, as in a file that was sorted with its header."""
    above = head[: dialect.header_end].decode().splitlines()[: dialect.header_row - 1]
    rows = [line.split(dialect.separator) for line in above]
    if any(len(cells) == len(dialect.header) and sum(map(bool, cells)) > 1 for cells in rows):
        warn(
            f"{name}: skipped the {plural(len(rows), 'row')} above the header. If they are data, move it to the top."
        )
