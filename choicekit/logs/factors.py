"""The factors of a log: its stores, its days, and the columns that the user wants to compare within.

One that nobody asked for must never make a log fail, so what is wrong with it is only noted.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit.errors import InputError, argument, did_you_mean, name_some
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, labels
from choicekit.logs.shapes.base import Layout
from choicekit.logs.shapes.sales import Sales
from choicekit.names import natural_sorted
from choicekit.periods import DAY, STORE, Factor
from choicekit.tables import ids
from choicekit.tables.numbers import parse_numbers
from choicekit.tables.repeats import for_distinct
from choicekit.tables.table import Table, fold
from choicekit.tables.times import date_order, parse_times
from choicekit.tables.timestamps import parse_timestamps

BLANK = "(blank)"  # the level of an empty cell
POOLED = "none"
# The columns that `count` writes with another meaning.
_TAKEN = {"arm", "item", "count", "in_stock", "sold_out", "observed", "visitors", "outside_share", "within"}

Layouts = Sequence[tuple[str, Layout]]  # each with the name of its table


def factor_names(given: Sequence[str], columns: Mapping[str, object]) -> tuple[str, ...] | None:
    """What the user gave as `within`, by our names and in our order. `columns` has their names for ours."""
    theirs = {fold(str(title)): name.lower() for name, title in columns.items() if title}
    names = {theirs.get(fold(name), fold(name)) for name in map(str, given)}
    if POOLED in names and len(names) > 1:
        raise InputError(f"{argument('within', POOLED)} pools everything, so it goes with no other column.")
    return in_order(DAY if name == "time" else name for name in names - {POOLED}) if names else None


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted({*names}, key=lambda name: (name != STORE, name != DAY, name)))


def column_of(factor: str) -> str:
    return "time" if factor == DAY else factor


def with_store_of_folder(table: Table, partition: Mapping[str, str | None]) -> Table:
    """A folder such as `store=12` stands for that column, if the table has none."""
    stores = {key: value for key, value in partition.items() if fold(key) == STORE}
    if not stores or STORE in map(fold, table.header):
        return table
    return replace(table, constants={**table.constants, **stores})


def with_factors(
    table: Table, layout: Layout, rows: pl.DataFrame, options: LogOptions, by_day: bool
) -> Layout:
    """`rows` are the first of the table. With `by_day`, its times are a factor even if it has no other."""
    is_sales = isinstance(layout.shape, Sales)
    if layout.shape.lists_unchosen or layout.shape == Sales("counted"):
        layout = _with_what_count_wrote(table, layout, rows)
    asked = (layout.within if options.within is None else options.within) or ()
    factors = {name: asked_slot(table, layout, name) for name in asked}
    if is_sales:
        stores = {STORE: slot} if (slot := table.find(STORE)) else {}
        return replace(layout, factors=stores | {DAY: layout.slots["time"]} | factors)
    if options.within == ():
        return layout
    unusable, order = {}, layout.date_order
    for name in (STORE, DAY):
        if name in factors or (name == DAY and not (by_day or factors)):
            continue
        try:
            slot = table.find(column_of(name))
            if slot is None or slot in (own for key, own in layout.slots.items() if key != "time"):
                continue
            table.ids(rows[slot].clear())  # refuses lists and fields
            if name == DAY and "time" not in layout.slots:
                order = order or _order_of_times(table, slot, rows)
            factors[name] = slot
        except InputError as error:
            unusable[name] = error.message
    return replace(layout, factors=factors, unusable=unusable, date_order=order)


def factor_levels(cells: Cells, layout: Layout, times: pl.Series | None) -> dict[str, pl.Series]:
    """Each row's level of each factor; null if it has none. `times` are the rows' own, if they have been read."""
    levels = {}
    for name, slot in layout.factors.items():
        column = cells.frame[slot]
        if column.dtype.is_nested() or column.dtype == pl.Null:  # JSON may change its types from row to row
            column = pl.Series(dtype=pl.String).extend_constant(None, len(column))
        if name == DAY:
            levels[f"of {name}"] = (
                parse_timestamps(column, layout.date_order) if times is None else times
            ).dt.date()
        else:
            levels[f"of {name}"] = labels(cells.table, column)
    return levels


def level_names(column: pl.Series) -> pl.Series:
    """A column of levels as text, once all of it is known: `12.0` is `12` only if all are whole numbers."""
    return for_distinct(_names, column.to_frame()).alias(column.name)


def positions(column: pl.Series, known: Iterable[str]) -> pl.Series:
    """Where each of the `level_names` of a column stands among the known ones; null if it does not."""
    kind = pl.Enum(list(known))
    return for_distinct(lambda own: _names(own).cast(kind, strict=False).to_physical(), column.to_frame())


def _names(written: pl.DataFrame) -> pl.Series:
    return ids.restore_whole_numbers(written.to_series().cast(pl.String).fill_null("")).replace("", BLANK)


def as_factor(column: pl.Series) -> Factor:
    """From dates, or from the names of levels."""
    if column.dtype == pl.Date:
        days, which = np.unique(column.to_numpy(), return_inverse=True)
        return Factor(tuple(map(str, days)), which)
    levels = natural_sorted(column.unique())
    return Factor(tuple(levels), ids.codes(column, levels))


def stated_within(layouts: Layouts, options: LogOptions) -> tuple[str, ...] | None:
    """What the user asks for now, or else asked of `count`."""
    written = [layout.within for _, layout in layouts if layout.within is not None]
    if options.within is not None or not written:
        return options.within
    return in_order(name for names in written for name in names)


def stated_share(layouts: Layouts, options: LogOptions, sees_outside: bool) -> float | None:
    """The share who buy nothing, as the user states it now, or else stated it to `count`."""
    where = name_some((name for name, _ in layouts), 3)
    if options.outside_share is not None and sees_outside:
        raise InputError(
            f"{argument('outside_share')} is for a log of buyers alone, but {where} shows how many bought nothing. "
            "Leave it out."
        )
    if options.outside_share is not None or sees_outside or options.no_outside:
        return options.outside_share
    shares = sorted({share for _, layout in layouts for share in layout.outside_shares})
    if len(shares) > 1:
        raise InputError(
            f"{where} were counted with the outside shares {name_some(shares)}. "
            f"Choose one, as in {argument('outside_share', shares[0])}."
        )
    return shares[0] if shares else None


def asked_slot(table: Table, layout: Layout, name: str) -> str:
    if name in (STORE, DAY):
        slot = table.slot(column_of(name))
    elif not (slot := table.find(name) or ""):
        raise InputError(
            f"{argument('within')} names the column {name!r}, which {table.name} lacks"
            f"{did_you_mean(name, table.header)}. Its columns are {name_some(map(repr, table.header), 12)}."
        )
    if name in _TAKEN or any(own == slot for key, own in layout.slots.items() if key not in ("time", "user")):
        raise InputError(
            f"{argument('within')} names the column {name!r} of {table.name}, which says what was offered or chosen. "
            "Name a column of stores, days or segments."
        )
    if (sample := table.sample()) is not None:
        table.ids(sample.head(0).collect()[slot])  # refuses lists and fields
    return slot


def _order_of_times(table: Table, slot: str, rows: pl.DataFrame) -> str | None:
    sample = table.sample()
    assert sample is not None
    order, times = date_order(sample.select(slot).collect().to_series(), table.name), rows[slot].head(100)
    if len(times) and not parse_times(times, order).count():
        raise InputError(f"{table.name} has no dates in its column {table.titles[slot]!r}.")
    return order


def _with_what_count_wrote(table: Table, layout: Layout, rows: pl.DataFrame) -> Layout:
    """Columns of these titles that hold anything else are the user's own."""
    slots = {title: slot for slot, title in table.titles.items() if not rows[slot].dtype.is_nested()}
    if "within" in slots:
        names = {*ids.split_on(table.ids(rows[slots["within"]].unique()), "|").explode()} - {"", None}
        if names and {*map(column_of, names)} <= {*slots, POOLED} - _TAKEN:
            layout = replace(layout, within=in_order(names - {POOLED}))
    if "outside_share" in slots:
        text = table.ids(rows[slots["outside_share"]].unique()).str.replace(",", ".")
        shares = parse_numbers(text, ".").drop_nulls().unique()
        if shares.is_between(0, 1, "none").all() and (len(shares) == 1 or isinstance(layout.shape, Sales)):
            layout = replace(layout, outside_shares=tuple(shares))
    return layout
