"""JSON Lines: an object on each line. A small file may also be one array of objects.

Python's parser reads them all. polars' rounds long numbers, picks among repeated keys and gives a column one type,
each in silence.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import polars as pl

from choicekit import limits
from choicekit.errors import InputError
from choicekit.tables.chunks import BROKEN, ROW, Chunk, slots
from choicekit.tables.ids import JOINER
from choicekit.tables.table import fold

# An object is a tuple of pairs, which keeps its repeated keys.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple, parse_constant=lambda _: None)
_SPACE = " \t\ufeff"
_ESCAPES = re.compile(r"\\u(?:0000|[dD][89a-fA-F])")  # NUL, and half of a surrogate pair
_LINES_AT_ONCE = 2000
_EXACT_FLOATS = 2**53

Keys = tuple[str, ...]
Records = dict[Keys, list[list[Any]]]  # by their keys: the records' rows, and then a column for each key


class _Repeated:
    """Stands for a key that one object gives different values."""


def array_as_lines(document: bytes, name: str) -> bytes:
    """Each element keeps its text."""
    try:
        text, lines = document.decode("utf-8-sig"), []
        _DECODER.decode(text)
        place = text.index("[")
        while text[place] != "]":
            start = _after_spaces(text, place + 1)
            end = _DECODER.raw_decode(text, start)[1]
            lines.append(text[start:end].replace("\n", " ").replace("\r", " ") + "\n")
            place = _after_spaces(text, end)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is truncated or damaged JSON ({error}). Export it again.") from None
    return "".join(lines).encode()


def _after_spaces(text: str, place: int) -> int:
    while text[place].isspace():
        place += 1
    return place


def json_header(head: bytes, titles: frozenset[str], name: str) -> Keys:
    """The keys in the first block, and the known titles that are paths, such as `page.shown`.

    A key that first comes later is ignored, unless it matters. One that matters may be spelled in several ways.
    """
    lines, header = list(dict.fromkeys(_lines(head))), dict[str, str]()
    records, _ = _records(range(len(lines)), lines)
    for keys in records:
        for key in keys:
            is_twin = (
                sum(fold(other) == fold(key) for other in set(keys)) > 1 if fold(key) in titles else True
            )
            header.setdefault(key if is_twin else fold(key), key)
        limits.COLUMNS.check(len(header), name)
    if not header or "format_version" in header:
        raise InputError(f"{name} is JSON, but not a table with an object on each line. Check the file.")
    paths = sorted(title for title in titles - {*map(fold, header)} if "." in title)
    filled = (path for path in paths if any(cell is not None for cell in _column(records, path, True)))
    return (*header.values(), *filled)


def json_chunks(
    blocks: Iterator[bytes],
    header: Keys,
    titles: frozenset[str],
    name: str,
    row: int,
    wanted: Sequence[str] = (),
    merge: bool = False,
) -> Iterator[Chunk]:
    """Like `csv_chunks`. Only the `wanted` columns are made, if any are named."""
    columns = dict(zip(slots(len(header)), header, strict=True))
    folded = [fold(key) for key in header]
    for block in blocks:
        lines, repeats = _lines(block), None
        if merge:
            distinct = pl.DataFrame({"line": lines}, {"line": pl.String}).with_row_index(ROW).group_by("line")
            repeats = distinct.agg(pl.col(ROW).min(), rows=pl.len())
        records, unread = (
            _records(range(len(lines)), lines)
            if repeats is None
            else _records(repeats[ROW].to_list(), repeats["line"].to_list())
        )
        if late := [key for key in {*chain(*records)} if fold(key) in titles and fold(key) not in folded]:
            raise InputError(
                f"{name} has the key {min(late)!r} only after row {row}. Write it in the first row too."
            )
        numbers = [*chain.from_iterable(own[0] for own in records.values())]
        reasons = {
            place: "it is not a JSON object on one line" for place in unread if lines[place].strip(_SPACE)
        }
        cells = {}
        for slot in wanted or columns:
            key = columns[slot]
            values = _column(records, key, fold(key) in titles and folded.count(fold(key)) == 1)
            for place in (
                (p for p, value in enumerate(values) if value is _Repeated) if _Repeated in values else ()
            ):
                values[place] = "given twice"
                if fold(key) in titles:
                    reasons[numbers[place]] = f"it gives the key {key!r} twice"
            cells[slot] = _series(values)
        frame = pl.DataFrame({ROW: pl.Series(numbers, dtype=pl.UInt32), **cells}).sort(ROW)
        frame = frame if repeats is None else frame.join(repeats.drop("line"), on=ROW, maintain_order="left")
        broken = None
        if reasons:
            frame = frame.filter(~pl.col(ROW).is_in(list(reasons)))
            by_line = {lines[place]: reason for place, reason in reasons.items()}
            bad = [(row + n, by_line[line], line) for n, line in enumerate(lines) if line in by_line]
            broken = pl.DataFrame(bad, BROKEN, orient="row")
        yield Chunk(frame.lazy(), row, len(lines), broken)
        row += len(lines)


def _lines(block: bytes) -> list[str]:
    block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
    return block.decode().split("\n")[:-1]


def _records(numbers: Sequence[int], lines: Sequence[str]) -> tuple[Records, list[int]]:
    """The objects on the numbered lines, and the numbers of the lines that hold something else."""
    records, unread = defaultdict[Keys, list[list[Any]]](list), list[int]()
    for start in range(0, len(lines), _LINES_AT_ONCE):
        own = slice(start, start + _LINES_AT_ONCE)
        for keys, columns in _by_keys(numbers[own], _values(lines[own]), unread):
            for whole, part in zip(records.setdefault(keys, [[] for _ in columns]), columns, strict=True):
                whole += part
    return records, unread


def _values(lines: Sequence[str]) -> list[Any]:
    """What each line holds, or None. They are decoded as one list, parted by a mark that none may have."""
    text = ',"\\u0000",'.join(line.strip(_SPACE) or "0" for line in lines)
    with suppress(ValueError, RecursionError):
        if len(_ESCAPES.findall(text)) == len(lines) - 1 or (
            len(lines) == 1 and _is_text(_DECODER.decode(text))
        ):
            values: list[Any] = _DECODER.decode(f"[{text}]")
            if len(values) == 2 * len(lines) - 1 and values[1::2] == ["\0"] * (len(lines) - 1):
                return values[::2]
    return [None] if len(lines) == 1 else [_values([line])[0] for line in lines]


def _is_text(value: Any) -> bool:
    """Half a surrogate pair is not, and nor is NUL."""
    return b"\\u0000" not in json.dumps(value, ensure_ascii=False).encode().replace(b"\\\\", b"")


def _by_keys(
    numbers: Sequence[int], values: list[Any], unread: list[int]
) -> Iterator[tuple[Keys, Sequence[Sequence[Any]]]]:
    """The objects that have the same keys, as columns. The numbers of other values are added to `unread`."""
    if {*map(type, values)} == {tuple} and len({*map(len, values)}) == 1:
        keys, flat = tuple(key for key, _ in values[0]), [*chain.from_iterable(chain.from_iterable(values))]
        if flat[::2] == [*keys] * len(values):
            yield keys, [numbers, *(flat[2 * place + 1 :: 2 * len(keys)] for place in range(len(keys)))]
            return
    alike = defaultdict(list)
    for number, pairs in zip(numbers, values, strict=True):
        if type(pairs) is tuple:
            keys, cells = zip(("", number), *pairs, strict=True)
            alike[keys[1:]].append(cells)
        else:
            unread.append(number)
    yield from ((keys, [*zip(*rows, strict=True)]) for keys, rows in alike.items())


def _column(records: Records, title: str, is_known: bool) -> list[Any]:
    """One key's value in every record. A known title may be spelled in any case, and may be a path."""
    values: list[Any] = []
    for keys, (numbers, *columns) in records.items():
        named = zip(keys, columns, strict=True)
        found = [own for key, own in named if key == title or (is_known and fold(key) == fold(title))]
        if found:
            values += found[0] if len(found) == 1 else map(_agreed, zip(*found, strict=True))
        elif is_known and "." in title and keys:
            values += (
                _field(tuple(zip(keys, row, strict=True)), fold(title)) for row in zip(*columns, strict=True)
            )
        else:
            values += [None] * len(numbers)
    return values


