"""What the driver and the executors tell each other of a file that is shared out in splits."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

import polars as pl
import pyarrow as pa

from choicekit.logs.shapes.base import Layout
from choicekit.tables.chunks import Chunk
from choicekit.tables.table import Table


class NeedsWholeFileError(Exception):
    """A split alone may not mean what it means in its file."""


@dataclass
class SplitReport:
    """What an executor tells the driver of one split, which is a stretch of a file."""

    source: int = 0
    offset: int = 0
    rows: int = 0
    broken: list[pl.DataFrame] = field(default_factory=list)
    failed: bool = False


@dataclass(frozen=True)
class Split:
    batches: Iterable[pa.RecordBatch]
    report: SplitReport
    is_whole_file: bool


class Scan(Protocol):
    """How Spark reads a file. Files with equal scans are read together."""

    def frame(self, reader: Any, paths: Sequence[str], where: Sequence[str]) -> Any:
        """Spark's frame of the files: the `where` columns, and then those of a `Split`."""


class Format(Protocol):
    """What the driver learnt from the head of a file, by which an executor can read any split of it."""

    @property
    def scan(self) -> Scan: ...

    def chunks(self, split: Split, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        """As `Rows.chunks`. It counts the rows in the split's report."""

    def is_complete(self, reports: Sequence[SplitReport]) -> bool:
        """Whether these splits are all of the file. Spark passes over some files in silence."""


@dataclass(frozen=True)
class SplitRows:
    """The `Rows` of a split. The driver gives the first fields, and an executor the last."""

    header: tuple[str, ...]
    format: Format
    split: Split | None = None

    def sample(self) -> None:
        """The driver has taken it."""

    def chunks(self, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        assert self.split is not None
        return self.format.chunks(self.split, wanted, repeating)


@dataclass(frozen=True)
class SharedFile:
    source: int
    url: str
    table: Table  # with the same `rows`
    rows: SplitRows
    layout: Layout


def address(url: str) -> tuple[str, str]:
    """Hadoop writes one file as `file:/a b` and as `file:///a%20b`."""
    return urlsplit(url).netloc, unquote(urlsplit(url).path)
