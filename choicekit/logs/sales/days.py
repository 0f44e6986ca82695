"""Which store-days are periods, how many visitors each had, and which arm it showed.

A frame of periods has their factors, the `units` that each sold, and `row`, its row among the sales if it has one.
"""

from collections.abc import Callable

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, argument, name_some, plural
from choicekit.logs.factors import BLANK, level_names
from choicekit.logs.rows import factor_columns, split_weight
from choicekit.logs.sales.rows import OF_DAY, OF_STORE
from choicekit.logs.sales.shop import Records, for_stores

Say = Callable[[str], None]

_QUIET_DAY = 5  # units; where the usual day has no more, a day without sales is no sign of being closed
_TOO_MANY_MISSED = 10  # units; chance alone would leave so many expected sales unmade once in 20,000 times
_UNITS, _VISITORS, _DAY = pl.col("units"), pl.col("visitors"), pl.col(OF_DAY)


def day_keys(rows: pl.DataFrame) -> list[str]:
    return [name for name in (OF_STORE, OF_DAY) if name in rows]


def described(rows: pl.DataFrame, most: int = 2) -> str:
    """`store 'a' on 2024-03-01`, for the first few."""
    first = rows.select(day_keys(rows)).unique().sort(pl.all()).head(most)
    return ", ".join(f"store {row[0]!r} on {row[1]}" if row[1:] else str(row[0]) for row in first.iter_rows())


def store_days(count: float) -> str:
    return plural(count, "store-day")


def with_quiet_days(periods: pl.DataFrame, known: pl.DataFrame, items: int, where: str) -> pl.DataFrame:
    """With the days without sales of each store that sells little. `known` are the periods that the sales list."""
    keys = day_keys(periods)
    days = periods.filter(_UNITS > 0).group_by(keys).agg(_UNITS.sum())
    spans = days.group_by(keys[:-1] or pl.lit(0)).agg(
        usual=_UNITS.median(), first=_DAY.min(), last=_DAY.max()
    )
    spans = spans.filter(pl.col("usual") <= _QUIET_DAY)
    limits.PERIOD_CELLS.check(int((spans["last"] - spans["first"]).dt.total_days().sum()) * items, where)
    every = spans.select(*keys[:-1], pl.date_ranges("first", "last").alias(OF_DAY)).explode(OF_DAY)
    return _extended(periods, every.join(periods, on=keys, how="anti"), known)


def with_visitors(
    periods: pl.DataFrame, known: pl.DataFrame, visits: Records, where: str, say: Say
) -> pl.DataFrame:
    """With `visitors`, and with the store-days on which people came and bought nothing."""
    rows = _named(for_stores(visits, periods, where, adds_up=True).drop_nulls("visitors"))
    keys = [name for name in factor_columns(periods) if name in rows]
    whole, fine = (part.sum() for part in split_weight(_VISITORS).values())
    days = rows.group_by(keys).agg(visitors=whole + fine)
    if periods.select(keys).is_duplicated().any():
        lacking = next(
            name
            for name in factor_columns(periods)
            if name not in keys and periods.n_unique([*keys, name]) > periods.n_unique(keys)
        ).removeprefix("of ")
        raise InputError(
            f"{visits.name} has no column {lacking!r}, so its visitors cannot be shared out as the sales of {where} "
            f"are. Add that column, or use {argument('outside_share', metavar='P')} instead."
        )
    matched = periods.join(days, on=keys)
    if matched.is_empty():
        theirs = f"it has {described(days)}" if len(days) else "it has none for these days"
        raise InputError(
            f"no row of {visits.name} is for a store-day of {where}, such as {described(periods)}; {theirs}. "
            "Make the stores and the dates agree."
        )
    idle = days.filter(_VISITORS > 0).join(periods, on=keys, how="anti")
    # A table of visits often covers more days or more stores than the sales do.
    rate = matched.select(_UNITS.sum() / _VISITORS.sum()).item()
    beyond = ~_DAY.is_between(known[OF_DAY].min(), known[OF_DAY].max())
    if OF_STORE in keys:
        beyond |= ~pl.col(OF_STORE).is_in(known[OF_STORE].unique().implode())
    if idle.filter(beyond)["visitors"].sum() * rate > _TOO_MANY_MISSED:
        count = store_days(len(idle.filter(beyond)))
        say(f"Left out the visits of {count}, in stores or on dates that the sales do not cover.")
        idle = idle.filter(~beyond)
    return _extended(periods, idle.select(keys), known).join(days, on=keys, how="left")


def with_arms(periods: pl.DataFrame, schedule: Records, where: str, say: Say) -> pl.DataFrame:
    """The periods that the schedule has, with their `arm`."""
    rows = _named(for_stores(schedule, periods, where)).with_columns(pl.col("arm").cast(pl.String)).unique()
    keys = day_keys(rows)
    if len(twice := rows.filter(rows.select(keys).is_duplicated())):
        arms = twice.join(twice.sort(keys).head(1), on=keys, how="semi")["arm"].sort()
        raise InputError(
            f"{schedule.name} gives {described(twice, 1)} the arms {name_some(map(repr, arms))}. "
            "Keep one arm for each store and day."
        )
    scheduled, others = periods.join(rows, on=keys), periods.join(rows, on=keys, how="anti")
    if not scheduled["units"].sum():
        raise InputError(
            f"{schedule.name} has no store-day of {where}, such as {described(periods)}; it has {described(rows)}. "
            "Make the stores and the dates agree."
        )
    if OF_STORE in periods and OF_STORE not in rows:
        say(f"{schedule.name} names no store, so every store showed the day's arm.")
    if len(others):
        count, units = (
            store_days(others.n_unique(day_keys(others))),
            plural(float(others["units"].sum()), "sale"),
        )
        say(f"Left out {count} that the schedule lacks, with {units}.")
    return scheduled


def _named(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(level_names(rows[name]) for name in factor_columns(rows) if name != OF_DAY)


def _extended(periods: pl.DataFrame, more: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """With more periods, which sold nothing. A factor that they lack is that of their store or their day, or blank."""
    for name in (name for name in factor_columns(periods) if name not in more):
        for keys in [*([key] for key in day_keys(more)), day_keys(more)]:
            levels = known.select(*keys, name).unique()
            if levels.n_unique(keys) == len(levels):
                more = more.join(levels, on=keys, how="left").with_columns(pl.col(name).fill_null(BLANK))
                break
        else:
            more = more.with_columns(pl.lit(BLANK).alias(name))
    return pl.concat([periods, more.with_columns(units=0.0)], how="diagonal")
