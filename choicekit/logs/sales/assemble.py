"""From the ledger and the shop's tables to `Counts` and their `Periods`. Nothing here depends on the order of rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from choicekit import limits
from choicekit.arrays import Bools, Floats, Ints
from choicekit.counts import Breakdown, Counts
from choicekit.errors import InputError, argument, name_some, plural, warn
from choicekit.logs.assemble import ordered_arms, with_control
from choicekit.logs.assortments import CONTENT_NAME, design_aliases, names_of
from choicekit.logs.factors import (
    Layouts,
    as_factor,
    in_order,
    level_names,
    positions,
    stated_share,
    stated_within,
)
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import factor_columns
from choicekit.logs.sales.days import Say, described, store_days, with_arms, with_quiet_days, with_visitors
from choicekit.logs.sales.ledger import Ledger, Sold
from choicekit.logs.sales.rows import OF_DAY, OF_STORE
from choicekit.logs.sales.shelves import Shelves, shelves
from choicekit.logs.sales.shop import Records, Shop, for_stores
from choicekit.names import OUTSIDE, natural_sorted
from choicekit.periods import DAY, STORE, Origin, Periods, combinations, summed
from choicekit.tables import ids

_UNITS, _VISITORS = pl.col("units"), pl.col("visitors")


def sales_counts(ledger: Ledger, shop: Shop, layouts: Layouts, options: LogOptions, say: Say) -> Counts:
    where = name_some((name for name, _ in layouts), 3)
    stock_items = [] if shop.stock is None else level_names(shop.stock.rows["item"].unique()).to_list()
    sold = ledger.sold(stock_items, options.design, where)
    if sold.returns[0]:
        say(f"Left out {plural(sold.returns[0], 'return')}, of {plural(sold.returns[1], 'unit')}.")
    if not sold.units[:, :-1].any():
        raise InputError(f"{where} holds no sales. Every count is 0, a return or a row of buying nothing.")
    periods = _periods(sold, shop, options, where, say)
    limits.PERIOD_CELLS.check(len(periods) * len(sold.items), where)
    listed = periods["row"].is_not_null().to_numpy()
    chosen = sold.units[periods["row"].fill_null(0).to_numpy()]
    chosen[~listed] = 0
    on_shelves = _on_offer(sold, shop, periods, chosen[:, :-1], options, where, say)
    offered = on_shelves.in_stock != 0
    if not (is_open := offered.any(axis=1)).all():
        say(f"Left out {store_days((~is_open).sum())} with nothing on offer.")
    carried = offered.any(axis=0) | (options.design is not None)
    items = [item for item, kept in zip(sold.items, carried, strict=True) if kept]
    periods, chosen = periods.filter(is_open), _cut(chosen, is_open, np.r_[carried, True])
    in_stock, sold_out = (
        _cut(on_shelves.in_stock, is_open, carried),
        _cut(on_shelves.sold_out, is_open, carried),
    )
    visitors = periods["visitors"].to_numpy().astype(float) if "visitors" in periods else None
    chosen[:, -1] = 0 if visitors is None else _non_buyers(visitors, chosen[:, :-1].sum(axis=1), say)

    counts, arm = _arms(in_stock != 0, items, periods, options, where)
    is_observed = periods["observed"].any() if "observed" in periods else shop.schedule is None
    origin: Origin = "stock" if is_observed else "schedule"
    factors = {name: as_factor(periods[f"of {name}"]) for name in _factor_names(periods)}
    share = stated_share(layouts, options, sees_outside=visitors is not None)
    within = stated_within(layouts, options)
    result = Periods(origin, arm, chosen, factors, in_stock, sold_out, visitors, share, within)
    if options.design is None:
        ids.warn_of_slips(items, "item", where)
    if STORE in factors:
        ids.warn_of_slips(factors[STORE].levels, "store", where)
    return replace(
        counts,
        chosen=summed(chosen, arm, len(counts.arms)),
        days=_days(result) if options.by_day else None,
        periods=result,
    )


def _factor_names(periods: pl.DataFrame) -> tuple[str, ...]:
    return in_order(name.removeprefix("of ") for name in factor_columns(periods))


def _cut(array: NDArray[Any], rows: Bools, columns: Bools) -> NDArray[Any]:
    return array if rows.all() and columns.all() else array[np.ix_(rows, columns)]


def _periods(sold: Sold, shop: Shop, options: LogOptions, where: str, say: Say) -> pl.DataFrame:
    """In their order, with `row` and `units`, and as far as they are known with `visitors`, `arm` and `observed`."""
    known = sold.periods.with_row_index("row").with_columns(units=sold.units[:, :-1].sum(axis=1))
    is_counted = "in_stock" in sold.stated
    if not shop.visits and (visitors := _own_visitors(sold, known, where)) is not None:
        known = known.with_columns(visitors=visitors)
    came = _VISITORS.fill_null(0) > 0 if "visitors" in known else pl.lit(False)
    if is_counted:
        periods = _with_stated(known, sold.stated).filter((_UNITS > 0) | ~(came & options.no_outside))
    else:
        periods = known.filter((_UNITS > 0) | (came & (not options.no_outside)))
    if shop.visits and not options.no_outside:
        periods = with_visitors(periods, known, shop.visits, where, say)
    if not is_counted:
        before, periods = len(periods), with_quiet_days(periods, known, len(sold.items), where)
        if quiet := len(periods) - before:
            say(f"Counted {store_days(quiet)} without a sale, in stores that sell little on any day.")
            if "visitors" in periods and not (shop.visits or "visitors" in sold.stated):
                periods = periods.with_columns(_VISITORS.fill_null(0))
    if shop.schedule:
        periods = with_arms(periods, shop.schedule, where, say)
    if options.no_outside:
        periods = periods.drop("visitors", strict=False)
    return periods[np.lexsort([as_factor(periods[f"of {name}"]).of for name in _factor_names(periods)[::-1]])]


def _own_visitors(sold: Sold, periods: pl.DataFrame, where: str) -> pl.Series | None:
    """As the sales state them, or else as their rows of buying nothing imply."""
    if "visitors" not in sold.stated:
        return pl.Series(sold.units.sum(axis=1)) if sold.units[:, -1].any() else None
    rows = sold.stated.drop_nulls("visitors")
    # Each table of `count` has one row of buying nothing for a period, so those add up where tables share a period.
    is_total = (pl.col("item") == len(sold.items)) & ("in_stock" in rows)
    stated = rows.group_by("period").agg(
        total=pl.when(is_total.any()).then((_VISITORS * pl.col("rows")).filter(is_total).sum()),
        least=_VISITORS.min(),
        most=_VISITORS.max(),
    )
    if len(unclear := stated.filter(pl.col("total").is_null(), pl.col("least") < pl.col("most"))):
        raise InputError(
            f"{where} gives {described(periods[unclear['period']], 1)} different numbers of visitors. Repeat the "
            f"day's number in each row, or move them to a table for {argument('visits')}."
        )
    visitors = stated.select(pl.coalesce("total", "most")).to_series()
    return pl.Series(dtype=pl.Float64).extend_constant(None, len(periods)).scatter(stated["period"], visitors)


def _with_stated(periods: pl.DataFrame, stated: pl.DataFrame) -> pl.DataFrame:
    """With what `count` wrote of each period as a whole. An arm on which its rows disagree is unknown."""
    arm = pl.when(pl.col("arm").n_unique() == 1).then(pl.col("arm").first().cast(pl.String))
    own = {"arm": arm, "observed": pl.col("observed").fill_null(True).any()}
    rows = stated.group_by(row=pl.col("period").cast(pl.UInt32)).agg(
        value.alias(name) for name, value in own.items() if name in stated
    )
    return periods.join(rows, on="row", how="left")


def _on_offer(
    sold: Sold, shop: Shop, periods: pl.DataFrame, units: Floats, options: LogOptions, where: str, say: Say
) -> Shelves:
    if "in_stock" in sold.stated:
        found = _as_counted(sold.stated, periods, units.shape)
    elif stock := shop.stock or _own_stock(sold, where):
        records = for_stores(stock, periods, where)
        if shop.stock:
            records = _coded(records, sold.items, say)
        found = shelves(records, stock.name, periods, sold.items, units, sold.hours, say)
    else:
        found = Shelves(np.ones(units.shape), np.zeros(units.shape, dtype=bool))
    stray = (found.in_stock == 0) & (units > 0)
    if shop.schedule and (design := options.design):
        hidden = ~design.offered[ids.codes(periods["arm"], design.arms)]
        found.in_stock[hidden], found.sold_out[hidden] = 0, False
        if (shown := hidden & (units > 0)).any():
            warn(
                f"{where}: {plural(units[shown].sum(), 'sale')} of items that the schedule hides, such as "
                f"{sold.items[shown[shown.any(axis=1).argmax()].argmax()]!r} in "
                f"{described(periods[int(shown.any(axis=1).argmax())])}. Each is kept, and its item counts as on "
                "offer for an unknown part of that day."
            )
        found.in_stock[shown], stray = np.nan, stray & ~hidden
    if stray.any():
        say(
            f"Kept {plural(units[stray].sum(), 'sale')} on days whose stock was none: the item counts as on offer for "
            "an unknown part of the day."
        )
        found.in_stock[stray] = np.nan
    return found


def _own_stock(sold: Sold, where: str) -> Records | None:
    """The stock in a column of the sales, which is that of the start of each row's day."""
    if "level" not in sold.stated:
        return None
    rows = sold.stated.filter(pl.col("item") < len(sold.items))
    if sold.units[rows["period"].to_numpy(), rows["item"].to_numpy()].all():
        warn(
            f"{where} has the stock of an item only on days when it sold, so its stock-outs are guessed. Give the "
            f"whole stock table with {argument('stock', metavar='FILE')}."
        )
    days = sold.periods.select(pl.col(f"^{OF_STORE}$"), time=pl.col(OF_DAY).cast(pl.Datetime("us")))
    return Records(where, days[rows["period"]].hstack(rows.select("item", "level")))


