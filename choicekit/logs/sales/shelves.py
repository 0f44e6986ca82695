"""What the records of stock say was on offer in each period.

A site is what has a stock of its own: a store, or the whole chain if the records name none.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Floats, Ints
from choicekit.errors import InputError, argument, name_some, percent, plural
from choicekit.logs.factors import positions
from choicekit.logs.sales.days import Say
from choicekit.logs.sales.rows import OF_DAY, OF_STORE
from choicekit.periods import combinations, summed
from choicekit.tables import ids

_DAY_LENGTH = 86_400_000_000  # microseconds
_USUAL_HOURS = (np.arange(24) >= 8) & (np.arange(24) < 20)
_EDGE = 0.02  # of a day's trading: a record this near to its start or its end is outside it
_ENOUGH_GAPS = 20


@dataclass(frozen=True)
class Shelves:
    """Arrays of (periods, items), as in `Periods`."""

    in_stock: Floats
    sold_out: Bools


@dataclass(frozen=True)
class _Stock:
    """Records in the order of site, item and time."""

    site: Ints
    item: Ints
    day: Ints  # the next one, for a record after closing
    part: Floats  # of that day's trading which was over
    level: Floats

    def __getitem__(self, rows: Bools | Ints) -> "_Stock":
        return _Stock(*(column[rows] for column in vars(self).values()))

    @property
    def continues(self) -> Bools:
        """Whether each record is of the same site and item as the one before."""
        same = np.zeros(len(self.site), dtype=bool)
        same[1:] = (self.site[1:] == self.site[:-1]) & (self.item[1:] == self.item[:-1])
        return same


@dataclass(frozen=True)
class _Days:
    """The site-days that have a period, in order."""

    site: Ints
    day: Ints
    units: Floats  # (site-days, items)

    def places(self, stock: _Stock, later: Bools | bool = False) -> tuple[Ints, Bools]:
        """For each record: its site's first row from its day on, or -1; and whether that row is of that very day."""
        day = stock.day + later
        rows = np.searchsorted((self.site << 32) + self.day, (stock.site.astype(np.int64) << 32) + day)
        found = np.minimum(rows, len(self.site) - 1)
        at_site = (rows == found) & (self.site[found] == stock.site)
        return np.where(at_site, found, -1), at_site & (self.day[found] == day)

    def so_far(self, happened: Bools, backwards: bool = False) -> Bools:
        """Whether it has happened at the site, up to and with each day."""
        step, result = -1 if backwards else 1, happened.copy()
        for rows in np.split(result, np.flatnonzero(np.diff(self.site)) + 1):
            np.logical_or.accumulate(rows[::step], axis=0, out=rows[::step])
        return result


def shelves(
    records: pl.DataFrame,
    name: str,
    periods: pl.DataFrame,
    items: list[str],
    units: Floats,
    hours: Floats,
    say: Say,
) -> Shelves:
    """`records` has a `time`, a `level`, the numbers of its `item`, and perhaps `of store`. `name` is their table's.

    `hours` has the units sold in each hour of the day, if those are known.
    """
    stores = periods[OF_STORE].unique().sort() if OF_STORE in records else pl.Series([""])
    site = (
        ids.codes(periods[OF_STORE], stores)
        if OF_STORE in records
        else np.zeros(len(periods), dtype=np.int64)
    )
    day = periods[OF_DAY].to_physical().cast(pl.Int64).to_numpy()
    first, row = combinations([site, day - day.min()])
    is_same = np.array_equal(row, np.arange(len(row)))
    days = _Days(site[first], day[first], units if is_same else summed(units, row, len(first)))
    if OF_STORE in periods and OF_STORE not in records:
        say(f"{name} names no store, so all the stores share its stock.")

    stock = _changes(_with_gaps(_sorted(records, name, stores, items, hours, say), days, say))
    level = _opening_levels(stock, days)
    assumed = _assumed(stock, days, np.isnan(level))
    in_stock = ((level > 0) | assumed).astype(float)
    changed = _apply_changes(in_stock, stock, days, assumed)
    unrecorded = np.isnan(level) & ~changed & (days.units > 0)
    if 2 * (missed := days.units[unrecorded].sum()) > days.units.sum():
        raise _mismatch(name, records, missed / days.units.sum(), unrecorded, days, stores, items)
    if missed:
        some = name_some((items[item] for item in np.flatnonzero(unrecorded.any(axis=0))), 3)
        say(
            f"{plural(missed, 'sale')} had no record of stock yet ({some}): on offer from the first sale to the "
            "first record, or else to the last sale."
        )
    if len(unsold := np.flatnonzero(in_stock.any(axis=0) & ~days.units.any(axis=0))):
        some = name_some((items[item] for item in unsold), 3)
        say(f"Kept {plural(len(unsold), 'item')} in stock that never sold: {some}.")
    sold_out = _sold_out(np.where(changed, np.nan, level), days.units, say)
    in_stock[sold_out] = np.nan
    return Shelves(in_stock, sold_out) if is_same else Shelves(in_stock[row], sold_out[row])


