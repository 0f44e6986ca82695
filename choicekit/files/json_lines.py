"""JSON Lines: an object on each line. A small file may also be one array of objects.

Python's parser reads them all. polars' rounds long numbers, picks among repeated keys and gives a column one type,
each in silence.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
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
_SPACE = " \t\r\ufeff"
_EXACT_FLOATS = 2**53

Keys = tuple[str, ...]
Records = dict[Keys, list[tuple[Any, ...]]]  # by their keys: each record's row, and then its values


class _Repeated:
    """Stands for a key that one object gives different values."""


def array_as_lines(document: bytes, name: str) -> bytes:
    """Each element keeps its text."""
    try:
        text, lines = document.decode("utf-8-sig"), []
        _DECODER.decode(text)
        place = text.index("[")
        while text[place] != "]":
            start = json.decoder.WHITESPACE.match(text, place + 1).end()  # type: ignore[attr-defined]
            end = _DECODER.raw_decode(text, start)[1]
            lines.append(text[start:end].replace("\n", " ") + "\n")
            place = json.decoder.WHITESPACE.match(text, end).end()  # type: ignore[attr-defined]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is truncated or damaged JSON ({error}). Export it again.") from None
    return "".join(lines).encode()


def json_header(head: bytes, titles: frozenset[str], name: str) -> Keys:
    """The keys in the first block, and the known titles that are paths, such as `page.shown`.

    A key that first comes later is ignored, unless it matters. One that matters may be spelled in several ways.
    """
    records, header = _records(enumerate(dict.fromkeys(head.decode().split("\n"))))[0], dict[str, str]()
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
        lines, repeats = block.decode().split("\n")[:-1], None
        if merge:
            distinct = pl.DataFrame({"line": lines}, {"line": pl.String}).with_row_index(ROW).group_by("line")
            repeats = distinct.agg(pl.col(ROW).min(), rows=pl.len())
        records, unread = _records(
            enumerate(lines) if repeats is None else repeats.select(ROW, "line").rows()
        )
        if late := [key for key in {*chain(*records)} if fold(key) in titles and fold(key) not in folded]:
            raise InputError(
                f"{name} has the key {min(late)!r} only after row {row}. Write it in the first row too."
            )
        numbers = [record[0] for alike in records.values() for record in alike]
        reasons = dict.fromkeys(unread, "it is not a JSON object on one line")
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
            bad = [
                (row + n, by_line[line], line.rstrip("\r")) for n, line in enumerate(lines) if line in by_line
            ]
            broken = pl.DataFrame(bad, BROKEN, orient="row")
        yield Chunk(frame.lazy(), row, len(lines), broken)
        row += len(lines)


def _records(lines: Iterable[tuple[int, str]]) -> tuple[Records, list[int]]:
    """The objects on the numbered lines, and the numbers of the lines that hold something else."""
    records, unread, decode = defaultdict(list), [], _DECODER.raw_decode
    for number, line in lines:
        if not (line := line.strip(_SPACE)):
            continue
        try:
            pairs, end = decode(line)
            if "\\u" in line:  # half a surrogate pair is not text, and nor is NUL
                end *= b"\\u0000" not in json.dumps(pairs, ensure_ascii=False).encode().replace(b"\\\\", b"")
        except (ValueError, RecursionError):
            pairs, end = None, 0
        if type(pairs) is tuple and end == len(line):
            keys, values = zip(("", number), *pairs, strict=True)
            records[keys[1:]].append(values)
        else:
            unread.append(number)
    return records, unread


def _column(records: Records, title: str, is_known: bool) -> list[Any]:
    """One key's value in every record. A known title may be spelled in any case, and may be a path."""
    values: list[Any] = []
    for keys, alike in records.items():
        places = [
            p for p, key in enumerate(keys, 1) if key == title or (is_known and fold(key) == fold(title))
        ]
        if len(places) == 1:
            values += [record[places[0]] for record in alike]
        elif places:
            values += [_agreed([record[place] for place in places]) for record in alike]
        elif is_known and "." in title:
            values += [_field(tuple(zip(keys, record[1:], strict=True)), fold(title)) for record in alike]
        else:
            values += [None] * len(alike)
    return values


def _field(value: Any, path: str) -> Any:
    """What stands at a path such as `page.shown`, or None."""
    found = [
        own if fold(key) == path else _field(own, path[len(fold(key)) + 1 :])
        for key, own in (value if type(value) is tuple else ())
        if f"{path}.".startswith(fold(key) + ".")
    ]
    return _agreed(found) if found else None


def _agreed(values: list[Any]) -> Any:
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
