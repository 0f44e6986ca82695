"""The one reader of tables. A file's format is told from its bytes, not from its name."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain

import polars as pl

from choicekit import limits
from choicekit.errors import InputError
from choicekit.files import delimited, json_lines
from choicekit.files.blocks import compression, decompressed, peek, read_blocks
from choicekit.files.remote import remote_blocks, remote_parquet
from choicekit.files.sources import Source
from choicekit.files.text import check_charset, utf8_lines
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import Chunk, Rows, Style, Table, fold, known_titles, slots

_PARQUET = rb"PAR1([^ -~]|$)"
_TEXT_SUFFIX = r"\.(csv|tsv|tab|txt|jsonl?|ndjson|gz|zst)$"


class EmptyInputError(InputError):
    """Not even a header."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name} is empty. Check the step that wrote it.")


@dataclass(frozen=True)
class Lines:
    """How to parse the lines of a text file, or of any part of it."""

    name: str
    header: tuple[str, ...]
    titles: frozenset[str]
    dialect: delimited.Dialect | None  # None for JSON Lines

    @property
    def header_rows(self) -> int:
        return self.dialect.header_row if self.dialect else 0

    def parse(self, blocks: Iterator[bytes], row: int, distinct: bool) -> Iterator[Chunk]:
        if self.dialect is None:
            return json_lines.json_chunks(blocks, self.header, self.titles, self.name, row)
        return delimited.csv_chunks(blocks, self.dialect, self.name, row, distinct)


@dataclass
class TextRows:
    lines: Lines
    reopen: Callable[[], Iterator[bytes]]
    unread: Iterator[bytes] | None  # the blocks below the header, from the pass that found it

    def sample(self) -> pl.LazyFrame | None:
        head, self.unread = peek(filter(None, self.unread or self.reopen()))
        return (
            next(
                (chunk.frame for chunk in self.lines.parse(iter([head]), self.lines.header_rows + 1, False)),
                None,
            )
            if head
            else None
        )

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        blocks, self.unread = self.unread or self.reopen(), None
        return self.lines.parse(blocks, self.lines.header_rows + 1, distinct)


@dataclass(frozen=True)
class FileRows:
    """A file's own rows, and the columns that its folders stand for."""

    own: Rows
    constants: dict[str, str | None]  # by slot

    def sample(self) -> pl.LazyFrame | None:
        return None if (frame := self.own.sample()) is None else self._completed(frame)

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        own = wanted and ([slot for slot in wanted if slot not in self.constants] or slots(1))
        return (
            replace(chunk, frame=self._completed(chunk.frame)) for chunk in self.own.chunks(own, distinct)
        )

    def _completed(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        literals = [pl.lit(value, pl.String).alias(slot) for slot, value in self.constants.items()]
        return frame.with_columns(literals) if literals else frame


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

    def open(self, source: Source, names: Iterable[str], stack: ExitStack) -> Table:
        """`names` are the columns that such a table may have. A scratch copy lasts as long as `stack`."""
        titles = known_titles(names, self.columns)
        header, rows = self._start(source, titles, stack)
        limits.COLUMNS.check(len(header), source.name)
        header = tuple(map(tidy_id, header))
        missing = titles - {*map(fold, header)}
        extra = {key: value for key, value in source.partition.items() if fold(key) in missing}
        constants = dict(zip(slots(len(header) + len(extra))[len(header) :], extra.values(), strict=True))
        separator = (
            rows.lines.dialect.separator if isinstance(rows, TextRows) and rows.lines.dialect else None
        )
        style = Style(separator, bool(separator) and not self.raw_text, self.decimal)
        return Table(source.name, (*header, *extra), FileRows(rows, constants), self.columns, style)

    def _start(
        self, source: Source, titles: frozenset[str], stack: ExitStack
    ) -> tuple[tuple[str, ...], Rows]:
        if source.is_remote and not re.search(_TEXT_SUFFIX, source.name, re.IGNORECASE):
            remote = remote_parquet(source)
            return remote.header, remote
        head, blocks = peek(_blocks(source))
        if re.match(_PARQUET, head):
            from choicekit.files.parquet import ParquetFile

            parquet = ParquetFile(source if _can_seek_parquet(source) else source.copied(blocks, stack))
            return parquet.header, parquet
        lines, body = self._text(blocks, source.name, titles)
        return lines.header, TextRows(
            lines, lambda: self._text(_blocks(source), source.name, titles)[1], body
        )

    def _text(
        self, blocks: Iterator[bytes], name: str, titles: frozenset[str]
    ) -> tuple[Lines, Iterator[bytes]]:
        """How to parse the text, and its blocks below the header."""
        head, blocks = peek(utf8_lines(_as_text(blocks, name, titles), name, self.charset))
        if re.match(rb'\s*\{\s*"', head):
            header = json_lines.json_header(head)
            if not header or "format_version" in header:
                raise InputError(
                    f"{name} is JSON, but not a table with an object on each line. Check the file."
                )
            return Lines(name, header, titles, None), blocks
        if (dialect := delimited.find_dialect(head, titles)) is None:
            raise EmptyInputError(name)
        delimited.warn_of_rows_above(head, dialect, name)
        return Lines(name, dialect.header, titles, dialect), chain(
            iter([next(blocks)[dialect.header_end :]]), blocks
        )


def _can_seek_parquet(source: Source) -> bool:
    """Parquet is read from its end, which a pipe or a compressed file does not allow."""
    if source.is_pipe:
        return False
    with source.opened() as stream:
        return not compression(stream.read(16))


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
    if source.is_remote:
        yield from remote_blocks(source)
        return
    with source.opened() as stream:
        yield from decompressed(read_blocks(stream), source.name)


def _whole(blocks: Iterator[bytes], name: str) -> bytes:
    """For the formats that cannot be read in pieces."""
    data = bytearray()
    for block in blocks:
        data += block
        limits.DOCUMENT_BYTES.check(len(data), name)
    return bytes(data)


def read_head(source: Source) -> bytes:
    return next(_blocks(source), b"")[:4096]


def read_document(source: Source) -> bytes:
    return _whole(_blocks(source), source.name)
