"""The long shape of cases: `case,alt,chosen`, a row for each item that a customer saw, anywhere in the log."""

from collections.abc import Iterator
from typing import Self

import polars as pl

from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, Store, grouped
from choicekit.logs.shapes.base import FLAW, Reading, Shape, Slots
from choicekit.logs.shapes.offered import Offered
from choicekit.logs.shapes.totals import Totals, availability, long_slots
from choicekit.logs.spill import Scratch, Spill
from choicekit.names import OUTSIDE
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Rule, judge
from choicekit.tables.table import Table
from choicekit.tables.users import tidy_keys

_OF_THE_CHOSEN_ROW = ("day", "bucket", "user", "count", "fine", "effect")
_CASE, _CHOICES = pl.col("case"), pl.col("choices")
_RULES = [
    Rule(_CASE.is_null(), "the case is empty", _CASE),
    FLAW,
    Rule(_CHOICES == 0, "the case {} has no choice; for choosing nothing, add a chosen row (none)", _CASE),
    Rule(_CHOICES > 1, "the case {} has more than one choice", _CASE),
    Rule(pl.col("repeats"), "the case {} lists an item twice", _CASE),
]


class Cases(Shape):
    """A summary has a row for each case, as the offered shape would write it, and its number of `choices`."""

    name = "long"
    columns = ("case", "alt", "chosen", "available")
    keys = ("case",)

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        has_flag = "chosen" in found or "choice" in found
        return Totals.fits(table, found, options) and has_flag and ("case" in found or "count" not in found)

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.LazyFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        return cls(), long_slots(table, found, case="arm", chosen="choice")

    def row_keys(self, cells: Cells) -> dict[str, pl.Series]:
        flags = {"chosen": cells.flags(["chosen"])[0], "available": availability(cells)}
        return {"case": cells["case"], "item": cells["item"], **flags}

    def group(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        written = rows["item"].unique()
        items = table.ids(written).replace("", OUTSIDE).cast(pl.Categorical)
        rows = rows.with_columns(pl.col("item").replace_strict(written, items))
        offered = pl.col("item") if rows["available"].all() else pl.col("item").filter("available")
        flaw = [pl.col("flaw").max()] if "flaw" in rows else []
        cases = rows.group_by("case").agg(pl.col(ROW).min(), *flaw, rows=pl.len(), offered=offered)
        chosen = rows.filter("chosen").rename({"item": "choice"}).group_by("case")
        own = pl.col(name for name in ("choice", *_OF_THE_CHOSEN_ROW) if name in rows or name == "choice")
        choices = chosen.agg(own.first(), choices=pl.len())
        return cases.join(choices, on="case", how="left", nulls_equal=True).with_columns(
            _CHOICES.fill_null(0), pl.col("choice").cast(pl.String), count="count" if "count" in rows else 1.0
        )

    def typed(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(tidy_keys(frame["case"]))

    def identity(self) -> list[pl.Expr]:
        return [_CASE]

    def store(self, scratch: Scratch) -> Store:
        return _CaseStore("case", scratch)

    def reduced(self, summary: pl.DataFrame, options: LogOptions) -> Iterator[tuple[Shape, pl.DataFrame]]:
        """A valid case needs its id no more."""
        for reading in self.read(summary, options, ""):
            good, bad = (rows.select(summary.columns) for rows in judge(*reading))
            yield Offered(), grouped(good.drop("case", "choices"))
            yield self, bad

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        for frame, rules in Offered().read(summary, options, where):
            yield frame, [*_RULES, *rules]


class _CaseStore(Spill):
    """Brings together the parts of each case that lay in different chunks or files."""

    def parts(self) -> Iterator[pl.DataFrame]:
        for part in super().parts():
            split = part["case"].is_duplicated()
            yield pl.concat([part.filter(~split), _joined(part.filter(split))]) if split.any() else part


def _joined(parts: pl.DataFrame) -> pl.DataFrame:
    """A case id may be spread over files, or be used again in each. It is spread if it has one choice in all."""
    home = pl.when(_CHOICES.sum().over("case") > 1).then("source").alias("home")
    ordered = parts.with_columns(home).sort("choices", "source", ROW, descending=[True, False, False])
    joined = ordered.group_by("case", "home").agg(
        pl.col("source", "choice", *_OF_THE_CHOSEN_ROW).first(),
        pl.col(ROW).filter(pl.col("source") == pl.col("source").first()).min(),
        pl.col("rows", "choices").sum(),
        pl.col("flaw").max(),
        pl.col("offered").explode().drop_nulls(),
    )
    return joined.select(parts.columns)
