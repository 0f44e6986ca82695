"""The one reader of tables. A file's format is told from its bytes, not from its name."""

import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice

import polars as pl

from choicekit import limits
from choicekit.errors import InputError
from choicekit.files import delimited, json_lines
from choicekit.files.blocks import (
    check_charset,
    compression,
    decompressed,
    peek,
    read_blocks,
    regrouped,
    utf8_lines,
)
from choicekit.files.dialect import find_dialect, warn_of_rows_above
from choicekit.files.remote import remote_parquet, remote_text
from choicekit.files.sources import Source
from choicekit.files.workbook import Sheets
from choicekit.tables.chunks import SAMPLE_ROWS, Chunk, FrameRows, Rows
from choicekit.tables.table import Table, fold, wanted_titles

SheetReader = Callable[[bytes, str], bytes]  # from a workbook and its name to CSV

_PARQUET = rb"PAR1([^ -~]|$)"
_TEXT_SUFFIX = r"\.(csv|tsv|tab|txt|jsonl?|ndjson|gz|zst)$"


class EmptyInputError(InputError):
    """A file that has not even a header."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name} is empty. Check the step that wrote it.")


@dataclass
class TextRows:
    """The rows of a CSV or JSON Lines file."""

    header: tuple[str, ...]
    header_row: int  # 0 for JSON Lines
    separator: str | None
    parse: Callable[..., Iterator[Chunk]]  # takes any `blocks` of lines, their first `row`, `wanted`, `merge`
    unread: Iterator[bytes] | None  # the blocks below the header, from the pass that found it
    reopen: Callable[[], "TextRows"]

    def sample(self) -> pl.LazyFrame | None:
        head, self.unread = peek(filter(None, self._body()))
        if not self.separator:  # JSON is slow to parse
            head = b"".join(islice(io.BytesIO(head), SAMPLE_ROWS))
        chunks = self.parse(blocks=iter([head]), row=self.header_row + 1) if head else ()
        return next((chunk.frame for chunk in chunks), None)

    def chunks(self, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        merge = {*wanted} <= {*repeating}
        return self.parse(blocks=self._body(), row=self.header_row + 1, wanted=wanted, merge=merge)

    def _body(self) -> Iterator[bytes]:
        blocks, self.unread = self.unread or self.reopen()._body(), None
        return blocks


@dataclass(frozen=True)
class Reader:
    """Opens tables. The fields are what the user may say about the files of a command."""

    columns: Mapping[str, str] = field(default_factory=dict)
    charset: str | None = None
    decimal: str | None = None  # "." or ","
    raw_text: bool = False
    sheets: Sheets = field(default_factory=Sheets)

    def __post_init__(self) -> None:
        if self.charset:
            check_charset(self.charset)

    def open(
        self, source: Source, names: Collection[str], stack: ExitStack, required: Iterable[str] = ()
    ) -> Table:
        """`names` are the columns that such a table may have. A scratch copy lasts as long as `stack`."""
        titles, needs = (
            wanted_titles(names, self.columns),
            [wanted_titles([n], self.columns) for n in required],
        )
        rows = self._rows(source, titles, partial(self.sheets.as_csv, titles=titles, needs=needs), stack)
        if isinstance(rows, FrameRows):
            rows = rows.with_fields(lambda title: fold(title) in titles)
        missing = titles - {*map(fold, rows.header)}
        constants = {key: value for key, value in source.partition.items() if fold(key) in missing}
        separator = rows.separator if isinstance(rows, TextRows) else None
        guarded = bool(separator) and not self.raw_text
        return Table(
            source.name, rows, self.columns, self.decimal, separator, guarded, constants, source.is_pipe
        )

    def _rows(self, source: Source, titles: frozenset[str], sheet: SheetReader, stack: ExitStack) -> Rows:
        if source.is_remote and not re.search(_TEXT_SUFFIX, source.name, re.IGNORECASE):
            return remote_parquet(source.path)
        head, blocks = peek(_blocks(source))
        if not re.match(_PARQUET, head):
            return self._text_rows(source, titles, sheet, blocks)
        from choicekit.files.parquet import ParquetRows

        seekable = source if _can_seek(source) else source.copied(blocks, stack)
        return ParquetRows(seekable, lambda title: fold(title) in titles)

    def _text_rows(
        self,
        source: Source,
        titles: frozenset[str],
        sheet: SheetReader,
        blocks: Iterator[bytes] | None = None,
    ) -> TextRows:
        name, reopen = source.name, partial(self._text_rows, source, titles, sheet)
        head, blocks = peek(utf8_lines(_as_text(blocks or _blocks(source), name, sheet), name, self.charset))
        if re.match(rb'(\s*\{\s*\})*\s*\{\s*"', head):
            header = json_lines.json_header(head, titles, name)
            parse = partial(json_lines.json_chunks, header=header, titles=titles, name=name)
            return TextRows(header, 0, None, parse, blocks, reopen)
        if (dialect := find_dialect(head, titles)) is None:
            raise EmptyInputError(name)
        warn_of_rows_above(head, dialect, name)
        parse = partial(delimited.csv_chunks, dialect=dialect, name=name)
        body = chain(iter([next(blocks)[dialect.header_end :]]), blocks)
        return TextRows(dialect.header, dialect.header_row, dialect.separator, parse, body, reopen)


def _can_seek(source: Source) -> bool:
    """Parquet is read from its end, which a pipe or a compressed file does not allow."""
    if source.is_pipe:
        return False
    with source.opened() as stream:
        return not compression(stream.read(16))


def _as_text(blocks: Iterator[bytes], name: str, sheet: SheetReader) -> Iterator[bytes]:
    """A workbook as CSV, and a JSON array as JSON Lines."""
    head, blocks = peek(blocks)
    if head.startswith(b"PK\x03\x04"):
        return iter([sheet(_whole(blocks, name), name)])
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    if re.match(rb"(\xef\xbb\xbf)?\s*\[\s*\{", head):
        return iter([json_lines.array_as_lines(_whole(blocks, name), name)])
    return blocks


def _blocks(source: Source) -> Iterator[bytes]:
    if source.is_remote:
        yield from regrouped(remote_text(source.path))
        return
    with source.opened() as stream:
        yield from decompressed(read_blocks(stream), source.name)


def _whole(blocks: Iterator[bytes], name: str) -> bytes:
    """All the bytes, for the formats that cannot be read in pieces."""
    data = bytearray()
    for block in blocks:
        data += block
        limits.DOCUMENT_BYTES.check(len(data), name)
    return bytes(data)


def read_head(source: Source) -> bytes:
    return next(_blocks(source), b"")[:4096]


def read_document(source: Source) -> bytes:
    return _whole(_blocks(source), source.name)
