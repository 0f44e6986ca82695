"""The rows of a log: reading their cells, and adding up those that say the same.

A summary is such a sum. It has a shape's keys and any rare columns that its table has, then `EXTRAS`, then `TOTALS`.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import polars as pl

from choicekit.errors import argument
from choicekit.tables.chunks import ROW, distinct_rows, list_hashes
from choicekit.tables.numbers import parse_flags, plain_flag
from choicekit.tables.repeats import for_distinct
from choicekit.tables.table import Table

Weights = TypeVar("Weights", pl.Series, pl.Expr)

# `source` is the table's number, and `flaw` says what is wrong with a row's count, time or flags.
EXTRAS = pl.Schema(
    {"source": pl.Int32, "day": pl.Date, "bucket": pl.Int16, "user": pl.String, "flaw": pl.String}
)
# `ROW` is the first of the `rows`. Their weight is held in two parts, `count` and `fine`, whose sums are exact.
# `squares` is the weight times the design effect, or the sum of the squares of sampling weights.
TOTALS = pl.Schema(
    {ROW: pl.Int64, "rows": pl.Int64, "count": pl.Float64, "fine": pl.Float64, "squares": pl.Float64}
)
WEIGHT = pl.col("count") + pl.col("fine")
# What is counted of a valid row. `assigned` is the arm that the log gives beside what was shown.
KEPT = ("source", "name", "option", "day", "bucket", "assigned", "bucket_counts", *TOTALS)
SEE_DECIMAL = f" (see {argument('decimal')})"
NOT_A_TIME = "is not a date or a time, such as 2024-03-31T18:00"
_GRID = 2.0**-16
_BUFFER_BYTES = 32 * 2**20


@dataclass
class Cells:
    """One chunk's columns, by our names for them, and the flaws that were found in them."""

    table: Table
    frame: pl.DataFrame
    slots: Mapping[str, str]
    blank_flags: Collection[str] = ()  # the names of the flags in which a blank is false
    flaws: list[pl.Expr] = field(default_factory=list)

    def __getitem__(self, name: str) -> pl.Series:
        return self.frame[self.slots[name]]

    def blank(self, name: str) -> pl.Series:
        return is_blank(self.table, self[name])

    def flaw(self, name: str, bad: pl.Series, problem: str) -> None:
        """Note a problem with the `bad` cells of a column."""
        if bad.any():
            title, value = self.table.titles[self.slots[name]], self.table.text(self[name]).fill_null("")
            self.flaws.append(
                pl.when(bad).then(f"the {title} '" + pl.lit(value.str.head(60)) + f"' {problem}")
            )

    def flags(self, names: Sequence[str]) -> list[pl.Series]:
        """Some columns as true and false. A cell that is neither is a flaw, and reads as false."""
        schema = self.frame.schema
        quick = (plain_flag(pl.col(self.slots[name]), schema[self.slots[name]]).alias(name) for name in names)
        parsed = self.frame.with_columns(quick).select(pl.selectors.by_name(names)).get_columns()
        for position, name in enumerate(names):
            if parsed[position].has_nulls():
                spelled = parse_flags(self[name])
                bad = spelled.is_null() & ~self.blank(name) if name in self.blank_flags else spelled.is_null()
                self.flaw(name, bad, "is not 0/1, true/false or yes/no")
                parsed[position] = spelled.fill_null(False)
        return parsed


def factor_columns(rows: pl.DataFrame) -> list[str]:
    """Those that hold the level of a factor, named like `of store`."""
    return [name for name in rows.columns if name.startswith("of ")]


def labels(
    table: Table, column: pl.Series, rename: Callable[[pl.Series], pl.Series] | None = None
) -> pl.Series:
    """Ids that repeat, as categories; null where there is none. Only the distinct ones are tidied and renamed."""

    def tidied(written: pl.DataFrame) -> pl.Series:
        names = table.ids(written.to_series())
        return (rename(names) if rename else names).replace("", None).cast(pl.Categorical)

    if column.dtype.is_object() or column.dtype.is_nested():
        return tidied(column.to_frame())
    return for_distinct(
        tidied, (column.cast(pl.Categorical) if column.dtype == pl.String else column).to_frame()
    )


def split_weight(weight: Weights) -> dict[str, Weights]:
    """Weights are added in two parts, a multiple of a grid and the rest, so that the order of rows cannot show."""
    count = (weight / _GRID).floor() * _GRID
    return {"count": count, "fine": weight - count}


def is_blank(table: Table, column: pl.Series) -> pl.Series:
    return (
        column.is_null()
        if column.dtype not in (pl.String, pl.Categorical, pl.Enum)
        else table.ids(column) == ""
    )


def grouped(rows: pl.DataFrame) -> pl.DataFrame:
    """Add up the rows that agree in every column but those of `TOTALS`."""
    keys = [name for name in rows.columns if name not in TOTALS]
    if rows.width == len(keys) + 1:  # the only total is `ROW`, which rises, so it is enough to count
        found = distinct_rows([rows[key] for key in keys])
        return rows[found[ROW]].select(*keys, ROW, found["rows"])
    totals = [pl.col(ROW).min(), pl.col("rows").sum() if "rows" in rows else pl.len().alias("rows")]
    totals += [pl.col("count", "fine").sum()] if "count" in rows else []
    totals += [pl.col("squares").sum()] if "squares" in rows else []
    if not (lists := [key for key in keys if rows[key].dtype == pl.List]):
        return rows.lazy().group_by(keys).agg(totals).collect()
    # Lists are slow to compare, so their hashes stand in for them.
    hashed = rows.with_columns(list_hashes(rows[key]) for key in lists).lazy().with_row_index("place")
    sums = hashed.group_by(keys).agg(*totals, pl.col("place").min()).collect()
    return sums.with_columns(rows[key][sums["place"]] for key in lists).drop("place")


class Store(Protocol):
    """Holds summaries until they can be read."""

    @property
    def is_full(self) -> bool: ...

    def add(self, frame: pl.DataFrame) -> None: ...

    def parts(self) -> Iterator[pl.DataFrame]:
        """Give out all that is held, and forget it."""


class SummaryBuffer:
    """A `Store` in memory, whose summaries are merged whenever they have doubled."""

    def __init__(self) -> None:
        self._frames: list[pl.DataFrame] = []
        self._bytes = self._merged_bytes = 0.0

    @property
    def is_full(self) -> bool:
        return self._bytes > _BUFFER_BYTES

    def add(self, frame: pl.DataFrame) -> None:
        self._frames.append(frame)
        self._bytes += frame.estimated_size()
        if len(self._frames) > 1 and self._bytes > 2 * self._merged_bytes + _BUFFER_BYTES / 4:
            self._frames = [grouped(pl.concat(self._frames, how="diagonal"))]
            self._bytes = self._merged_bytes = self._frames[0].estimated_size()

    def parts(self) -> Iterator[pl.DataFrame]:
        frames, self._frames = self._frames, []
        self._bytes = self._merged_bytes = 0.0
        return iter([grouped(pl.concat(frames, how="diagonal"))] if len(frames) > 1 else frames)
