"""`Strata`: the choices of a log of customers by store, day and segment, and from those its `Periods`."""

from dataclasses import replace

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Ints
from choicekit.counts import Breakdown, Counts
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.logs.clusters import with_random_buckets
from choicekit.logs.factors import (
    Layouts,
    as_factor,
    column_of,
    in_order,
    level_names,
    stated_share,
    stated_within,
)
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import TOTALS, WEIGHT, SummaryBuffer, factor_columns, grouped
from choicekit.periods import DAY, STORE, Factor, Periods, combinations

# Beyond these sizes, a factor that nobody asked for is given up.
_MOST_ROWS, _MOST_CELLS = 1_000_000, 20_000_000


class Strata:
    def __init__(self, options: LogOptions) -> None:
        self._options = options
        self._buffer = SummaryBuffer()
        self._rows = 0  # no fewer than are distinct
        self._most_rows = _MOST_ROWS * (4 if options.by_period_and_bucket else 1)
        only = options.only_factors
        self._given_up = [name for name in (DAY, STORE) if only and name not in only]
        self.asked = {*(only or options.within or ())}

    def wants(self, factor: str) -> bool:
        return factor not in self._given_up

    def add(self, rows: pl.DataFrame) -> None:
        """`rows` are valid, each with its `name` and its `option`."""
        factors = [name for name in factor_columns(rows) if self.wants(name.removeprefix("of "))]
        if factors and len(rows):
            keys = ["name", "option", "assigned", *["bucket"] * self._options.by_period_and_bucket, *factors]
            self._buffer.add(rows := grouped(rows.select(name for name in (*keys, *TOTALS) if name in rows)))
            self._rows += len(rows)
            if self._rows > 1.5 * self._most_rows and {*factors} - {f"of {name}" for name in self.asked}:
                self._buffer.add(cells := self._merged())
                self._rows = len(cells)

    def cells(self, valid: pl.DataFrame) -> pl.DataFrame:
        """All that was added. A bucket that `valid` has lost, as that of a crowd, is lost here too."""
        if not self._rows:
            return valid.clear()
        cells, bucket = self._merged(), pl.col("bucket")
        if "bucket" in cells:
            cells = cells.with_columns(pl.when(bucket.is_in(valid["bucket"].unique().implode())).then(bucket))
        return cells

    def with_periods(self, counts: Counts, cells: pl.DataFrame, layouts: Layouts) -> Counts:
        """`cells` are those of `cells`, with the numbers of their `arm` and their `option`."""
        share, within = (
            stated_share(layouts, self._options, counts.outside),
            stated_within(layouts, self._options),
        )
        cells = cells.filter(
            WEIGHT > 0, pl.col("option") < len(counts.items) + (not self._options.no_outside)
        )
        factors = {
            name: as_factor(own if (own := cells[f"of {name}"]).dtype == pl.Date else level_names(own))
            for name in self._usable(cells, layouts)
        }
        within = within and (tuple(name for name in within if name in factors) or None)
        where, width = name_some((name for name, _ in layouts), 3), len(counts.items) + 1
        arms = cells["arm"].to_numpy()
        while factors:
            first, period = combinations([*(factor.of for factor in factors.values()), arms])
            if len(first) * width <= _MOST_CELLS or not self._give_up([*factors]):
                break
            del factors[self._given_up[-1]]
        for name in self._given_up:
            _warn_of_pooling(name, f"{where} has too many {name}s, arms and items to keep them apart.", True)
        if not factors:
            served = np.flatnonzero(counts.customers)
            pooled = Periods(
                "customers", served, counts.chosen[served], {}, outside_share=share, within=within
            )
            return counts if share is None else replace(counts, periods=pooled)
        limits.PERIOD_CELLS.check(len(first) * width, where)
        place = period * width + cells["option"].to_numpy()
        chosen = np.bincount(place, cells["count"].to_numpy(), len(first) * width).astype(float, copy=False)
        if (cells["fine"] != 0).any():
            chosen += np.bincount(place, cells["fine"].to_numpy(), len(chosen))
        factors = {name: Factor(factor.levels, factor.of[first]) for name, factor in factors.items()}
        periods = Periods(
            "customers", arms[first], chosen.reshape(-1, width), factors, outside_share=share, within=within
        )
        by_bucket = self._options.by_period_and_bucket and counts.buckets
        return replace(counts, periods=periods, period_buckets=_buckets(cells, period) if by_bucket else None)

    def _merged(self) -> pl.DataFrame:
        cells = next(self._buffer.parts())
        while len(cells) > self._most_rows and self._give_up([name[3:] for name in factor_columns(cells)]):
            cells = grouped(cells.drop(f"of {self._given_up[-1]}"))
        return cells

    def _give_up(self, factors: list[str]) -> bool:
        """The days go first, as stores differ more."""
        spare = [name for name in (DAY, STORE) if name in factors and name not in self.asked]
        self._given_up += spare[:1]
        return bool(spare)

    def _usable(self, cells: pl.DataFrame, layouts: Layouts) -> list[str]:
        """The factors that every table has. Each of the others gets a warning."""
        usable = []
        for name in in_order(name for _, layout in layouts for name in (*layout.factors, *layout.unusable)):
            column = column_of(name)
            if faults := [layout.unusable[name] for _, layout in layouts if name in layout.unusable]:
                _warn_of_pooling(name, faults[0])
            elif lacking := [table for table, layout in layouts if name not in layout.factors]:
                _warn_of_pooling(name, f"there is no column {column!r} in {name_some(lacking, 3)}.")
            elif name == DAY and self.wants(name) and cells[f"of {DAY}"].has_nulls():
                cause = f"some times of {name_some((table for table, _ in layouts), 3)} are empty or cannot be read."
                if DAY in (self._options.within or ()):
                    raise InputError(f"{cause} Correct them, or leave out {argument('within', DAY)}.")
                _warn_of_pooling(name, cause)
            elif self.wants(name):
                usable.append(name)
        return usable


def _warn_of_pooling(factor: str, cause: str, may_insist: bool = False) -> None:
    cure = (
        f"To insist, add {argument('within', factor)}."
        if may_insist
        else f"To ignore that column, add {argument('column', {column_of(factor): ''})}."
    )
    warn(f"the choices are not compared within each {factor}: {cause} {cure}")


def _buckets(cells: pl.DataFrame, period: Ints) -> Breakdown:
    cells = cells.select("option", "bucket", "count", "fine", "squares", day=None, arm=pl.Series(period))
    keys = ["bucket", "arm", "option"]
    weight = pl.col("count").sum() + pl.col("fine").sum()
    cells = cells.with_columns(pl.col("day").cast(pl.Date))
    sums = with_random_buckets(cells).group_by(keys).agg(weight).sort(keys)
    bucket, row, option = (sums[key].cast(pl.Int64).to_numpy() for key in keys)
    used, part = np.unique(bucket, return_inverse=True)
    return Breakdown(tuple(f"{own:02}" for own in used), part, row, option, sums["count"].to_numpy())
