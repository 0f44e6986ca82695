"""A simulated chain as the tables that a shop would have: sales or order lines, stock and visits."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Ints, row_chunks
from choicekit.periods import DAY, STORE, Periods
from choicekit.simulation.chains import Chain
from choicekit.tables.ids import named

_OPENS, _OPEN_FOR = 8 * 3600, 12 * 3600  # seconds


def _periods(chain: Chain) -> Periods:
    assert chain.counts.periods is not None
    return chain.counts.periods


def _store_days(chain: Chain) -> pl.DataFrame:
    """`store,time` for each period."""
    store, day = (_periods(chain).factors[name] for name in (STORE, DAY))
    dates = pl.Series(day.levels).str.to_date("%Y-%m-%d")
    return pl.DataFrame({"store": named(store.of, store.levels), "time": dates.gather(day.of)})


def _by_item(chain: Chain, listed: Bools, title: str, values: Ints) -> pl.DataFrame:
    period, item = np.nonzero(listed)
    columns = {"item": named(item, chain.counts.items), title: pl.Series(values[listed])}
    return _store_days(chain)[period].with_columns(**columns)


def sales_frame(chain: Chain) -> pl.DataFrame:
    sales = _periods(chain).chosen[:, :-1].astype(np.int64)
    return _by_item(chain, sales > 0, "count", sales)


def stock_frame(chain: Chain) -> pl.DataFrame:
    return _by_item(chain, chain.carried, "on_hand", chain.on_hand)


def visits_frame(chain: Chain) -> pl.DataFrame:
    return _store_days(chain).with_columns(visitors=_periods(chain).chosen.sum(axis=1).astype(np.int64))


def order_frames(chain: Chain, rng: np.random.Generator) -> Iterator[pl.DataFrame]:
    """`order,store,time,item`, by store and time. Each buyer makes one order of one item."""
    spells, store_days, orders = chain.spells, _store_days(chain), 0
    in_order = np.argsort(spells.period, kind="stable")
    for rows in row_chunks(len(in_order), int(spells.chosen.sum(axis=1).max())):
        sales = spells.chosen[in_order[rows], :-1]
        row, item = np.divmod(np.repeat(np.arange(sales.size), sales.ravel()), sales.shape[1])
        spell = in_order[rows][row]
        part_of_day = rng.uniform(spells.start[spell], spells.end[spell])
        by_time = np.lexsort((part_of_day, row))
        seconds = pl.lit((_OPENS + _OPEN_FOR * part_of_day[by_time]).astype(np.int64))
        yield store_days[spells.period[spell]].select(
            order=pl.Series(orders + 1 + np.arange(len(spell))),
            store="store",
            time=pl.col("time").cast(pl.Datetime("ms")) + pl.duration(seconds=seconds, time_unit="ms"),
            item=named(item[by_time], chain.counts.items),
        )
        orders += len(spell)
