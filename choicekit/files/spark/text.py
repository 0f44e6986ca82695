"""CSV and JSON Lines in splits. Spark only cuts the bytes at line feeds, and the local engine's parser reads them."""

import codecs
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import polars as pl

from choicekit.files.blocks import compression, is_splittable, regrouped, utf8_lines
from choicekit.files.dialect import Dialect
from choicekit.files.quotes import NEIGHBOURS, are_rows
from choicekit.files.reader import TextRows
from choicekit.files.sections import without_footer
from choicekit.files.sources import Source
from choicekit.files.spark.splits import NeedsWholeFileError, Split, SplitReport
from choicekit.tables.chunks import ROW, Chunk

_HEAD_BYTES = 2**16
_EDGE_BYTES = 2**18  # of each end of a split: enough for a footer, and for the neighbours of a quote


@dataclass(frozen=True)
class _Lines:
    def frame(self, reader: Any, paths: Sequence[str], where: Sequence[str]) -> Any:
        # By default Spark also ends a line at a carriage return, and drops it.
        return reader.text(list(paths), lineSep="\n").selectExpr(*where, "cast(value as binary)")


@dataclass(frozen=True)
class TextFormat:
    parse: Callable[..., Iterator[Chunk]]
    dialect: Dialect | None  # None for JSON Lines
    encoding: str
    scan = _Lines()

    @classmethod
    def of(cls, source: Source, rows: TextRows, charset: str | None) -> Self | None:
        """None if the file cannot be split."""
        with source.opened() as stream:
            head = stream.read(_HEAD_BYTES)
        if not is_splittable(head, source.path):
            return None
        head = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES) if compression(head) else head
        encoding = "utf-8" if _starts_as_utf8(head) else charset
        if encoding is None or (b"\r" in head and b"\n" not in head):
            return None
        assert isinstance(rows.parse, partial)
        return cls(rows.parse, rows.parse.keywords["dialect"] if rows.separator else None, encoding)

    def is_complete(self, reports: Sequence[SplitReport]) -> bool:
        return any(report.offset == 0 for report in reports)

    def chunks(self, split: Split, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        report = split.report
        blocks = _checked(self._body(split), None if split.is_whole_file else self.dialect)
        first = report.offset + (self.dialect.header_row if self.dialect and report.offset == 0 else 0)
        parse = partial(self.parse, row=first, wanted=wanted, merge={*wanted} <= {*repeating})
        if split.is_whole_file or not self.dialect:
            for chunk in parse(blocks=blocks):
                report.rows = chunk.start + chunk.length - report.offset
                yield chunk
            return
        # The parser does not count the blank lines and headers that end its input, so a line is added to it.
        chunks = parse(blocks=chain(blocks, [b"x|x\n"]))
        last = next(chunks)
        for chunk in chunks:
            yield last
            last = chunk
        added = last.start + last.length - 1
        report.rows = added - report.offset
        broken = None if last.broken is None else last.broken.filter(pl.col(ROW) < added)
        yield replace(last, frame=last.frame.filter(pl.col(ROW) < last.length - 1), broken=broken)

    def _body(self, split: Split) -> Iterator[bytes]:
        """Whole lines of UTF-8, without the header."""
        lines = (b"\n".join(batch.column(0).to_pylist()) + b"\n" for batch in split.batches)
        blocks = regrouped(lines)
        if self.encoding != "utf-8":
            blocks = (block.decode(self.encoding).encode() for block in blocks)
        # After a line feed, the first bytes of a split cannot be taken for the mark of an encoding.
        text = utf8_lines(chain([b"\n"], blocks), "a split", "utf-8")
        skip = 1 + (self.dialect.header_end if self.dialect and split.report.offset == 0 else 0)
        for block in text:
            if body := block[skip:]:
                yield body
            skip = max(0, skip - len(block))
        if skip:
            raise NeedsWholeFileError


def _starts_as_utf8(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return head.startswith(codecs.BOM_UTF8)
    return True


def _checked(blocks: Iterator[bytes], dialect: Dialect | None) -> Iterator[bytes]:
    """Passes the blocks on, and then looks at their ends. The `dialect` is given for a part of a CSV file."""
    head = tail = b""
    for block in blocks:
        head, tail = head or block[:_EDGE_BYTES], (tail + block[-_EDGE_BYTES:])[-_EDGE_BYTES:]
        yield block
    if tail.endswith(b"\x1a\n"):  # the end mark of DOS, unless the file itself has that line feed
        raise NeedsWholeFileError
    if dialect:
        # This warns of a footer. The blank line that sets one apart may end the split before.
        for lines in (tail, b"\n" + tail):
            list(without_footer(iter([lines]), dialect, "a split"))
        _check_quotes(head.splitlines()[: 2 * NEIGHBOURS], dialect)
        _check_quotes(tail.splitlines()[-2 * NEIGHBOURS :], dialect)


def _check_quotes(edge: Sequence[bytes], dialect: Dialect) -> None:
    """Whether a quote that opens above what look like rows is plain text depends on the lines around it."""
    lines = [line.decode(errors="replace") for line in edge]
    opens = re.compile(f'(?:^|{re.escape(dialect.separator)}) *"(?:[^"]|"")*+$')
    for place, line in enumerate(lines):
        if opens.search(line) and are_rows(lines[place : place + 2], dialect.separator, len(dialect.header)):
            raise NeedsWholeFileError
