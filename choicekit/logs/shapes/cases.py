"""The long shape of cases: `case,alt,chosen`, a row for each item that a customer saw, anywhere in the log."""

from collections.abc import Iterator
from typing import Self

import polars as pl

from choicekit.errors import argument
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, Store, factor_columns, grouped
from choicekit.logs.shapes.base import FLAW, Reading, Shape, Slots
from choicekit.logs.shapes.offered import Offered, read_lists
from choicekit.logs.shapes.totals import Totals, availability, long_slots
from choicekit.logs.spill import Scratch, Spill
from choicekit.names import OUTSIDE
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Rule, judge
from choicekit.tables.table import Table
from choicekit.tables.users import tidy_keys

# What the case has as a whole. It is taken from the chosen row, or else from any row that has it.
_OF_THE_CASE = ("day", "in_period", "bucket", "user", "assigned", "count", "fine", "squares")
_CASE, _CHOICES = pl.col("case"), pl.col("choices")
_UNCHOSEN = Rule(
    _CHOICES == 0,
    "the case {} has no choice",
    _CASE,
    lambda _: f" (if it chose nothing, add {argument('unchosen', 'outside')})",
)
_RULES = [
    Rule(
        _CHOICES > 1,
        "the case {} has more than one choice",
        _CASE,
        lambda _: (
            f" (if it takes several columns to tell cases apart, add {argument('column', {'case': 'A,B'})})"
        ),
    ),
    Rule(pl.col("repeats"), "the case {} lists an item twice", _CASE),
    Rule(pl.col("count").is_null(), "the case {} has no count", _CASE),
]


class Cases(Shape):
    """A summary has a row for each case, as the offered shape would write it, and its number of `choices`."""

    name = "long"
    columns = ("case", "alt", "chosen", "available")
    keys = ("case",)
    spans_rows = True

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        has_flag = "chosen" in found or "choice" in found
        if found.keys() >= {"alt", "chosen"} and not found.keys() & {"case", "arm", "choice"}:
            return True  # so that the message is about the missing case
        return Totals.fits(table, found, options) and has_flag and ("case" in found or "count" not in found)

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.DataFrame, options: LogOptions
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
        own = [name for name in (*_OF_THE_CASE, *factor_columns(rows)) if name in rows]
        chosen = rows.filter("chosen").group_by("case")
        choices = chosen.agg(
            pl.col("item").first().alias("choice"), *(pl.first(n) for n in own), choices=pl.len()
        )
        cases = cases.join(choices, on="case", how="left", nulls_equal=True)
        if lacking := [name for name in own if cases[name].has_nulls()]:
            others = rows.join(
                cases.filter(pl.any_horizontal(pl.col(lacking).is_null())), on="case", how="semi"
            )
            others = others.group_by("case").agg(pl.col(lacking).max().name.prefix("any "))
            cases = cases.join(others, on="case", how="left")
            cases = cases.with_columns(pl.coalesce(name, f"any {name}") for name in lacking).drop(
                others.columns[1:]
            )
        cases = cases.with_columns(sparse=True) if "in_period" in rows else cases
        return cases.with_columns(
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
            yield (
                Offered(),
                grouped(good.drop("case", "choices", "in_period", "sparse", "spread", strict=False)),
            )
            yield self, bad

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        own = [Rule(_CASE.is_null(), "the case is empty", _CASE), FLAW]
        own += _RULES if options.unchosen == "outside" else [_UNCHOSEN, *_RULES]
        if "in_period" in summary:
            summary = summary.filter(pl.col("in_period").fill_null(True))
            own.append(
                Rule(pl.col("in_period").is_null() & pl.col("sparse"), "the case {} has no time", _CASE)
            )
        for frame, rules in read_lists(summary.with_columns(shown="offered"), options, where):
            yield frame, [*own, *rules]


class _CaseStore(Spill):
    """Brings together the parts of each case that lay in different chunks or files."""

    def parts(self) -> Iterator[pl.DataFrame]:
        for part in super().parts():
            split = part["case"].is_duplicated()
            yield (
                pl.concat([part.filter(~split), _joined(part.filter(split))], how="diagonal")
                if split.any()
                else part
            )


def _joined(parts: pl.DataFrame) -> pl.DataFrame:
    """A case id may be spread over files, or be used again in each.

    It is used again if it has several choices in all or repeats an item, or if most ids in several files do.
    """
    home = pl.lit(None)
    if parts["source"].n_unique() > 1:
        items = pl.col("offered").explode().drop_nulls()
        cases = parts.filter(pl.col("source").n_unique().over("case") > 1).group_by("case")
        shared = cases.agg(again=(_CHOICES.sum() > 1) | (items.n_unique() < items.len()))
        reused = shared if 2 * shared["again"].sum() > len(shared) else shared.filter("again")
        home = pl.when(_CASE.is_in(reused["case"].implode())).then("source")
    ordered = parts.with_columns(home=home).sort("choices", "source", ROW, descending=[True, False, False])
    joined = ordered.group_by("case", "home").agg(
        pl.col("source", "choice").first(),
        *(
            pl.coalesce(pl.col(name).filter(_CHOICES > 0).first(), pl.col(name).max())
            for name in (*_OF_THE_CASE, *factor_columns(parts), "sparse")
            if name in parts
        ),
        pl.col(ROW).filter(pl.col("source") == pl.col("source").first()).min(),
        pl.col("rows", "choices").sum(),
        pl.col("flaw").max(),
        pl.col("offered").explode().drop_nulls(),
        spread=pl.col("source").n_unique() > 1,
    )
    return joined.drop("home")
