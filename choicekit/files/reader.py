"""The one reader of tables. A file's format is told from its bytes, not from its name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain

import polars as pl

from choicekit import limits
from choicekit.errors import InputError
from choicekit.files import delimited, json_lines
from choicekit.files.blocks import compression, decompressed, peek, read_blocks
from choicekit.files.parquet import open_parquet
from choicekit.files.sources import Source, is_url
from choicekit.files.text import check_charset, utf8_lines
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import Chunk, Style, Table, fold, known_titles, slots

Contents = tuple[tuple[str, ...], Iterator[Chunk], Style]


class EmptyInputError(InputError):
    """Not even a header."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name} is empty. Check the step that wrote it.")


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

    def open(self, source: Source, names: Iterable[str]) -> Table:
        """`names` are the columns that such a table may have. The file stays open until its chunks are read."""
        titles = known_titles(names, self.columns)
        started = [self._contents(source, titles)]
        contents = next(started[0])
        header, _, style = contents
        limits.COLUMNS.check(len(header), source.name)
        header = tuple(map(tidy_id, header))
        own = set(map(fold, header))
        extra = {key: value for key, value in source.partition.items() if fold(key) in titles - own}
        added = zip(slots(len(header) + len(extra))[len(header) :], extra.values(), strict=True)
        literals = {slot: pl.lit(value, pl.String) for slot, value in added}
        pending = [contents[1]]

        def chunks() -> Iterator[Chunk]:
            holder = started.pop() if started else self._contents(source, titles)
            for chunk in pending.pop() if pending else next(holder)[1]:
                yield replace(chunk, frame=chunk.frame.with_columns(**literals)) if literals else chunk
            next(holder, None)

        return Table(
            source.name, (*header, *extra), chunks, self.columns, replace(style, decimal=self.decimal)
        )

    def _contents(self, source: Source, titles: frozenset[str]) -> Iterator[Contents]:
        """Yields once, and closes what it opened when it is resumed or dropped."""
        with ExitStack() as stack:
            if is_url(source.path):
                from choicekit.files.remote import open_remote

                yield open_remote(source, self, titles)
                return
            raw_head, blocks = peek(_blocks(source))
            head, blocks = peek(decompressed(blocks, source.name))
            if head.startswith(b"PAR1") and not head[4:5].isalnum():
                if source.is_pipe or compression(raw_head):  # Parquet is read from its end
                    source = source.copied(blocks, stack)
                contents = (*open_parquet(source), Style())
            else:
                contents = self.text_contents(blocks, source.name, titles)
            del raw_head, head, blocks
            yield contents

    def text_contents(self, blocks: Iterator[bytes], name: str, titles: frozenset[str]) -> Contents:
        head, blocks = peek(blocks)
        is_workbook = head.startswith(b"PK\x03\x04")
        if is_workbook:
            from choicekit.files.workbook import workbook_as_csv

            blocks = iter([workbook_as_csv(whole(blocks, name), name, titles)])
        elif head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
        elif re.match(rb"(\xef\xbb\xbf)?\s*\[\s*\{", head):
            blocks = iter([json_lines.array_as_lines(whole(blocks, name), name)])
        lines = utf8_lines(blocks, name, self.charset)
        head = next(lines, b"")
        if re.match(rb'\s*\{\s*"', head):
            header = json_lines.json_header(head)
            if not header or "format_version" in header:
                raise InputError(
                    f"{name} is JSON, but not a table with an object on each line. Check the file."
                )
            return header, json_lines.json_chunks(chain(iter([head]), lines), header, titles, name), Style()
        if (dialect := delimited.find_dialect(head, titles)) is None:
            raise EmptyInputError(name)
        body = chain(iter([head[dialect.header_end :]]), lines)
        chunks = delimited.csv_chunks(body, dialect, name, dialect.header_row + 1)
        return dialect.header, chunks, Style(guarded=not self.raw_text, separator=dialect.separator)


def _blocks(source: Source) -> Iterator[bytes]:
    with source.opened() as stream:
        yield from read_blocks(stream)


def whole(blocks: Iterator[bytes], name: str) -> bytes:
    """For the formats that cannot be read in pieces."""
    data = bytearray()
    for block in blocks:
        data += block
        limits.DOCUMENT_BYTES.check(len(data), name)
    return bytes(data)


def read_document(source: Source) -> bytes:
    if is_url(source.path):
        raise InputError(f"{source.name}: only tables are read from URLs. Copy the file here, or pipe it in.")
    return whole(decompressed(_blocks(source), source.name), source.name)