def _field(value: Any, path: str) -> Any:
    """What stands at a path such as `page.shown`, or None."""
    found = [
        own if fold(key) == path else _field(own, path[len(fold(key)) + 1 :])
        for key, own in (value if type(value) is tuple else ())
        if f"{path}.".startswith(fold(key) + ".")
    ]
    return _agreed(found) if found else None


def _agreed(values: Sequence[Any]) -> Any:
    return values[0] if all(value == values[0] for value in values) else _Repeated


def _series(values: list[Any]) -> pl.Series:
    """Values of one type keep it. Any others become the text that a CSV would hold."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        try:
            texts = [None if own is None else JOINER.join(own) for own in values]
        except TypeError:
            texts = [None if own is None else JOINER.join(filter(None, map(_text, own))) for own in values]
        return pl.Series(texts, dtype=pl.String).str.split(JOINER).list.filter(pl.element() != "")
    if kinds <= {str} or kinds == {bool}:
        return pl.Series(values, dtype=pl.Boolean if kinds == {bool} else pl.String)
    if kinds <= {int, float} and all(abs(own) < _EXACT_FLOATS for own in values if own is not None):
        return pl.Series(values, dtype=pl.Float64 if float in kinds else pl.Int64, strict=False)
    return pl.Series(list(map(_text, values)), dtype=pl.String)


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list) and not any(isinstance(own, list | tuple) for own in value):
        return json.dumps([_text(own) for own in value], ensure_ascii=False)
    if isinstance(value, list | tuple):
        return "{...}"
    return json.dumps(value).removesuffix(".0")