def _sorted(
    records: pl.DataFrame, name: str, stores: pl.Series, items: list[str], hours: Floats, say: Say
) -> _Stock:
    """Those of the stores that have periods, each once."""
    if blank := records["level"].null_count():
        say(f"Left out {plural(blank, 'row')} whose stock is empty.")
    if negative := int((records["level"] < 0).sum()):
        say(f"Negative stock, in {plural(negative, 'row')}, counts as none.")
    shelf = records["item"].cast(pl.Int64)
    if OF_STORE in records:
        shelf += positions(records[OF_STORE], stores).cast(pl.Int64) * len(items)
    rows = records.select(pl.col("time").to_physical(), pl.col("level").clip(0), shelf=shelf).drop_nulls()
    time, level, shelves = (column.to_numpy() for column in rows.iter_columns())
    order = _order(shelves, time)
    time, level, shelves = time[order], level[order], shelves[order]
    twice = (np.diff(shelves) == 0) & (np.diff(time) == 0)
    if len(clashes := np.flatnonzero(twice & (level[1:] != level[:-1]))):
        own = (shelves == shelves[clashes[0]]) & (time == time[clashes[0]])
        store, item = divmod(int(shelves[clashes[0]]), len(items))
        moment = str(np.datetime64(int(time[clashes[0]]), "us").item()).removesuffix(" 00:00:00")
        levels = name_some("available" if np.isinf(one) else f"{one:g}" for one in np.unique(level[own]))
        raise InputError(
            f"{name} gives the item {items[item]!r}{_at(stores[store])} different stock on {moment}: {levels}. "
            "Keep one record for each store, item and time."
        )
    day, clock = np.divmod(time, _DAY_LENGTH)
    part = _trading_over(clock, hours, say) if clock.any() else np.zeros(len(clock))
    late = part == 1
    stock = _Stock(shelves // len(items), shelves % len(items), day + late, np.where(late, 0, part), level)
    return stock[np.r_[True, ~twice]] if twice.any() else stock


def _order(shelves: Ints, time: Ints) -> Ints:
    """By shelf and then by time. Most tables are in the order of time already, and short codes sort fastest."""
    short = shelves.astype(np.min_scalar_type(shelves.max(initial=0)))
    by_time = np.argsort(time, kind="stable")
    return by_time[np.argsort(short[by_time], kind="stable")]


def _trading_over(clock: Ints, hours: Floats, say: Say) -> Floats:
    """The part of a day's trading that is over at each time of day."""
    are_known = np.count_nonzero(hours) > 1  # daily totals may all bear one time
    trading = np.r_[0, np.cumsum(hours if are_known else _USUAL_HOURS)]
    part = np.interp(clock * (24 / _DAY_LENGTH), np.arange(25), trading / trading[-1])
    part = np.where(part <= _EDGE, 0, np.where(part >= 1 - _EDGE, 1, part))
    basis = "as the sales' own times show" if are_known else "taken as 08:00 to 20:00"
    kinds = {
        "before opening, for that day": part == 0,
        "after closing, for the next day": part == 1,
        "in between, for the rest of the day": (part > 0) & (part < 1),
    }
    found = "; ".join(f"{own.sum():,} {kind}" for kind, own in kinds.items() if own.any())
    say(f"Stock records by trading hours, {basis}: {found}.")
    return part


def _with_gaps(stock: _Stock, days: _Days, say: Say) -> _Stock:
    """Many a daily table lists only what is there. Each of its gaps then gets a record of none."""
    if not stock.level.all() or stock.part.any():
        return stock
    rows, on_day = days.places(stock)
    listed, begun = (np.zeros(days.units.shape, dtype=bool) for _ in range(2))
    listed[rows[on_day], stock.item[on_day]] = True
    begun[rows[rows >= 0], stock.item[rows >= 0]] = True
    gaps = days.so_far(begun) & ~listed & listed.any(axis=1, keepdims=True)
    if not _ENOUGH_GAPS <= gaps.sum() <= 3 * listed.sum() or days.units[gaps].any():
        return stock
    say(
        f"The stock is never 0, and nothing sold in its {gaps.sum():,} gaps, so those are taken as stock-outs."
    )
    row, item = np.nonzero(gaps)
    more = _Stock(days.site[row], item, days.day[row], np.zeros(len(row)), np.zeros(len(row)))
    both = _Stock(*map(np.concatenate, zip(vars(stock).values(), vars(more).values(), strict=True)))
    return both[np.lexsort((both.day, both.item, both.site))]


def _changes(stock: _Stock) -> _Stock:
    """Without the records that repeat the one before, so that it does not matter whether a table has them."""
    return stock[~(stock.continues & (stock.level == np.roll(stock.level, 1)))]


def _opening_levels(stock: _Stock, days: _Days) -> Floats:
    """The last record before each day's trading; NaN if there is none."""
    rows, _ = days.places(stock, later=stock.part > 0)
    latest, used = np.full(days.units.shape, -1), np.flatnonzero(rows >= 0)
    np.maximum.at(latest.ravel(), rows[used] * days.units.shape[1] + stock.item[used], used)
    np.maximum.accumulate(latest, axis=0, out=latest)
    latest[latest < np.searchsorted(stock.site, days.site)[:, None]] = -1  # that of an earlier site
    levels: Floats = np.r_[stock.level, np.nan][latest]
    return levels


def _assumed(stock: _Stock, days: _Days, unknown: Bools) -> Bools:
    """Where an item has no record yet, but its sales show that it was on offer."""
    sold = days.units > 0
    if not (unknown & sold).any():
        return np.zeros_like(sold)
    is_recorded = np.zeros((days.site[-1] + 1, sold.shape[1]), dtype=bool)
    is_recorded[stock.site, stock.item] = True
    assumed: Bools = (
        unknown & days.so_far(sold) & (is_recorded[days.site] | days.so_far(sold, backwards=True))
    )
    return assumed


def _apply_changes(in_stock: Floats, stock: _Stock, days: _Days, assumed: Bools) -> Bools:
    """Add what the records of trading hours do to the part of the day in stock. The result says where they lie."""
    changed = np.zeros(in_stock.shape, dtype=bool)
    if not stock.part.any():
        return changed
    rows, on_day = days.places(stock)
    own = on_day & (stock.part > 0)
    cells, is_first = (rows[own], stock.item[own]), ~stock.continues[own]
    # Sales on the day of an item's first record may all have come after it.
    was_sold = np.roll(assumed, 1, axis=0) & np.r_[False, np.diff(days.site) == 0][:, None]
    began = was_sold[cells] | (assumed[cells] & (stock.level[own] == 0))
    in_stock[cells[0][is_first], cells[1][is_first]] = began[is_first]
    before = np.where(is_first, began, np.roll(stock.level, 1)[own] > 0)
    np.add.at(in_stock, cells, ((stock.level[own] > 0) - before.astype(float)) * (1 - stock.part[own]))
    in_stock[cells] = in_stock[cells].round(4).clip(0, 1) + 0.0  # never -0
    changed[cells] = True
    return changed


def _sold_out(level: Floats, units: Floats, say: Say) -> Bools:
    exactly: Bools = (level > 0) & (np.abs(units - level) <= 1e-9 * units)
    more = int(((level > 0) & (units > level) & ~exactly).sum())
    if more > exactly.sum():
        say(
            f"Items sold more than was on hand {plural(more, 'time')}, and just that much "
            f"{plural(exactly.sum(), 'time')}: shelves are evidently refilled, so nothing is marked as sold out."
        )
        return np.zeros_like(exactly)
    if exactly.any():
        say(
            f"Items sold all that was on hand {plural(exactly.sum(), 'time')}: sold out, at an unknown time of day."
        )
    if more:
        say(
            f"Items sold more than was on hand {plural(more, 'time')}: taken as refilled, and in stock all day."
        )
    return exactly


def _at(store: str) -> str:
    return f" in store {store!r}" if store else ""


def _mismatch(
    name: str,
    records: pl.DataFrame,
    share: float,
    unrecorded: Bools,
    days: _Days,
    stores: pl.Series,
    items: list[str],
) -> InputError:
    row, item = np.unravel_index(unrecorded.argmax(), unrecorded.shape)
    sale = f"{items[item]!r}{_at(stores[int(days.site[row])])} on {np.datetime64(int(days.day[row]), 'D')}"
    theirs = "it has no record of these items"
    if len(known := records.drop_nulls("level")):
        # An item that never sells is likely to be the other spelling.
        is_sold = pl.col("item").is_in(np.flatnonzero(days.units.any(axis=0)).tolist())
        known = known.select(is_sold.alias("is_sold"), "time", pl.col(f"^{OF_STORE}$"), "item")
        first = known.bottom_k(1, by=known.columns).row(0, named=True)
        theirs = f"it has {items[first['item']]!r}{_at(first.get(OF_STORE, ''))} from {first['time'].date()}"
    return InputError(
        f"{percent(share)} of the sales match no row of {name}, such as {sale}; {theirs}. Make the stores, items and "
        f"dates agree, or leave out earlier sales with {argument('since')}."
    )
