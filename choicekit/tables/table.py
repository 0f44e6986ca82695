"""`Table`: rows from anywhere, in chunks of bounded size, with columns found by name."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol, Self

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, did_you_mean, name_some
from choicekit.tables import ids
from choicekit.tables.faults import refuse

ROW = "row"
SAMPLE_ROWS = 20_000
_FRAME_CHUNK_ROWS = 500_000
_STREAM_CHUNK_ROWS = 100_000


def fold(name: str) -> str:
    """`User ID` and `user_id` are one column name."""
    return re.sub(r"[\s_-]+", "_", ids.tidy_id(name).casefold())


def slots(count: int) -> list[str]:
    """Columns go by position inside a chunk, because a user's names may repeat or look like patterns."""
    return [f"c{position}" for position in range(count)]


@dataclass(frozen=True)
class Chunk:
    frame: (
        pl.LazyFrame
    )  # `ROW`, then the header's columns, named by `slots`; `rows` if each stands for several
    start: int  # added to `ROW`, the row's number as a spreadsheet would show it
    length: int = 0  # of a text file's chunk, in rows, blank and broken ones too
    broken: pl.DataFrame | None = None  # `row`, `reason` and `text` of lines that do not fit the header

    @classmethod
    def of(cls, frame: pl.LazyFrame, start: int, length: int = 0) -> Self:
        return cls(frame.with_row_index(ROW), start, length)


@dataclass(frozen=True)
class Style:
    """How to read the text in the cells."""

    separator: str | None = None  # None unless it is CSV
    guarded: bool = False  # an apostrophe before a formula is not part of the id
    decimal: str | None = None  # the decimal mark, if the user states it


class Rows(Protocol):
    """Where a table's rows come from."""

    def sample(self) -> pl.LazyFrame | None:
        """The first rows, without using up a pipe; None if there are none."""

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        """Only once on a pipe. Slots not `wanted` may be left out, and if `distinct`, equal rows may be merged."""


class FrameRows:
    """The rows of a polars frame. A lazy one is streamed, and is computed again for each pass.

    `reading` makes a context in which the errors of polars become an `InputError`.
    """

    def __init__(
        self, frame: pl.DataFrame | pl.LazyFrame, reading: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._reading = reading
        with reading():
            self.header = tuple(frame.collect_schema())
            self._frame = frame.rename(dict(zip(self.header, slots(len(self.header)), strict=True)))

    def sample(self) -> pl.LazyFrame | None:
        with self._reading():
            first = self._frame.lazy().head(SAMPLE_ROWS).with_row_index(ROW).collect(engine="streaming")
        return first.lazy() if len(first) else None

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        frame, start = self._frame.select(wanted or pl.all()), 1
        with self._reading():
            if isinstance(frame, pl.DataFrame):
                batches = frame.iter_slices(_FRAME_CHUNK_ROWS)
            else:
                batches = frame.collect_batches(chunk_size=_STREAM_CHUNK_ROWS, lazy=True)
            for batch in batches:
                yield Chunk.of(batch.lazy(), start)
                start += len(batch)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{name} is damaged, or a column has an unusable type ({cause}). Export it again."
        ) from None


