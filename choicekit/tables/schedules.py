"""The tables of an experiment that runs store by store: its stores, and its schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from choicekit.arrays import Ints
from choicekit.errors import did_you_mean
from choicekit.limits import Limit
from choicekit.names import natural_sorted
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Rule, require
from choicekit.tables.inputs import id_column
from choicekit.tables.table import Table
from choicekit.tables.times import parse_times

STORE_DAYS = Limit(10_000_000, "store-days", "Take fewer stores or days.")

_STORE, _DAY, _ARM = pl.col("store"), pl.col("day"), pl.col("arm")
_NAMED = Rule(_STORE == "", "the store is empty", _STORE)


@dataclass(frozen=True, eq=False)
class Schedule:
    stores: tuple[str, ...]
    days: tuple[date, ...]
    arms: Ints  # (stores, days): a row of the design, or -1 where the store is closed


def read_stores(table: Table) -> tuple[str, ...]:
    """In the table's order."""
    frame = table.collect("store")
    rows = frame.select(ROW, store=id_column(table, frame, "store"))
    require(
        rows, table.name, [_NAMED, Rule(~_STORE.is_first_distinct(), "the store {} is listed twice", _STORE)]
    )
    ids.warn_of_slips(rows["store"], "store", table.name)
    return tuple(rows["store"])


def read_schedule(table: Table, arms: Sequence[str]) -> Schedule:
    """`arms` are the design's. A table without a `store` column is of one store."""
    frame = table.collect("time", "arm")
    times = frame[table.slot("time")]
    rows = frame.select(
        ROW,
        store=id_column(table, frame, "store") if table.find("store") else pl.lit("store1"),
        time=table.ids(times),
        day=parse_times(times, None).dt.date(),
        arm=id_column(table, frame, "arm"),
    )
    rules = [
        _NAMED,
        Rule(_DAY.is_null(), "the time {} is not a date such as 2025-03-03", pl.col("time")),
        Rule(~_ARM.is_in(list(arms)), "the design has no arm {}", _ARM, lambda arm: did_you_mean(arm, arms)),
        Rule(_ARM.first().over(_STORE, _DAY) != _ARM, "the store {} has another arm on that day", _STORE),
    ]
    require(rows, table.name, rules)
    stores, days = natural_sorted(rows["store"].unique()), rows["day"].unique().sort()
    STORE_DAYS.check(len(stores) * len(days), table.name)
    grid = np.full((len(stores), len(days)), -1)
    grid[ids.codes(rows["store"], stores), days.search_sorted(rows["day"])] = ids.codes(rows["arm"], arms)
    return Schedule(tuple(stores), tuple(days), grid)


def schedule_frame(schedule: Schedule, arms: Sequence[str]) -> pl.DataFrame:
    store, day = np.nonzero(schedule.arms >= 0)
    return pl.DataFrame(
        {
            "store": ids.named(store, schedule.stores),
            "time": pl.Series(schedule.days).gather(day),
            "arm": ids.named(schedule.arms[store, day], arms),
        }
    )