def _coded(records: pl.DataFrame, items: list[str], say: Say) -> pl.DataFrame:
    """With the numbers of the items."""
    numbers = positions(records["item"], items)
    if others := natural_sorted({*records["item"].filter(numbers.is_null()).unique()} - {OUTSIDE}):
        some = name_some(others, 3)
        say(f"Left out the stock of {plural(len(others), 'item')} that the design lacks: {some}.")
    return records.with_columns(item=numbers).drop_nulls("item")


def _as_counted(stated: pl.DataFrame, periods: pl.DataFrame, shape: tuple[int, ...]) -> Shelves:
    """Where two tables disagree on an item and a period, its part of the day is not known."""
    places = periods.select(period=pl.col("row").cast(pl.Int64)).with_row_index("place")
    rows = stated.filter(pl.col("item") < shape[1]).join(places, on="period")
    cells, part = (rows["place"].to_numpy(), rows["item"].to_numpy()), rows["in_stock"].to_numpy()
    in_stock, sold_out = np.zeros(shape), np.zeros(shape, dtype=bool)
    in_stock[cells] = part
    differs, gone = in_stock[cells] != part, rows["sold_out"].to_numpy()
    in_stock[cells[0][differs], cells[1][differs]] = np.nan
    sold_out[cells[0][gone], cells[1][gone]] = True
    return Shelves(in_stock, sold_out)


