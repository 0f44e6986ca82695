"""The one reader of tables. A file's format is told from its bytes, not from its name."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Protocol

import polars as pl

from choicekit import limits
from choicekit.errors import InputError
from choicekit.files import delimited, json_lines
from choicekit.files.blocks import compression, decompressed, peek, read_blocks
from choicekit.files.remote import RemoteParquet, remote_blocks
from choicekit.files.sources import Source
from choicekit.files.text import check_charset, utf8_lines
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import Chunk, Style, Table, fold, known_titles, slots

_TEXT_SUFFIX = r"\.(csv|tsv|tab|txt|jsonl?|ndjson|gz|zst)$"


class EmptyInputError(InputError):
    """Not even a header."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name} is empty. Check the step that wrote it.")


class Columnar(Protocol):
    header: tuple[str, ...]

    def chunks(self) -> Iterator[Chunk]: ...

    def select(self, wanted: Sequence[str], distinct: bool) -> Iterator[Chunk]: ...


@dataclass(frozen=True)
class Lines:
    """How to parse the lines of a text file, or of any part of it."""

    name: str
    header: tuple[str, ...]
    titles: frozenset[str]
    dialect: delimited.Dialect | None  # None for JSON Lines

    def chunks(self, blocks: Iterator[bytes], row: int) -> Iterator[Chunk]:
        if self.dialect is None:
            return json_lines.json_chunks(blocks, self.header, self.titles, self.name, row)
        return delimited.csv_chunks(blocks, self.dialect, self.name, row)


@dataclass(frozen=True)
class Opened:
    """A table, and what it takes to read parts of it elsewhere."""

    table: Table
    form: Columnar | Lines
    constants: dict[str, str | None]  # by slot: the columns that the file's folders stand for


@dataclass(frozen=True)
class Reader:
    """The fields are the flags of the same names."""

    columns: Mapping[str, str] = field(default_factory=dict)
    charset: str | None = None
    decimal: str | None = None  # "." or ","
    raw_text: bool = False

    def __post_init__(self) -> None:
        if self.charset:
            check_charset(self.charset)

    def open(self, source: Source, names: Iterable[str], stack: ExitStack) -> Opened:
        """`names` are the columns that such a table may have. A scratch copy lasts as long as `stack`."""
        titles = known_titles(names, self.columns)
        form, first_pass = self._start(source, titles, stack)
        limits.COLUMNS.check(len(form.header), source.name)
        header = tuple(map(tidy_id, form.header))
        extra = {
            key: value
            for key, value in source.partition.items()
            if fold(key) in titles - {*map(fold, header)}
        }
        constants = dict(zip(slots(len(header) + len(extra))[len(header) :], extra.values(), strict=True))
        unread = [first_pass]

        def chunks() -> Iterator[Chunk]:
            return with_constants(
                unread.pop() if unread else self._start(source, titles, stack)[1], constants
            )

        table = Table(source.name, (*header, *extra), chunks, self.columns, Style(decimal=self.decimal))
        if not isinstance(form, Lines):
            table = replace(table, select=lambda *which: with_constants(form.select(*which), constants))
        elif form.dialect:
            table = replace(table, style=Style(form.dialect.separator, not self.raw_text, self.decimal))
        return Opened(table, form, constants)

    def _start(
        self, source: Source, titles: frozenset[str], stack: ExitStack
    ) -> tuple[Columnar | Lines, Iterator[Chunk]]:
        columnar: Columnar
        if source.is_remote:
            if re.search(_TEXT_SUFFIX, source.name, re.IGNORECASE):
                return self._start_text(remote_blocks(source), source.name, titles)
            columnar = RemoteParquet(source)
            return columnar, columnar.chunks()
        raw_head, blocks = peek(_blocks(source))
        head, blocks = peek(decompressed(blocks, source.name))
        if not re.match(rb"PAR1[^ -~]|PAR1$", head):
            return self._start_text(blocks, source.name, titles)
        from choicekit.files.parquet import ParquetFile

        # Parquet is read from its end.
        columnar = ParquetFile(
            source.copied(blocks, stack) if source.is_pipe or compression(raw_head) else source
        )
        return columnar, columnar.chunks()

    def _start_text(
        self, blocks: Iterator[bytes], name: str, titles: frozenset[str]
    ) -> tuple[Lines, Iterator[Chunk]]:
        head, blocks = peek(utf8_lines(_as_text(blocks, name, titles), name, self.charset))
        if re.match(rb'\s*\{\s*"', head):
            form = Lines(name, json_lines.json_header(head), titles, None)
            if not form.header or "format_version" in form.header:
                raise InputError(
                    f"{name} is JSON, but not a table with an object on each line. Check the file."
                )
            return form, form.chunks(blocks, 1)
        if (dialect := delimited.find_dialect(head, titles)) is None:
            raise EmptyInputError(name)
        form = Lines(name, dialect.header, titles, dialect)
        return form, form.chunks(
            chain(iter([next(blocks)[dialect.header_end :]]), blocks), dialect.header_row + 1
        )


def with_constants(chunks: Iterator[Chunk], constants: Mapping[str, str | None]) -> Iterator[Chunk]:
    literals = [pl.lit(value, pl.String).alias(slot) for slot, value in constants.items()]
    return (
        (replace(chunk, frame=chunk.frame.with_columns(literals)) for chunk in chunks) if literals else chunks
    )


def _as_text(blocks: Iterator[bytes], name: str, titles: frozenset[str]) -> Iterator[bytes]:
    """A workbook as CSV, and a JSON array as JSON Lines."""
    head, blocks = peek(blocks)
    if head.startswith(b"PK\x03\x04"):
        from choicekit.files.workbook import workbook_as_csv

        return iter([workbook_as_csv(_whole(blocks, name), name, titles)])
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    if re.match(rb"(\xef\xbb\xbf)?\s*\[\s*\{", head):
        return iter([json_lines.array_as_lines(_whole(blocks, name), name)])
    return blocks


def _blocks(source: Source) -> Iterator[bytes]:
    with source.opened() as stream:
        yield from read_blocks(stream)


def _whole(blocks: Iterator[bytes], name: str) -> bytes:
    """For the formats that cannot be read in pieces."""
    data = bytearray()
    for block in blocks:
        data += block
        limits.DOCUMENT_BYTES.check(len(data), name)
    return bytes(data)


def read_document(source: Source) -> bytes:
    blocks = remote_blocks(source) if source.is_remote else decompressed(_blocks(source), source.name)
    return _whole(blocks, source.name)