@dataclass(frozen=True)
class Table:
    name: str
    header: tuple[str, ...]
    rows: Rows
    columns: Mapping[str, str] = field(default_factory=dict)  # our name to theirs; to "" for none
    style: Style = field(default_factory=Style)

    @classmethod
    def from_frame(
        cls,
        frame: pl.DataFrame | pl.LazyFrame,
        name: str,
        columns: Mapping[str, str] | None = None,
        decimal: str | None = None,
    ) -> Self:
        """A table in memory, or a lazy query. `decimal` is the decimal mark of its text, "." or ","."""
        rows = FrameRows(frame, partial(_reading, name))
        limits.COLUMNS.check(len(rows.header), name)
        return cls(name, tuple(map(ids.tidy_id, rows.header)), rows, columns or {}, Style(decimal=decimal))

    @cached_property
    def titles(self) -> dict[str, str]:
        """Each slot's name in the header."""
        return dict(zip(slots(len(self.header)), self.header, strict=True))

    @cached_property
    def _by_folded_title(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for slot, title in self.titles.items():
            found.setdefault(fold(title), []).append(slot)
        return found

    def titled(self, title: str) -> str | None:
        """The slot of the column with this title; the exact spelling wins over another case."""
        found = [slot for slot, own in self.titles.items() if own == title]
        found = found or self._by_folded_title.get(fold(title), [])
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {title!r}. Rename all but one.")
        return found[0] if found else None

    def find(self, name: str) -> str | None:
        """A mapping applies to the tables that have that column, so one `--column` serves several files."""
        theirs = self.columns.get(name, name)
        return (self.titled(theirs) or self.titled(name)) if theirs else None

    def slot(self, name: str) -> str:
        if slot := self.find(name):
            return slot
        wanted = self.columns.get(name) or name
        raise InputError(
            f"{self.name} has no column {wanted!r}{did_you_mean(wanted, self.header)}. "
            f"Its columns are {name_some(map(repr, self.header), 12)}. Name yours with --column {name}=YOURS."
        )

    def reading(self) -> AbstractContextManager[None]:
        """Chunks are lazy, so damage shows only when one is computed."""
        return _reading(self.name)

    def without_filler(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Drop blank rows, and the headers that `cat` leaves between files."""
        texts = {slot: ids.tidy(pl.col(slot)) for slot in self.titles if frame.schema[slot] == pl.String}
        blank = pl.all_horizontal(texts[s] == "" if s in texts else pl.col(s).is_null() for s in self.titles)
        if len(self.header) > 1 and len(texts) == len(self.header):
            blank |= pl.all_horizontal(texts[slot] == title for slot, title in self.titles.items())
        return frame.filter(~blank)

    def text(self, column: pl.Series) -> pl.Series:
        """The cells as text, without the formula guard but not yet tidied."""
        text = ids.as_text(pl.first(), column.dtype)
        return column.to_frame().select(ids.unguard(text) if self.style.guarded else text).to_series()

    def ids(self, column: pl.Series) -> pl.Series:
        """The cells as ids; empty where there is none."""
        if column.dtype.is_nested():
            title = self.titles.get(column.name, column.name)
            raise InputError(f"{self.name} has lists in its column {title!r}. Give one value in each row.")
        if len(column) > SAMPLE_ROWS and 4 * column.head(SAMPLE_ROWS).n_unique() < SAMPLE_ROWS:
            text = column.to_frame().select(ids.as_text(pl.first(), column.dtype).fill_null("")).to_series()
            distinct = text.unique()
            tidied = self._tidied(distinct)
            return text if tidied.equals(distinct) else text.replace_strict(distinct, tidied)
        return self._tidied(column)

    def _tidied(self, column: pl.Series) -> pl.Series:
        return self.text(column).to_frame().select(ids.tidy(pl.first())).to_series()

    def lists(self, column: pl.Series, mark: str = "|") -> pl.Series:
        """Cells that list ids, joined by `ids.JOINER` and not yet tidied."""
        text = self.text(column).fill_null("")
        return text if column.dtype.is_nested() else ids.split_on(text, mark)

    def frames(self) -> Iterator[pl.DataFrame]:
        """Every row that holds something, with its number in `ROW`. A ragged row is refused."""
        for chunk in self.rows.chunks():
            if chunk.broken is not None:
                refuse(chunk.broken, self.name)
            with self.reading():
                frame = self.without_filler(chunk.frame.collect())
            yield frame.with_columns(pl.col(ROW).cast(pl.Int64) + chunk.start)

    def collect(self) -> pl.DataFrame:
        frames, rows = [], 0
        for frame in self.frames():
            frames.append(frame)
            rows += len(frame)
            limits.TABLE_ROWS.check(rows, self.name)
        if not rows:
            raise no_rows([self.name])
        return pl.concat(frames, how="vertical_relaxed")


def no_rows(names: Sequence[str]) -> InputError:
    verb = "has" if len(names) == 1 else "have"
    return InputError(f"{name_some(names, 3)} {verb} no rows of data. Check the step that wrote the input.")


def known_titles(names: Iterable[str], columns: Mapping[str, str]) -> frozenset[str]:
    """The folded titles by which a header row can be told from the lines above it."""
    return frozenset(fold(title) for name in names for title in (name, columns.get(name)) if title)