def _non_buyers(visitors: Floats, units: Floats, say: Say) -> Floats:
    if unknown := np.isnan(visitors).sum():
        say(f"The visitors of {store_days(unknown)} are not known, so neither are their non-buyers.")
    if crowded := (units > visitors * (1 + 1e-9)).sum():
        say(
            f"{store_days(crowded)} sold more units than there were visitors, and count as having no non-buyers."
        )
    others: Floats = np.fmax(visitors - units, 0)
    return others


def _arms(
    offered: Bools, items: list[str], periods: pl.DataFrame, options: LogOptions, where: str
) -> tuple[Counts, Ints]:
    """Counts that lack only their choices, and the arm of each period.

    A period keeps the name that it came with, unless that stands for another assortment too.
    """
    packed = np.packbits(offered, axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    limits.check_size(len(first), len(items), where)
    design, contents = options.design, names_of(offered[first], items)[which]
    names = contents.replace(design_aliases(design)) if design else contents
    if "arm" in periods:
        given, content = pl.col("arm"), pl.col("content")
        if design:
            shows = dict(zip(design.arms, names_of(design.offered, items), strict=True))
            is_kept = given.replace_strict(shows, default=None) == content
        else:
            is_kept = (content.n_unique().over(given) == 1) & ~given.str.contains(CONTENT_NAME)
        frame = periods.select("arm", content=contents, name=names)
        names = frame.select(pl.when(is_kept).then(given).otherwise("name")).to_series()
    arms = ordered_arms(names, options)
    arm, by_arm = ids.codes(names, arms), np.zeros((len(arms), len(items)), dtype=bool)
    if design:
        by_arm[: len(design.arms)] = design.offered
    by_arm[arm] = offered
    counts, places = with_control(items, arms, by_arm, options)
    return counts, places[arm]


def _days(periods: Periods) -> Breakdown:
    days = periods.factors[DAY]
    first, group = combinations([days.of, periods.arm])
    sums = summed(periods.chosen, group, len(first))
    row, option = np.nonzero(sums)
    used, part = np.unique(days.of[first], return_inverse=True)
    sells = np.bincount(part, sums.sum(axis=1)) > 0
    labels = tuple(days.levels[day] for day in used[sells])
    return Breakdown(
        labels, (np.cumsum(sells) - 1)[part][row], periods.arm[first][row], option, sums[row, option]
    )
