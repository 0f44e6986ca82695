"""The attributes of each item in each store-day, from the sales, the stock or the design. It takes a second pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.errors import silenced
from choicekit.logs.attributes.draft import Draft
from choicekit.logs.attributes.piles import Array, changes
from choicekit.logs.attributes.plans import Plan, first_rows, plain_columns, studied
from choicekit.logs.factors import BLANK
from choicekit.logs.rows import WEIGHT, Cells
from choicekit.logs.sales import rows as read
from choicekit.logs.sales.rows import OF_DAY, OF_STORE
from choicekit.logs.shapes.base import Layout
from choicekit.logs.shapes.sales import Sales
from choicekit.periods import STORE
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.repeats import for_distinct
from choicekit.tables.table import Table

_CLOSING = pl.duration(hours=4)  # before midnight; a later record of stock is the next day's
_FLAWS = pl.Schema({"cell": pl.Int64, "source": pl.Int64, ROW: pl.Int64, "reason": pl.String})


@dataclass
class Grid:
    """The store-days, in the order of store and day, by the items. A `cell` is a place in it, row by row."""

    periods: pl.DataFrame  # the levels of each, in columns named like `of store`
    items: Sequence[str]
    values: dict[str, Floats] = field(default_factory=dict)  # NaN where no row gives one
    flaws: list[pl.DataFrame] = field(default_factory=lambda: [pl.DataFrame(schema=_FLAWS)])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.periods), len(self.items)

    @property
    def stores(self) -> Ints:
        names = (
            self.periods[OF_STORE] if OF_STORE in self.periods else pl.repeat(0, self.shape[0], eager=True)
        )
        return names.rle_id().to_numpy().astype(np.int64)

    def item_places(self, names: pl.Series) -> pl.Series:
        return _places(names, self.items)

    def period_places(self, rows: pl.DataFrame) -> pl.Series:
        def places(own: pl.DataFrame) -> pl.Series:
            own = own.with_columns(
                ids.matched(
                    pl.col(name).cast(pl.String).fill_null(BLANK), self.periods[name].unique().to_list()
                ).alias(name)
                for name in own.columns
                if name != OF_DAY
            )
            return own.join(self.periods.with_row_index(), own.columns, "left", maintain_order="left")[
                "index"
            ]

        return for_distinct(places, rows.select(self.periods.columns)).cast(pl.Int64)


def _places(names: pl.Series, known: Sequence[str]) -> pl.Series:
    place = ids.matched(pl.first().cast(pl.String), known).cast(pl.Enum(known), strict=False).to_physical()
    return for_distinct(lambda own: own.select(place).to_series(), names.to_frame()).cast(pl.Int64)


def last_known(is_known: Bools, stores: Ints) -> Array:
    """For each cell, the latest row of its store up to its own in which the item is known; -1 if there is none."""
    latest = np.where(is_known, np.arange(len(stores), dtype=np.int32)[:, None], np.int32(-1))
    np.maximum.accumulate(latest, axis=0, out=latest)
    latest[latest < np.maximum.accumulate(np.where(changes(stores), np.arange(len(stores)), 0))[:, None]] = -1
    return latest


def _plan(draft: Draft, source: int, layout: Layout, names: Sequence[str]) -> Plan:
    table = draft.tables[source]
    rows = first_rows(table)
    assert rows is not None
    return studied(draft, Plan(table, source, layout, plain_columns(table, names)), rows)


def _values(draft: Draft, plan: Plan, cells: Cells, matters: Bools) -> dict[str, Floats]:
    values = {}
    for name, slot in plan.plain.items():
        attribute, decimal = draft.attributes[name], plan.decimals[name]
        values[name] = attribute.read(plan.table, cells.frame[slot], decimal)
        attribute.complain(cells, slot, np.isnan(values[name]) & matters, decimal)
    return values


def read_sold(
    draft: Draft, grid: Grid, layouts: Sequence[Layout | None], names: Sequence[str], sold: Floats
) -> Bools:
    """Give the grid the mean of the units `sold`, or their commonest text. It tells which cells have rows."""

    def parse(plan: Plan, cells: Cells) -> tuple[Ints, Floats, dict[str, Floats]]:
        rows = read.sales_rows(replace(cells, flaws=[]), plan.layout, replace(draft.options, by_hour=False))
        rows = rows.filter(pl.col("flaw").is_null()) if "flaw" in rows else rows
        for name in {"returned", "early"} & {*rows.columns}:
            rows = rows.filter(pl.col(name).ne_missing(True))
        places = np.searchsorted(cells.frame[ROW].to_numpy(), rows[ROW].to_numpy())
        cell, units = np.full(len(cells.frame), -1), np.zeros(len(cells.frame))
        cell[places] = (
            grid.period_places(rows) * len(grid.items) + grid.item_places(rows["item"])
        ).fill_null(-1)
        units[places] = rows.select(WEIGHT).to_series()
        # A join leaves the price empty where an item did not sell.
        return cell, units, _values(draft, plan, cells, (cell >= 0) & (units > 0))

    is_listed = np.zeros(sold.size, dtype=bool)
    # Means are of the differences from a cell's first value, so that one which never changes is exact.
    first = {name: np.full(sold.size, np.nan) for name in names}
    gaps, others = (
        {name: np.zeros(sold.size) for name in names},
        {name: list[pl.DataFrame]() for name in names},
    )
    for plan in (_plan(draft, source, own, names) for source, own in enumerate(layouts) if own):
        for (cell, units, values), rows, flaws in plan.parts(partial(parse, plan), lambda *_: None):
            is_listed[cell[cell >= 0]] = True
            if flaws is not None:
                bad = pl.DataFrame({"cell": cell, "source": plan.source, ROW: rows, "reason": flaws}, _FLAWS)
                grid.flaws.append(bad.drop_nulls())
            for name, column in values.items():
                is_given = (cell >= 0) & ~np.isnan(column)
                own, value, weight = cell[is_given], column[is_given], units[is_given]
                is_new = np.isnan(first[name][own])
                first[name][own[is_new]] = value[is_new]
                if (differs := value != first[name][own]).any():
                    own, value, weight = own[differs], value[differs], weight[differs]
                    if draft.attributes[name].is_text:
                        others[name].append(pl.DataFrame({"cell": own, "level": value, "units": weight}))
                    else:
                        np.add.at(gaps[name], own, weight * (value - first[name][own]))
    for name in names:
        if gaps[name].any():
            first[name] += divide(gaps.pop(name), sold.ravel())
        if others[name]:
            _take_commonest(
                first[name], pl.concat(others[name]), sold.ravel(), draft.attributes[name].levels.names
            )
        grid.values[name] = first[name].reshape(sold.shape)
    return is_listed.reshape(sold.shape)


def _take_commonest(levels: Floats, others: pl.DataFrame, sold: Floats, names: Sequence[str]) -> None:
    """`others` are the sales at another level than that of their cell."""
    rest = others.group_by("cell").agg(pl.col("units").sum())
    cell = rest["cell"].to_numpy()
    rest = pl.DataFrame({"cell": cell, "level": levels[cell], "units": sold[cell] - rest["units"].to_numpy()})
    sums = pl.concat([others, rest]).group_by("cell", "level").agg(pl.col("units").sum())
    sums = sums.with_columns(name=pl.Series(names)[sums["level"].cast(pl.Int64)])
    best = sums.sort("units", "name").unique("cell", keep="last")
    levels[best["cell"].to_numpy()] = best["level"].to_numpy()


def read_stocked(draft: Draft, grid: Grid, tables: Sequence[Table], names: Sequence[str]) -> None:
    """Give the grid the values of the stock's records, each of which holds until the next."""
    has_stores = OF_STORE in grid.periods and tables[0].find(STORE) is not None
    stores = grid.periods[OF_STORE].unique(maintain_order=True).to_list() if has_stores else []
    site = grid.stores if has_stores else np.zeros(grid.shape[0], dtype=np.int64)
    days, day_of = np.unique(
        (site << 32) + grid.periods[OF_DAY].to_physical().to_numpy(), return_inverse=True
    )
    width = len(grid.items)

    def parse(plan: Plan, cells: Cells) -> tuple[Ints, Ints, dict[str, Floats]]:
        own = replace(cells, flaws=[])
        times, levels = read.dated(own, plan.layout)
        item = grid.item_places(read.items(own, draft.options)).fill_null(-1).to_numpy()
        store = (
            _places(levels[OF_STORE], stores).fill_null(-1).to_numpy() if has_stores else np.zeros_like(item)
        )
        day = (
            pl.select((pl.lit(times) + _CLOSING).dt.date().to_physical().fill_null(0)).to_series().to_numpy()
        )
        row = np.searchsorted(days, (store << 32) + day)
        is_used = (np.r_[days >> 32, -2][row] == store) & (item >= 0) & times.is_not_null().to_numpy()
        cell = np.where(is_used, row * width + item, -1)
        return cell, times.to_physical().fill_null(0).to_numpy(), _values(draft, plan, cells, is_used)

    never = np.iinfo(np.int64).min
    latest, flaw = np.full(len(days) * width, never), np.full(len(days) * width, -1, dtype=np.int32)
    found, flawed = {name: np.full(len(latest), np.nan) for name in names}, grid.flaws[0]
    for table in tables:
        draft.tables.append(table)
        with silenced():  # it has been read once already
            layout = read.dated_layout(
                table, Sales(), {own: table.slot(own) for own in ("time", "item")}, draft.options
            )
        layout = replace(layout, factors={STORE: table.slot(STORE)} if has_stores else {})
        plan = _plan(draft, len(draft.tables) - 1, layout, names)
        for (cell, time, values), rows, flaws in plan.parts(partial(parse, plan), lambda *_: None):
            used = np.flatnonzero(cell >= 0)
            np.maximum.at(latest, cell[used], time[used])
            used = used[time[used] == latest[cell[used]]]
            flaw[cell[used]] = -1
            for name, column in values.items():
                found[name][cell[used]] = column[used]
            if flaws is not None:
                bad = pl.DataFrame({"cell": cell, "source": plan.source, ROW: rows, "reason": flaws}, _FLAWS)
                bad = bad[used].drop_nulls()
                flaw[bad["cell"].to_numpy()] = len(flawed) + np.arange(len(bad))
                flawed = pl.concat([flawed, bad])
    row = last_known((latest != never).reshape(-1, width), days >> 32)[day_of]
    record = np.where(row < 0, len(latest), row * width + np.arange(width, dtype=np.int32))
    for name in names:
        grid.values[name] = np.r_[found.pop(name), np.nan][record]
    if len(flawed):
        numbers = np.r_[flaw, -1][record].ravel()
        grid.flaws.append(flawed[numbers[numbers >= 0]].with_columns(cell=np.flatnonzero(numbers >= 0)))
