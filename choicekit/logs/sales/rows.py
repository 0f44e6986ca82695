"""The cells of a table of sales, stock, visits or scheduled arms."""

import polars as pl

from choicekit import limits
from choicekit.errors import argument, warn
from choicekit.logs.factors import factor_levels
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import NOT_A_TIME, SEE_DECIMAL, Cells, labels, split_weight
from choicekit.logs.shapes.base import Layout, Shape, Slots
from choicekit.names import OUTSIDE
from choicekit.periods import DAY, STORE
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.numbers import decimal_mark, parse_flags, parse_numbers
from choicekit.tables.table import Table
from choicekit.tables.times import date_order
from choicekit.tables.timestamps import parse_timestamps

OF_STORE, OF_DAY = f"of {STORE}", f"of {DAY}"
_NUMBERS = ("count", "on_hand", "visitors", "in_stock")
_MISSING = ["", "na", "n/a", "nan", "null", "none", "\\n"]  # as R, pandas and databases write it
_FAR_FROM_UTC = r":\d\d(\.\d+)? ?[-+](0[4-9]|1\d)(:?\d\d)?$"  # so that its midnight falls in trading hours


def dated_layout(table: Table, shape: Shape, slots: Slots, options: LogOptions) -> Layout:
    sample = table.sample()
    assert sample is not None
    first = sample.select(*{*slots.values()}).collect()
    table.ids(first[slots["time"]].clear())  # refuses lists and fields
    marks = (
        decimal_mark(table, first[slots[name]], name != "in_stock") for name in _NUMBERS if name in slots
    )
    decimal = next(filter(None, marks), None)
    order = options.date_order or date_order(first[slots["time"]], table.name)
    times = first[slots["time"]].head(100)
    if times.dtype == pl.String and times.str.contains(_FAR_FROM_UTC).any():
        warn(
            f"{table.name}: times with an offset are moved to UTC, so a day runs from midnight to midnight there. To "
            "keep the stores' own days, export local times without the offset."
        )
    twins = {
        slot: (name, twin)
        for name, slot in slots.items()
        if (twin := table.twin(name)) and twin not in slots.values()
    }
    return Layout(shape, slots, decimal, order, twins, frozenset(), sparse_times=False, parting=None)


def sales_rows(cells: Cells, layout: Layout, options: LogOptions) -> pl.DataFrame:
    """Each line's factors, `item` and units, and whatever else its table says. A return has `returned` true."""
    slots, (start, end) = cells.slots, options.period
    times, values = dated(cells, layout)
    values["item"] = items(cells, options)
    if options.design:
        known = [*options.design.items, OUTSIDE]
        if not values["item"].unique().cast(pl.String).is_in(known).all():
            cells.flaw("item", ~values["item"].cast(pl.String).is_in(known), "is not an item of the design")
    has_stock = "on_hand" in slots or "available" in slots
    if "count" in slots:
        # A join leaves the count empty where an item was in stock and did not sell.
        count = numbers(cells, "count", layout, may_be_blank=has_stock).fill_null(0)
        if (returned := count < 0).any():
            values["returned"], count = returned, count.abs()
        is_whole = cells["count"].dtype.is_integer() or (count == count.floor()).all()
        values |= {"count": count} if is_whole else split_weight(count)
    if has_stock:
        values["level"] = stock_levels(cells, layout)
    if "visitors" in slots:
        values["visitors"] = visitors(cells, layout)
    if "in_stock" in slots:
        values |= _counted(cells, layout, values["item"])
    if options.by_hour:
        values["hour"] = pl.select(
            pl.when(times != times.dt.truncate("1d")).then(times.dt.hour())
        ).to_series()
    rows = with_flaws(cells, values)
    defaults = {"count": pl.lit(1.0), "fine": pl.lit(0.0)}
    rows = rows.with_columns(own.alias(name) for name, own in defaults.items() if name not in rows)
    if not (start or end):
        return rows
    if has_stock and start:  # the stock of an earlier row still holds
        rows, start = rows.with_columns(early=times < start), None
    return rows.filter(is_between(times, start, end) | times.is_null())


def is_between(times: pl.Series, start: object, end: object) -> pl.Series:
    inside = times.is_not_null()
    return inside & (times >= start if start else inside) & (times < end if end else inside)


