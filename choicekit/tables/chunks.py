"""Rows in chunks of bounded size: what a source of rows provides, and the work that is done on each chunk."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R")

ROW = "row"
BROKEN = pl.Schema({ROW: pl.Int64, "reason": pl.String, "text": pl.String})
SAMPLE_ROWS = 20_000
_FRAME_CHUNK_ROWS, _STREAM_CHUNK_ROWS = 500_000, 100_000
_MOST_THREADS = 4  # each holds a chunk, so this bounds memory
_MOST_CELLS = 2**18
_CACHED_ROWS = 2**16  # temporaries of this length stay in the cache
_CODES = {pl.Boolean, pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32}


def slots(count: int) -> list[str]:
    """Names for a chunk's columns by position, because the user's own may repeat or look like patterns."""
    return [f"c{position}" for position in range(count)]


@dataclass(frozen=True)
class Chunk:
    frame: pl.LazyFrame  # `ROW` and the slots; and `rows` if equal rows were merged
    start: int  # added to `ROW`, the row's number as a spreadsheet would show it
    length: int = 0  # of a text file's chunk, in rows, blank and broken ones too
    broken: pl.DataFrame | None = None  # the lines that do not fit the header, as `BROKEN`


class Rows(Protocol):
    """Where a table's rows come from."""

    @property
    def header(self) -> tuple[str, ...]: ...

    def sample(self) -> pl.LazyFrame | None:
        """The first rows, without using up a pipe; None if there are none."""

    def chunks(self, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        """All the rows, with at least the `wanted` slots. A pipe can be read only once.

        The `repeating` slots hold few distinct values, and may come as categories. If all the wanted slots
        repeat, equal rows may be merged.
        """


class FrameRows:
    """The rows of a polars frame. A lazy one is streamed, and is computed again for each pass.

    `reading` makes a context in which the errors of polars become an `InputError`.
    """

    def __init__(
        self, frame: pl.DataFrame | pl.LazyFrame, reading: Callable[[], AbstractContextManager[None]]
    ):
        self._reading = reading
        with reading():
            self.header = tuple(frame.collect_schema())
            self._frame = frame.rename(dict(zip(self.header, slots(len(self.header)), strict=True)))

    def with_fields(self, is_wanted: Callable[[str], bool]) -> "FrameRows":
        """With a further column for each wanted field of a struct, which is titled like `page.shown`."""
        titles, fields = dict(zip(slots(len(self.header)), self.header, strict=True)), {}
        with self._reading():
            stack = [
                (titles[slot], pl.col(slot), kind) for slot, kind in self._frame.collect_schema().items()
            ]
        while stack:
            title, column, kind = stack.pop()
            if title not in self.header and is_wanted(title):
                fields[title] = column
            for place, own in enumerate(kind.fields if isinstance(kind, pl.Struct) else ()):
                stack.append((f"{title}.{own.name}", column.struct[place], own.dtype))  # type: ignore[arg-type]
        return FrameRows(self._frame.with_columns(**fields).rename(titles), self._reading) if fields else self

    def sample(self) -> pl.LazyFrame | None:
        with self._reading():
            first = self._frame.lazy().head(SAMPLE_ROWS).with_row_index(ROW).collect(engine="streaming")
        return first.lazy() if len(first) else None

    def chunks(self, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        frame, start = self._frame.select(wanted), 1
        with self._reading():
            if isinstance(frame, pl.DataFrame):
                batches = frame.iter_slices(_FRAME_CHUNK_ROWS)
            else:
                batches = frame.collect_batches(chunk_size=_STREAM_CHUNK_ROWS, lazy=True)
            for batch in batches:
                yield Chunk(batch.lazy().with_row_index(ROW), start)
                start += len(batch)


def in_threads(function: Callable[[T], R], inputs: Iterable[T], most: int = _MOST_THREADS) -> Iterator[R]:
    """Like `map`, in threads that work a bounded way ahead. polars, pyarrow and numpy let them run at once."""
    inputs = iter(inputs)
    first = list(islice(inputs, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    inputs = chain(iter(first), inputs)
    del first
    threads = min(pl.thread_pool_size(), most)
    running: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for value in inputs:
            running.append(pool.submit(function, value))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def distinct_rows(keys: Sequence[pl.Series]) -> pl.DataFrame:
    """Where each distinct row first stands, as `ROW`, and how often it occurs, as `rows`.

    Rows of a few small codes are counted in an array, which is several times faster than a hash table. Others are
    told apart by a hash; among a million, the chance of a clash is 3e-8. The order in a list does not count.
    """
    columns = [_numbers(column) for column in keys]
    spans = [int(numbers.max(initial=0)) + 1 for numbers in columns]
    size, length = math.prod(spans), len(columns[0])
    if size > _MOST_CELLS:
        hashes = np.zeros(length, dtype=np.uint64)
        for position, numbers in enumerate(columns):
            hashes += numbers * np.uint64(hash(f"column {position}") % 2**64 | 1)  # a random odd factor
        groups = pl.LazyFrame({"hash": hashes}).with_row_index(ROW).group_by("hash")
        return groups.agg(pl.col(ROW).min(), rows=pl.len()).drop("hash").collect(engine="in-memory")
    rows, first = np.zeros(size, dtype=np.intp), np.full(size, length)
    step = max(_CACHED_ROWS, 2 * size)
    for start in range(0, length, step):
        cells = columns[0][start : start + step].astype(np.uint32)
        for numbers, span in zip(columns[1:], spans[1:], strict=True):
            cells *= span
            np.add(cells, numbers[start : start + step], out=cells, casting="unsafe")
        cells = cells.astype(np.intp)
        counted = np.bincount(cells, minlength=size)
        if (new := (counted > 0) & (rows == 0)).any():
            places = np.flatnonzero(new.take(cells))
            np.minimum.at(first, cells[places], start + places)
        rows += counted
    seen = np.flatnonzero(rows)
    return pl.DataFrame({ROW: first[seen].astype(np.uint32), "rows": rows[seen].astype(np.uint32)})


def _numbers(column: pl.Series) -> NDArray[np.unsignedinteger[Any]]:
    """An unsigned number for each cell, equal for equal cells, and small for small codes."""
    kind, nulls = column.dtype.base_type(), column.has_nulls()
    if kind is pl.List:
        return list_hashes(column).to_numpy()
    if kind in (pl.Categorical, pl.Enum):
        return _numbers(column.to_physical())
    if kind not in _CODES or (kind is pl.Int64 and nulls):
        return column.hash().to_numpy()
    values = (column.fill_null(0) if nulls else column).to_numpy()
    numbers = values.view(f"u{values.itemsize}")
    return np.add(numbers, column.is_not_null().to_numpy(), dtype=np.uint64) if nulls else numbers


def list_hashes(lists: pl.Series) -> pl.Series:
    """A hash of each list that does not depend on the order of its items."""
    return lists.list.eval(pl.element().to_physical().hash()).list.sum().fill_null(0)
