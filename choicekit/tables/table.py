"""`Table`: rows from anywhere, in chunks of bounded size, with columns found by name."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Self

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, argument, did_you_mean, name_some
from choicekit.tables import ids
from choicekit.tables.chunks import ROW, SAMPLE_ROWS, Chunk, FrameRows, Rows, slots
from choicekit.tables.faults import refuse
from choicekit.tables.lists import lists_in


@lru_cache(maxsize=2**16)
def fold(name: str) -> str:
    """A column's name in the form in which names are compared, so that `User ID` matches `user_id`."""
    return re.sub(r"[\s_-]+", "_", ids.tidy_id(name).casefold())


def wanted_titles(names: Collection[str], columns: Mapping[str, str]) -> frozenset[str]:
    """Our names for some columns, and the user's with their parts, all folded."""
    theirs = [columns.get(name, "") for name in names]
    return frozenset(map(fold, [*names, *theirs, *",".join(theirs).split(",")])) - {""}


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
    is_pipe: bool = False  # so it can be read only once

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
        titles = wanted_titles(columns or {}, columns or {})
        rows = FrameRows(frame, partial(_reading, name)).with_fields(lambda title: fold(title) in titles)
        return cls(name, rows, columns or {}, decimal)

    @cached_property
    def header(self) -> tuple[str, ...]:
        """The titles of the stored columns, of the constants, and of the columns that join others."""
        return (*self._own_header, *self._joined)

    @cached_property
    def _own_header(self) -> tuple[str, ...]:
        return (*map(ids.tidy_id, self.rows.header), *self.constants)

    @cached_property
    def _joined(self) -> dict[str, tuple[list[str], str]]:
        """For each name of the user's such as `respondent,task`: the slots of its parts, and what joins them."""
        own = dict(zip(map(fold, self._own_header), slots(len(self._own_header)), strict=True))
        return {
            theirs: ([own[part] for part in parts], " " if name == "time" else "/")
            for name, theirs in self.columns.items()
            if fold(theirs) not in own
            and {*(parts := [fold(part) for part in theirs.split(",")])} <= own.keys() - {""}
        }

    def stored(self, wanted: Iterable[str]) -> list[str]:
        """The slots of the stored columns from which the `wanted` ones are made."""
        parts = {slot: self._joined.get(title, ([slot],))[0] for slot, title in self.titles.items()}
        own = set(slots(len(self.rows.header)))
        return list(dict.fromkeys(part for slot in wanted for part in parts[slot] if part in own))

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

    def twin(self, name: str) -> str | None:
        """The slot of another column whose title differs from that of our column only in case or spacing."""
        slot = self.find(name)
        others = self._by_folded_title[fold(self.titles[slot])] if slot and name not in self.columns else []
        return next((other for other in others if other != slot), None)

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
        titles = dict(zip(slots(len(self.rows.header)), self.header, strict=False))
        texts = {slot: ids.tidy(pl.col(slot)) for slot in titles if frame.schema[slot] == pl.String}
        blank = pl.all_horizontal(texts[s] == "" if s in texts else pl.col(s).is_null() for s in titles)
        if len(titles) > 1 and len(texts) == len(titles):
            blank |= pl.all_horizontal(
                texts[s].str.to_lowercase() == title.lower() for s, title in titles.items()
            )
        return frame.filter(~blank)

    def text(self, column: pl.Series) -> pl.Series:
        """The cells as text, without the formula guard but not yet tidied."""
        text = ids.as_text(pl.first(), column.dtype)
        return column.to_frame().select(ids.unguard(text) if self.guarded else text).to_series()

    def ids(self, column: pl.Series) -> pl.Series:
        """The cells as ids; empty where there is none."""
        self._refuse_nested(column)
        if len(column) > SAMPLE_ROWS and 4 * column.head(SAMPLE_ROWS).n_unique() < SAMPLE_ROWS:
            distinct = column.unique()  # there are few, so only those are tidied
            return column.replace_strict(distinct, ids.apply(ids.tidy, self.text(distinct)))
        return ids.apply(ids.tidy, self.text(column))

    def _refuse_nested(self, column: pl.Series) -> None:
        title = self.titles.get(column.name, column.name)
        if isinstance(column.dtype, pl.Struct):
            fields = name_some(f"{title}.{field.name}" for field in column.dtype.fields)
            raise InputError(
                f"{self.name} has fields in its column {title!r}: {fields}. Name one with {argument('column')}."
            )
        if column.dtype.is_nested():
            raise InputError(f"{self.name} has lists in its column {title!r}. Give one value in each row.")

    def lists(self, column: pl.Series, mark: str = "|", known: pl.Series | None = None) -> pl.Series:
        """Cells that list ids, as lists of text that is not yet tidied. In a text, `mark` separates them.

        A text may also be a list in brackets, unless it is one of the `known` ids.
        """
        if not isinstance(column.dtype, pl.List | pl.Array):
            self._refuse_nested(column)
            text = self.text(column).fill_null("")
            return lists_in(text, known, self.name) if mark == "|" else ids.split_on(text, mark)
        self._refuse_nested(pl.Series(column.name, dtype=column.dtype.inner))
        part = ids.as_text(pl.element(), pl.Series(dtype=column.dtype.inner).dtype)
        return (
            column.cast(pl.List(column.dtype.inner)).list.eval(part).list.drop_nulls().fill_null(pl.lit([]))
        )

    def sample(self) -> pl.LazyFrame | None:
        with self.reading():
            return None if (frame := self.rows.sample()) is None else self._completed(frame, self.titles)

    def chunks(self, wanted: Sequence[str] = (), repeating: Sequence[str] = ()) -> Iterator[Chunk]:
        """As `Rows.chunks`; by default with every column."""
        own = self.stored(wanted or self.titles) or slots(1)
        varying = self.stored(slot for slot in wanted or self.titles if slot not in repeating)
        with self.reading():
            for chunk in self.rows.chunks(
                own, [slot for slot in self.stored(repeating) if slot not in varying]
            ):
                yield replace(chunk, frame=self._completed(chunk.frame, wanted or self.titles))

    def _completed(self, frame: pl.LazyFrame, wanted: Collection[str]) -> pl.LazyFrame:
        """With the constants, and the joined columns. One of those is empty if any of its parts is."""
        made = list(self.titles)[len(self.rows.header) :]
        frame = frame.with_columns(
            pl.lit(value, pl.String).alias(slot)
            for slot, value in zip(made, self.constants.values(), strict=False)
        )
        for slot, (parts, mark) in zip(made[len(self.constants) :], self._joined.values(), strict=True):
            schema = frame.collect_schema()
            if slot in wanted or schema.keys() >= {*parts}:
                texts = [
                    ids.trimmed(ids.as_text(pl.col(part), schema[part])).replace("", None) for part in parts
                ]
                texts = [
                    text if mark == " " else ids.escaped(ids.without_point(text), mark) for text in texts
                ]
                frame = frame.with_columns(pl.concat_str(texts, separator=mark).alias(slot))
        return frame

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
