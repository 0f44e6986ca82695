"""Sales as cases: a store-day offers the items that were there all day. `logs.sales` works out which those are."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Floats, Ints
from choicekit.errors import InputError, argument, name_some, percent, plural, warn
from choicekit.logs.attributes.assemble import weeks_of
from choicekit.logs.attributes.draft import NOTHING, Draft
from choicekit.logs.attributes.heads import DAY_LENGTH
from choicekit.logs.attributes.piles import Array, numbered, paired, picked
from choicekit.logs.attributes.plans import WEEK, column_named, no_attribute
from choicekit.logs.attributes.sales_values import Grid, last_known, read_sold, read_stocked
from choicekit.logs.factors import in_order
from choicekit.logs.sales.days import store_days, with_arms
from choicekit.logs.sales.rows import OF_DAY
from choicekit.logs.sales.shop import Shop, Tables, read_shop
from choicekit.logs.shapes.sales import Sales, no_offer
from choicekit.logs.spill import Scratch
from choicekit.logs.tally import Tally
from choicekit.periods import DAY, STORE, Periods
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.table import Table, fold

_ENOUGH_CLUSTERS = 20
_OFTEN = 0.1
_MOST_GAPS_PER_ZERO = (
    10  # beyond which a table's zeros are oddities, and not its way to list what did not sell
)
_OF_THE_CALENDAR = (STORE, DAY, "time", WEEK, "store_week", "store_day")


class SalesRows:
    """Making one counts the sales. `settle` then finds their attributes."""

    def __init__(self, draft: Draft, tables: Iterable[Table], shop_tables: Tables, scratch: Scratch) -> None:
        self._draft, self._stock, options = draft, list[Table](), draft.options

        def remembered(name: str, columns: Sequence[str]) -> Iterator[Table]:
            for table in shop_tables(name, [*columns, *draft.request.columns]):
                self._stock += [table] if name == "stock" and table.sample() is not None else []
                yield table

        for name in ("available", "first_position"):
            if getattr(options, name) not in (None, {}):
                raise InputError(f"{argument(name)} is for a wide log, and not for sales. Leave it out.")
        draft.tables += tables
        cluster, within = draft.request.cluster, options.within
        if cluster and (fold(cluster) not in _OF_THE_CALENDAR or self._has_own(cluster)):
            if not column_named(draft.tables[0], cluster):
                raise no_attribute(draft.tables[0], cluster, f" for {argument('cluster')}")
            within = in_order([*(within or ()), fold(cluster)])
        self._shop: Shop = read_shop(remembered, options)
        own = replace(options, within=within, all_offered=True, by_day=False, by_hour=self._shop.has_clocks)
        self.tally = Tally(own, scratch, keep_rejects=True)
        for table in draft.tables:
            self.tally.read(self.tally.enrol(table))

    def _has_own(self, cluster: str) -> bool:
        return fold(cluster) not in (STORE, DAY, "time") and bool(
            column_named(self._draft.tables[0], cluster)
        )

    def settle(self) -> str:
        """Hand the cases to the draft, and give the name of their clusters."""
        draft, counts = self._draft, self.tally.counts(self._shop)
        periods = counts.periods
        assert periods is not None
        assert periods.in_stock is not None
        for note in self.tally.notes:
            draft.say(note)
        levels = {f"of {name}": ids.named(own.of, own.levels) for name, own in periods.factors.items()}
        grid = Grid(pl.DataFrame(levels).with_columns(pl.col(OF_DAY).str.to_date("%Y-%m-%d")), counts.items)
        sold = np.ascontiguousarray(periods.chosen[:, :-1])
        offered = self._offered(periods.in_stock, self._read_values(grid, sold), sold)
        non_buyers = _non_buyers(draft, periods, grid.stores)
        is_valid = ~np.isnan(non_buyers) & ~self._reject(grid, offered)
        offered &= is_valid[:, None]
        _fill(draft, grid, offered)
        heads, clustered_by = self._heads(periods, grid)
        is_kept, codes = offered.sum(axis=1) > 0, draft.item_codes(pl.Series(grid.items), draft.tables[0])
        case, item = (own.astype(np.int32) for own in np.nonzero(offered[is_kept]))
        offers: dict[str, Array] = {f"={name}": grid.values.pop(name)[offered] for name in draft.attributes}
        choices = {
            "case": np.r_[case, np.arange(is_kept.sum(), dtype=np.int32)],
            "item": np.r_[codes[item], np.full(is_kept.sum(), NOTHING, dtype=np.int16)],
            "count": np.r_[sold[offered], non_buyers[is_kept]],
        }
        offers |= {"case": case, "item": codes[item]}
        draft.valid_rows = len(case)
        draft.add(picked(heads, is_kept), offers, choices)
        return clustered_by

    def _read_values(self, grid: Grid, sold: Floats) -> Bools:
        """The stock comes first, as it has the days without a sale too. The result says which cells the sales list."""
        draft, layouts = self._draft, [layout for _, layout in self.tally.sources]
        sales = [table for table, layout in self.tally.sources if layout]
        in_sales, in_stock = [], []
        for name in draft.attributes:
            lacking = [table for table in sales if not column_named(table, name)]
            if self._stock and all(column_named(table, name) for table in self._stock):
                in_stock.append(name)
                if not lacking and fold(name) != STORE:
                    draft.say(f"Both the sales and the stock have {name!r}. That of the stock is used.")
            elif not lacking:
                in_sales.append(name)
            elif name in draft.designed and self._shop.schedule and (design := draft.options.design):
                days = grid.periods.with_row_index().with_columns(units=1)
                arms = with_arms(days, self._shop.schedule, draft.where, lambda _: None).sort("index")["arm"]
                grid.values[name] = draft.designed[name][ids.codes(arms, design.arms), 1:]
            else:
                raise no_attribute(
                    lacking[0], name, f", nor has {self._stock[0].name}" if self._stock else ""
                )
        is_listed = (
            read_sold(draft, grid, layouts, in_sales, sold) if in_sales or not self._is_told else sold > 0
        )
        if in_stock:
            read_stocked(draft, grid, self._stock, in_stock)
        return is_listed

    @property
    def _is_told(self) -> bool:
        """Whether a flag or a column says what was on offer."""
        options = self._draft.options
        is_plain = all(layout.shape == Sales() for _, layout in self.tally.sources if layout)
        if options.all_offered and (options.stock or options.schedule or not is_plain):
            raise InputError(
                f"the stock or the schedule says what was on offer. Leave out {argument('all_offered', True)}."
            )
        return options.all_offered or options.stock or options.schedule or not is_plain

    def _offered(self, in_stock: Floats, is_listed: Bools, sold: Floats) -> Bools:
        draft, offered = self._draft, in_stock == 1
        if not self._is_told and (gaps := int((~is_listed).sum())):
            if gaps > _MOST_GAPS_PER_ZERO * (is_listed & (sold == 0)).sum():
                raise no_offer(draft.where)
            draft.say(
                f"The sales list counts of 0, so an item without a row was not on offer: {plural(gaps, 'time')}. "
                f"If it was, add {argument('all_offered', True)}."
            )
            return is_listed
        if (partly := ~offered & (in_stock != 0)).any():
            draft.say(
                f"An item that sold out or was on offer for part of a day is left out of that day: "
                f"{plural(partly.sum(), 'time')}, with {plural(sold[partly].sum(), 'sale')}."
            )
        return offered  # type: ignore[no-any-return]

    def _reject(self, grid: Grid, offered: Bools) -> Bools:
        """The rows whose missing value is that of an item on offer. The result has their store-days."""
        bad, is_bad = pl.concat(grid.flaws), np.zeros(len(offered), dtype=bool)
        bad = bad.filter(offered.ravel()[bad["cell"].to_numpy()])
        is_bad[bad["cell"].to_numpy() // offered.shape[1]] = True
        if is_bad.any():
            self._draft.reject(bad.unique(["source", ROW]).drop("cell"))
            self._draft.say(f"Left out {store_days(is_bad.sum())} with an invalid attribute.")
        for source in range(len(self.tally.sources)):
            self.tally.rejects[source] += self._draft.rejects[source]
        return is_bad

    def _heads(self, periods: Periods, grid: Grid) -> tuple[dict[str, Array], str]:
        draft, days = self._draft, grid.periods[OF_DAY].to_physical().to_numpy().astype(np.int64)
        heads: dict[str, Array] = {"source": np.zeros(len(days), dtype=np.int32), "time": days * DAY_LENGTH}
        within = () if draft.options.within == () else (STORE, *(draft.options.within or ()))
        for name in {*within} & periods.factors.keys() - {DAY, *map(fold, draft.attributes)}:
            factor = periods.factors[name]
            heads[f"of {name}"] = draft.keys.of(draft.tables[0], pl.Series(factor.levels))[factor.of]
        weeks = numbered(weeks_of(days))[1]
        kinds: dict[str, Array] = {
            WEEK: weeks,
            "store_week": paired(grid.stores, weeks, len(days)),
            "store_day": paired(grid.stores, periods.factors[DAY].of, len(days)),
        }
        usual = next(
            (name for name, own in kinds.items() if len(np.unique(own)) >= _ENOUGH_CLUSTERS), "store_day"
        )
        kinds |= {"time": days - days.min()} | {name: factor.of for name, factor in periods.factors.items()}
        name = draft.request.cluster or usual.replace("_", "-")
        if fold(name) not in kinds:
            raise no_attribute(draft.tables[0], name, f" for {argument('cluster')}")
        return heads | {"cluster": kinds[fold(name)].astype(np.int64) + 1}, name


def _non_buyers(draft: Draft, periods: Periods, stores: Ints) -> Floats:
    """NaN where they are not known, in a log that has some."""
    if (share := periods.outside_share) is not None:
        units = periods.chosen[:, :-1].sum(axis=1)
        kinds = stores
        for name in periods.factors.keys() - {STORE, DAY}:
            kinds = numbered(paired(kinds, periods.factors[name].of, len(units)))[1].astype(np.int64)
        visitors = (np.bincount(kinds, units) / np.bincount(kinds))[kinds] / (1 - share)
        draft.say(f"Each day's visitors are taken as its store's mean daily units, divided by {1 - share:g}.")
        if crowded := (units > visitors).sum():
            draft.say(f"{store_days(crowded)} sold more units than that, and count as having no non-buyers.")
        return np.maximum(visitors - units, 0)  # type: ignore[no-any-return]
    if periods.visitors is None or not periods.chosen[:, -1].any():
        return periods.chosen[:, -1]
    if unknown := np.isnan(periods.visitors).sum():
        draft.say(f"Left out the {store_days(unknown)} whose visitors are not known.")
    return np.where(np.isnan(periods.visitors), np.nan, periods.chosen[:, -1])


def _fill(draft: Draft, grid: Grid, offered: Bools) -> None:
    """Give each offered item the values that no row gave it, or else take it off the offer."""
    stores, guessed, lost = grid.stores, dict[str, Bools](), np.zeros_like(offered)
    for name, values in grid.values.items():
        if not (is_unknown := np.isnan(values))[offered].any():
            continue
        least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        if (
            not (least < most).any() and ((~is_unknown).sum(axis=1) > 1).any()
        ):  # it is the day's, as the weather is
            values[:] = least[:, None]
            is_unknown = np.isnan(values)
        row, item = np.nonzero(is_unknown & offered)
        before, after = (
            last_known(~is_unknown, stores)[row, item],
            last_known(~is_unknown[::-1], stores[::-1])[::-1][row, item],
        )
        known = np.where(before >= 0, before, len(stores) - 1 - after)
        has = known < len(stores)
        values[row[has], item[has]] = values[known[has], item[has]]
        lost[row[~has], item[~has]] = True
        guessed[name] = is_unknown
    offered &= ~lost
    if lost.any():
        some = name_some((grid.items[item] for item in np.flatnonzero(lost.any(axis=0)).tolist()), 3)
        draft.say(f"Left out {some} in the stores where no row gives their {name_some(guessed)}.")
    guessed = {name: own & offered for name, own in guessed.items() if (own & offered).any()}
    if guessed:
        times = int(np.logical_or.reduce(list(guessed.values())).sum())
        text = (
            f"{plural(times, 'time')}, or {percent(times / offered.sum())} of all, an item on offer had no "
            f"{name_some(guessed)} for the day, and has its last known one in that store, or else its next."
        )
        if times < _OFTEN * offered.sum():
            draft.say(text)
        else:
            warn(
                f"{draft.where}: {text} As items sell least when they are dear, that biases the estimates. Give the "
                "days without a sale rows with a count of 0, or put the attributes in the stock table."
            )
