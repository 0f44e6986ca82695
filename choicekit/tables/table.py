"""`Table`: rows from anywhere, in chunks of bounded size, with columns found by name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, argument, did_you_mean, name_some
from choicekit.tables import ids
from choicekit.tables.chunks import ROW, SAMPLE_ROWS, Chunk, FrameRows, Rows, slots
from choicekit.tables.faults import refuse


def fold(name: str) -> str:
    """A column's name in the form in which names are compared, so that `User ID` matches `user_id`."""
    return re.sub(r"[\s_-]+", "_", ids.tidy_id(name).casefold())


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
    rows: Rows
    columns: Mapping[str, str] = field(default_factory=dict)  # our name to the user's; to "" for none
    decimal: str | None = None  # the decimal mark, if the user states it
    separator: str | None = None  # None unless it is CSV
    guarded: bool = False  # an apostrophe before a formula is not part of the id
    constants: Mapping[str, str | None] = field(default_factory=dict)  # further columns, of one value each

    def __post_init__(self) -> None:
        limits.COLUMNS.check(len(self.rows.header), self.name)

    @classmethod
    def from_frame(
        cls,
        frame: pl.DataFrame | pl.LazyFrame,
        name: str,
        columns: Mapping[str, str] | None = None,
        decimal: str | None = None,
    ) -> Self:
        """A table in memory, or a lazy query. `decimal` is the decimal mark of its text, "." or ","."""
        return cls(name, FrameRows(frame, partial(_reading, name)), columns or {}, decimal)

    @cached_property
    def header(self) -> tuple[str, ...]:
        return (*map(ids.tidy_id, self.rows.header), *self.constants)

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
        """The slot of one of our columns, under the user's name for it if this table has that, else under ours."""
        theirs = self.columns.get(name, name)
        return (self.titled(theirs) or self.titled(name)) if theirs else None

    def slot(self, name: str) -> str:
        """Like `find`, for a column that must be there."""
        if slot := self.find(name):
            return slot
        wanted = self.columns.get(name) or name
        raise InputError(
            f"{self.name} has no column {wanted!r}{did_you_mean(wanted, self.header)}. {self.how_to_map(name)}"
        )

    def how_to_map(self, *names: str) -> str:
        """The end of a message about a missing column."""
        cures = " or ".join(argument("column", {name: "YOURS"}) for name in names)
        return f"Its columns are {name_some(map(repr, self.header), 12)}. Name yours with {cures}."

    def reading(self) -> AbstractContextManager[None]:
        """A context in which to compute chunks. They are lazy, so damage shows only then."""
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
        return column.to_frame().select(ids.unguard(text) if self.guarded else text).to_series()

    def ids(self, column: pl.Series) -> pl.Series:
        """The cells as ids; empty where there is none."""
        if column.dtype.is_nested():
            title = self.titles.get(column.name, column.name)
            raise InputError(f"{self.name} has lists in its column {title!r}. Give one value in each row.")
        if len(column) > SAMPLE_ROWS and 4 * column.head(SAMPLE_ROWS).n_unique() < SAMPLE_ROWS:
            distinct = column.unique()  # there are few, so only those are tidied
            return column.replace_strict(distinct, ids.apply(ids.tidy, self.text(distinct)))
        return ids.apply(ids.tidy, self.text(column))

    def lists(self, column: pl.Series, mark: str = "|") -> pl.Series:
        """Cells that list ids, as lists of text that is not yet tidied. In a text, `mark` separates them."""
        if not isinstance(column.dtype, pl.List | pl.Array):
            return ids.split_on(self.text(column).fill_null(""), mark)
        text = ids.as_text(pl.element(), pl.Series(dtype=column.dtype.inner).dtype)
        return (
            column.cast(pl.List(column.dtype.inner)).list.eval(text).list.drop_nulls().fill_null(pl.lit([]))
        )

    def sample(self) -> pl.LazyFrame | None:
        with self.reading():
            return None if (frame := self.rows.sample()) is None else self._with_constants(frame)

    def chunks(self, wanted: Sequence[str] = (), repeating: Sequence[str] = ()) -> Iterator[Chunk]:
        """As `Rows.chunks`; by default with every column."""
        stored = slots(len(self.rows.header))
        own = [slot for slot in wanted if slot in stored] or (stored[:1] if wanted else stored)
        with self.reading():
            for chunk in self.rows.chunks(own, [slot for slot in repeating if slot in own]):
                yield replace(chunk, frame=self._with_constants(chunk.frame))

    def _with_constants(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        named = zip(list(self.titles)[len(self.rows.header) :], self.constants.values(), strict=True)
        return frame.with_columns(pl.lit(value, pl.String).alias(slot) for slot, value in named)

    def frames(self) -> Iterator[pl.DataFrame]:
        """Every row that holds something, with its number in `ROW`. A ragged row is refused."""
        for chunk in self.chunks():
            if chunk.broken is not None:
                refuse(chunk.broken, self.name)
            with self.reading():
                frame = self.without_filler(chunk.frame.collect())
            yield frame.with_columns(pl.col(ROW).cast(pl.Int64) + chunk.start)

    def collect(self, *required: str) -> pl.DataFrame:
        """All of a small table, which must have the `required` columns."""
        for name in required:
            self.slot(name)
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
