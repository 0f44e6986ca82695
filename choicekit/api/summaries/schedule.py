"""How even a schedule came out, and what will weaken its analysis."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from choicekit.api.summary import Summary
from choicekit.arrays import Ints
from choicekit.designs.base import Design
from choicekit.designs.schedule import WEEK, days_by_arm
from choicekit.errors import argument, name_some, plural, warn
from choicekit.tables.schedules import Schedule

_MOST_PAIRED_ARMS = 1000


def describe_schedule(summary: Summary, schedule: Schedule, design: Design, min_run: int) -> None:
    n_stores, n_days = schedule.arms.shape
    by_store, by_date, by_weekday = (
        days_by_arm(schedule.arms, groups, len(design.arms))
        for groups in (np.arange(n_stores)[:, None], np.arange(n_days), np.arange(n_days) % WEEK)
    )
    totals = by_store.sum(axis=0)
    runs = f", in runs of at least {min_run} days" if min_run > 1 else ""
    summary.say(
        f"Scheduled {plural(len(np.flatnonzero(totals)), 'arm')} in {plural(n_stores, 'store')} for "
        f"{plural(n_days, 'day')}, from {schedule.days[0]} to {schedule.days[-1]}{runs}."
    )
    spreads = {"in_a_store": by_store, "on_a_date": by_date, "on_a_weekday": by_weekday}
    allocation = {
        "arm": design.arms,
        "store_days": totals,
        "share": totals / totals.sum(),
        "traffic": design.shares,
    }
    summary.table(
        "allocation",
        pl.DataFrame(allocation | {name: list(map(_span, days.T)) for name, days in spreads.items()}),
        {"store_days": ",", "share": ".1%", "traffic": ".1%"},
    )
    seen = by_store[:, totals > 0] > 0
    if not seen.all() and seen.shape[1] <= _MOST_PAIRED_ARMS:
        meetings = (seen.T @ seen.astype(float))[np.triu_indices(seen.shape[1], 1)].astype(np.int64)
        summary.say(
            f"A store sees {_span(seen.sum(axis=1))} of the arms, and two arms meet in {_span(meetings)} of the stores."
        )
    _warn_of_weakness(design, by_store, by_weekday, min_run)


def _warn_of_weakness(design: Design, by_store: Ints, by_weekday: Ints, min_run: int) -> None:
    def names(arms: ArrayLike) -> str:
        return name_some(design.arms[arm] for arm in np.flatnonzero(arms))

    cure = f"Add {argument('days')}" + (f", or lower {argument('min_run')}" if min_run > 1 else "")
    used, wanted = by_store.any(axis=0), design.shares > 0
    if wanted.sum() > 1 and (alone := int(((by_store > 0).sum(axis=1) == 1).sum())):
        who = "each store sees" if alone == len(by_store) else f"{alone:,} of the stores will see"
        warn(f"{who} a single arm, so what the arm does cannot be told from the store's own tastes. {cure}.")
    if (idle := wanted & ~used).any():
        warn(f"no store-day is left for {names(idle)}. Add stores or days, or use a design with fewer arms.")
    if (partly := used & ~by_weekday.all(axis=0)).any():
        warn(
            f"only some weekdays have {names(partly)}, so weekday tastes can pass for substitution. "
            f"Add stores or days, or use {argument('min_run', WEEK)}."
        )


def _span(counts: Ints) -> str:
    low, high = counts.min(), counts.max()
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