def dated(cells: Cells, layout: Layout) -> tuple[pl.Series, dict[str, pl.Series]]:
    """Each row's time, and its level of each factor."""
    times = parse_timestamps(cells["time"], layout.date_order)
    if times.has_nulls():
        cells.flaw("time", times.is_null(), NOT_A_TIME)
    levels = factor_levels(cells, layout, times)
    if OF_STORE in levels and levels[OF_STORE].has_nulls():
        cells.flaws.append(pl.when(levels[OF_STORE].is_null()).then(pl.lit("the store is empty")))
    return times, levels


def with_flaws(cells: Cells, values: dict[str, pl.Series]) -> pl.DataFrame:
    rows = pl.DataFrame({ROW: cells.frame[ROW]} | values)
    return rows.with_columns(flaw=pl.coalesce(cells.flaws)) if cells.flaws else rows


def items(cells: Cells, options: LogOptions) -> pl.Series:
    """As the design spells them, and `OUTSIDE` for buying nothing. An empty one is seldom that, so it is a flaw."""

    def renamed(names: pl.Series) -> pl.Series:
        ids.refuse_rounded(names, "item", cells.table.name)
        known = [*(options.design.items if options.design else ()), *options.outside_labels]
        names = ids.apply(lambda name: ids.matched(name, known), names)
        return names.set(names.is_in(options.outside_labels), OUTSIDE)

    names = labels(cells.table, cells["item"], renamed)
    if names.has_nulls():
        cells.flaws.append(pl.when(names.is_null()).then(pl.lit("the item is empty")))
    return names


def numbers(cells: Cells, name: str, layout: Layout, may_be_blank: bool = True) -> pl.Series:
    if (column := cells[name]).dtype in (pl.Int8, pl.Int16, pl.Int32) and not column.has_nulls():
        return column.cast(pl.Float64)
    values, most = parse_numbers(column, layout.decimal), float(limits.COUNT.most)
    if values.has_nulls():
        bad = values.is_null() & ~_is_missing(cells, name) if may_be_blank else values.is_null()
        cells.flaw(name, bad, "is not a number" + ("" if layout.decimal else SEE_DECIMAL))
    cells.flaw(name, ~values.is_between(-most, most), f"is over the limit of {most:.0e}")
    return values


def visitors(cells: Cells, layout: Layout) -> pl.Series:
    values = numbers(cells, "visitors", layout)
    cells.flaw("visitors", values < 0, "is negative")
    return values


def stock_levels(cells: Cells, layout: Layout) -> pl.Series:
    """The units on hand: infinite if the table only says that there were some, and null if it does not say."""
    if "on_hand" in cells.slots:
        levels = numbers(cells, "on_hand", layout)
        if "available" in cells.slots:
            levels = levels.set((~parse_flags(cells["available"]) & (levels > 0)).fill_null(False), 0)
        return levels
    flags = parse_flags(cells["available"])
    if flags.has_nulls():
        cure = argument("column", {"on_hand": cells.table.titles[cells.slots["available"]]})
        problem = f"is not 0/1, true/false or yes/no (if it is a number of units, add {cure})"
        cells.flaw("available", flags.is_null() & ~_is_missing(cells, "available"), problem)
    return flags.cast(pl.Float64).replace(1, float("inf"))


def _is_missing(cells: Cells, name: str) -> pl.Series:
    return cells.table.ids(cells[name]).str.to_lowercase().is_in(_MISSING)


def _counted(cells: Cells, layout: Layout, item: pl.Series) -> dict[str, pl.Series]:
    """What `count` wrote of each item and period."""
    in_stock, sold_out = numbers(cells, "in_stock", layout), parse_flags(cells["sold_out"])
    cells.flaw("in_stock", ~in_stock.is_between(0, 1), "is not from 0 to 1")
    cells.flaw("sold_out", sold_out.is_null() & (item != OUTSIDE), "is not 0/1, true/false or yes/no")
    values = {"in_stock": in_stock, "sold_out": sold_out}
    values |= {"observed": cells.flags(["observed"])[0]} if "observed" in cells.slots else {}
    return values | ({"arm": labels(cells.table, cells["arm"])} if "arm" in cells.slots else {})
