"""`Periods` as a long log: a row for each period and each option on offer in it, zeros too."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Ints, row_chunks
from choicekit.counts import Breakdown, Counts, with_outside
from choicekit.names import OUTSIDE
from choicekit.periods import DAY, Factor, combinations, summed
from choicekit.tables import ids
from choicekit.tables.buckets import packed
from choicekit.tables.results.counts import are_whole, design_effects

_BUCKET = "user_bucket"


@dataclass(frozen=True)
class PeriodRows:
    frame: pl.DataFrame  # `arm,item,count`, and then the other columns
    period: Ints  # of each row
    option: Ints  # of each row: its item, or the number of items for buying nothing


def period_frames(counts: Counts) -> Iterator[PeriodRows]:
    """`counts.periods` in pieces of bounded size. As a log, the table gives the same periods again."""
    periods = counts.periods
    assert periods is not None
    options = with_outside(counts.offered, counts.outside or periods.visitors is not None)
    arms, items = pl.Series(counts.arms), pl.Series([*counts.items, OUTSIDE])
    number = np.int64 if are_whole(periods.chosen) else float
    names = sorted(periods.factors, key=lambda name: name != DAY)
    own = pl.DataFrame([_levels(name, periods.factors[name]) for name in names])
    effects = None if _BUCKET in periods.factors else design_effects(counts)
    packs = _packs(counts.period_buckets) if counts.period_buckets else None
    stated: dict[str, Any] = {"outside_share": periods.outside_share}
    if periods.within is not None:
        stated["within"] = ids.joined_with(pl.lit(list(periods.within or ["none"])), "|")
    for part in row_chunks(len(periods.arm), 2 * options.shape[1]):
        period, option = np.nonzero(options[periods.arm[part]])
        period += part.start
        arm, count = periods.arm[period], periods.chosen[period, option].astype(number)
        columns: dict[str, Any] = {"arm": arms[arm], "item": items[option], "count": count}
        columns |= {column.name: column[period] for column in own}
        if periods.in_stock is not None and periods.sold_out is not None:
            is_item, cells = option < len(counts.items), (period, np.minimum(option, len(counts.items) - 1))
            columns["in_stock"] = pl.Series(np.where(is_item, periods.in_stock[cells], 1), nan_to_null=True)
            columns["sold_out"] = is_item & periods.sold_out[cells]
            columns["observed"] = np.full(len(period), periods.origin == "stock")
        if periods.visitors is not None:
            visitors = pl.Series(periods.visitors[period], nan_to_null=True)
            columns["visitors"] = (
                visitors.cast(pl.Int64) if are_whole(np.nan_to_num(periods.visitors)) else visitors
            )
        if effects is not None:
            columns["design_effect"] = effects[arm, option]
        if packs is not None:
            places = pl.DataFrame({"period": period, "option": option})
            columns["bucket_counts"] = places.join(packs, places.columns, "left", maintain_order="left")[
                :, -1
            ]
        constants = {name: value for name, value in stated.items() if value is not None}
        yield PeriodRows(pl.DataFrame(columns).with_columns(**constants), period, option)


def split_by(counts: Counts, names: Collection[str], by_bucket: bool = False) -> Counts:
    """The counts of a log of customers, with periods that only the named factors, or buckets of users, tell apart.

    An arm that never had customers gets an empty period, so that the table still says what it offered.
    """
    periods, buckets = counts.periods, counts.period_buckets
    assert periods is not None
    if buckets is None and not periods.factors and counts.buckets:
        buckets = replace(counts.buckets, arm=np.searchsorted(periods.arm, counts.buckets.arm))
    factors = {name: factor for name, factor in periods.factors.items() if name in names}
    rows, idle = np.arange(len(periods.arm)), np.flatnonzero(counts.customers == 0)
    if by_bucket and buckets:
        rows = buckets.arm
        factors = {name: Factor(factor.levels, factor.of[rows]) for name, factor in factors.items()}
        factors[_BUCKET] = Factor(buckets.labels, buckets.part)
    codes = [np.r_[factor.of, np.full(len(idle), factor.of[0])] for factor in factors.values()]
    arms = np.r_[periods.arm[rows], idle]
    first, group = combinations([*codes, arms])
    factors = {
        name: Factor(factors[name].levels, own[first]) for name, own in zip(factors, codes, strict=True)
    }
    limits.PERIOD_CELLS.check(len(first) * len(counts.items), "the table of counts")
    if by_bucket and buckets:
        chosen = np.zeros((len(first), periods.chosen.shape[1]))
        np.add.at(chosen, (group[: len(rows)], buckets.option), buckets.count)
    else:
        chosen = summed(periods.chosen, group[: len(rows)], len(first))
    return replace(
        counts,
        periods=replace(periods, arm=arms[first], chosen=chosen, factors=factors),
        period_buckets=replace(buckets, arm=group[buckets.arm]) if buckets and not by_bucket else None,
    )


def _levels(name: str, factor: Factor) -> pl.Series:
    levels = pl.Series(name, factor.levels)
    if name == DAY:
        return levels.str.to_date("%Y-%m-%d").alias("time")[factor.of]
    return (levels.cast(pl.Int64) if name == _BUCKET else levels)[factor.of]


def _packs(buckets: Breakdown) -> pl.DataFrame:
    """The `bucket_counts` of each period and option."""
    bucket = np.array([int(label) for label in buckets.labels])[buckets.part]
    cells = pl.DataFrame(
        {_BUCKET: bucket, "period": buckets.arm, "option": buckets.option, "count": buckets.count}
    )
    sums = cells.group_by(cells.columns[:3], maintain_order=True).sum()
    return packed(sums, ["period", "option"])
