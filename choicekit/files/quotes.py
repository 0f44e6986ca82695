"""Quotes that do not follow the rules of CSV: those with a backslash before them, and those that are plain text."""

import re
from collections.abc import Sequence

import polars as pl

NEIGHBOURS = 50


def with_doubled_quotes(block: bytes, separator: str) -> bytes:
    r"""Spark and R write a quote in a quoted cell as `\"`. It becomes `""` in the lines that can mean nothing else."""
    if b"\\" not in block or b'\\"' not in block:
        return block
    mark, line = f"\\x{ord(separator):02x}", pl.first()

    def is_record(inside: str) -> pl.Expr:
        cell = f'(?:"(?:{inside})*"|[^"{mark}]*)'
        return line.str.contains(f"^{cell}(?:{mark}{cell})*\r?$")

    escaped = is_record(r'[^"\\]|\\.') & ~is_record('[^"]|""')
    doubled = pl.when(escaped).then(line.str.replace_many(["\\\\", '\\"'], ["\\", '""'])).otherwise(line)
    lines = pl.DataFrame([block.decode().split("\n")])
    text: bytes = lines.select(doubled.str.join("\n").cast(pl.Binary)).item()
    return text


def plain_cells(line: str, separator: str) -> list[str]:
    """The cells of a line in which a quote is text, unless a pair of them encloses a whole cell."""
    mark = re.escape(separator)
    cells = re.findall(f'(?:"((?:[^"]|"")*+)"|([^{mark}]*)){mark}', line.rstrip("\r\n") + separator)
    return [plain or quoted.replace('""', '"') for quoted, plain in cells]


def are_rows(lines: Sequence[str], separator: str, width: int) -> bool:
    """Whether each of the lines that a quote would make one record has the header's width, were the quote text."""
    widths = [len(plain_cells(line, separator)) for line in lines[:NEIGHBOURS] if line.strip()]
    return width > 1 and len(widths) >= min(2, len(lines)) and set(widths) == {width}


def holds_cells(record: Sequence[str], near: Sequence[str], separator: str) -> bool:
    """Whether a cell with line ends holds a value that its column has in the record or in a plain line `near`."""
    values = {pair for line in near if '"' not in line for pair in enumerate(plain_cells(line, separator))}
    values |= set(enumerate(record))
    for column, cell in enumerate(record):
        inside = (
            re.split(f"[\r\n]+|{re.escape(separator)}", cell)[1:-1] if "\n" in cell or "\r" in cell else []
        )
        if any(
            text.strip() and (place % len(record), text) in values
            for place, text in enumerate(inside, column + 1)
        ):
            return True
    return False
