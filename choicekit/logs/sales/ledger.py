"""`Ledger`: the units sold of each item in each period, added up in one array as the lines stream by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Floats, row_chunks
from choicekit.designs.base import Design
from choicekit.logs.copies import Copies
from choicekit.logs.factors import as_factor, level_names
from choicekit.logs.rows import SummaryBuffer, factor_columns
from choicekit.logs.sales.rows import OF_DAY
from choicekit.names import OUTSIDE, natural_sorted
from choicekit.periods import combinations
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.repeats import for_distinct

# What a table of sales may say beside its units.
_STATED = ("level", "in_stock", "sold_out", "visitors", "observed", "arm")


@dataclass(frozen=True)
class Sold:
    """All the sales of a log. A period may have none, if its rows are zeros or returns."""

    periods: pl.DataFrame  # the levels of each, in columns named like `of store`
    items: list[str]
    units: Floats  # (periods, items + 1): the last are the rows of buying nothing
    stated: (
        pl.DataFrame
    )  # `period`, `item` and `rows`, for each distinct thing that the rows say beside their units
    hours: Floats  # (24,): the units that were sold at a known hour
    returns: tuple[int, float]  # their rows and their units


class Numbering:
    """Numbers the distinct rows of some columns as they first come."""

    def __init__(self) -> None:
        self.known = pl.DataFrame()

    def __call__(self, keys: pl.DataFrame) -> pl.Series:
        return for_distinct(self._numbers, keys)

    def _numbers(self, keys: pl.DataFrame) -> pl.Series:
        known = (self.known if self.known.width else keys.clear()).with_row_index("number")
        numbers = keys.join(known, keys.columns, "left", nulls_equal=True, maintain_order="left")["number"]
        if len(new := numbers.is_null().arg_true()):
            self.known = pl.concat([known.drop("number"), keys[new]], rechunk=True)
            numbers = numbers.scatter(new, pl.int_range(len(known), len(self.known), eager=True))
        return numbers


class Ledger:
    def __init__(self) -> None:
        self.copies = Copies()
        self._periods, self._items = Numbering(), Numbering()
        # In two parts, as `split_weight` makes them. Rows to spare are never written, and so take no memory.
        self._units = {"count": np.zeros((0, 0)), "fine": np.zeros((0, 0))}
        self._stated = SummaryBuffer()
        self._hours = np.zeros(24)
        self._returns = np.zeros(3)

    def add(self, rows: pl.DataFrame, where: str) -> int:
        """`rows` are valid lines, or sums of them. The result is how many lines are in the period asked for."""
        if rows.is_empty():
            return 0
        period = self._periods(rows.select(sorted(factor_columns(rows))))
        item = self._items(rows.select("item"))
        limits.ITEMS.check(len(self._items.known) - 1, where)
        limits.PERIOD_CELLS.check(len(self._periods.known) * len(self._items.known), where)
        rows = rows.with_columns(period=period, item=item)
        if stated := [name for name in _STATED if name in rows]:
            own = rows.select("period", "item", *stated, ROW, "rows")
            if "early" in rows and "visitors" in rows:
                own = own.with_columns(pl.when(~rows["early"]).then("visitors"))
            self._stated.add(own)
        if "early" in rows:
            rows = rows.filter(~pl.col("early"))
        lines = int(rows["rows"].sum())
        if "returned" in rows:
            returned = pl.col("returned").fill_null(False)
            self._returns += rows.filter(returned).select(pl.col("rows", "count", "fine").sum()).row(0)
            rows = rows.filter(~returned)
        if len(rows):
            self._add_units(rows)
        return lines

    def sold(self, stocked: Sequence[str], design: Design | None, where: str) -> Sold:
        """The items are those of the design, or else all that are sold or `stocked`. It can be asked for only once."""
        periods, written = self._periods.known, self._items.known["item"].cast(pl.String)
        periods = periods.with_columns(
            level_names(periods[name]) for name in periods.columns if name != OF_DAY
        )
        if not design:
            written = ids.restore_whole_numbers(written.replace(OUTSIDE, "")).replace("", OUTSIDE)
        items = list(design.items) if design else natural_sorted({*written, *stocked} - {OUTSIDE})
        limits.ITEMS.check(len(items), where)
        limits.PERIOD_CELLS.check(len(periods) * len(items), where)
        # Names such as `12.0` and `12` have now become one.
        first, row = combinations([as_factor(column).of for column in periods.iter_columns()])
        column, units = ids.codes(written, [*items, OUTSIDE]), np.zeros((len(first), len(items) + 1))
        while self._units:
            own = self._units.pop(min(self._units))[: len(row), : len(column)]
            for part in row_chunks(*own.shape):
                cells = row[part, None] * units.shape[1] + column[: own.shape[1]]
                np.add.at(units.ravel(), cells.ravel(), own[part].ravel())
        if len(stated := next(self._stated.parts(), pl.DataFrame())):
            stated = stated.with_columns(
                period=row[stated["period"].to_numpy()], item=column[stated["item"].to_numpy()]
            )
        returns = int(self._returns[0]), self._returns[1:].sum()
        return Sold(periods[first], items, units, stated, self._hours, returns)

    def _add_units(self, rows: pl.DataFrame) -> None:
        for name in ("count", "fine") if (rows["fine"] != 0).any() else ("count",):
            units = self._units[name] = _grown(
                self._units[name], len(self._periods.known), len(self._items.known)
            )
            cells = rows["period"] * units.shape[1] + rows["item"]  # the limit keeps them within 32 bits
            np.add.at(units.ravel(), cells.to_numpy(), rows[name].to_numpy())
        if "hour" in rows:
            timed = rows.select("hour", "count").drop_nulls()
            self._hours += np.bincount(timed["hour"].to_numpy(), timed["count"].to_numpy(), 24)
        for own in [rows] if rows["source"].min() == rows["source"].max() else rows.partition_by("source"):
            # Files with as many lines and units are few, so those alone make them suspects.
            self.copies.add_sums(own["source"][0], 0, int(own["rows"].sum()), float(own["count"].sum()))


def _grown(array: Floats, rows: int, columns: int) -> Floats:
    """With room for so many rows and columns, and some to spare."""
    if rows <= len(array) and columns <= array.shape[1]:
        return array
    height = len(array) if rows <= len(array) else 2 * rows
    width = array.shape[1] if columns <= array.shape[1] else columns + columns // 8
    larger = np.zeros((height, width))
    larger[: min(rows, len(array)), : array.shape[1]] = array[:rows]
    return larger
