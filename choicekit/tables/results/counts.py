"""`Counts` as a long log."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from choicekit.arrays import Floats, Ints, row_chunks
from choicekit.counts import Counts
from choicekit.names import OUTSIDE
from choicekit.tables import ids

_EXACT_INTEGERS = 2.0**53


def counts_frames(counts: Counts, by_day: bool = False, by_bucket: bool = False) -> Iterator[pl.DataFrame]:
    """`arm,item,count` in pieces of bounded size: a row for each offered item, zeros too.

    Each day or bucket lists the arms that had customers, and the first also those that never had any.
    Where buckets of users are summed away, `design_effect` keeps what they showed.
    """
    split = (counts.days if by_day else counts.buckets) if by_day or by_bucket else None
    cells = split.count if split else counts.chosen[counts.chosen > 0]
    whole = bool((cells == np.floor(cells)).all() and cells.max(initial=0) < _EXACT_INTEGERS)
    effect = {} if by_bucket else _design_effect(counts)
    arms, options = pl.Series(counts.arms), counts.options()

    def frames(rows: Ints, chosen: Floats) -> Iterator[pl.DataFrame]:
        for part in row_chunks(len(rows), options.shape[1]):
            row, option = np.nonzero(options[rows[part]])
            count = chosen[rows[part][row], option]
            yield pl.DataFrame(
                {
                    "arm": arms.gather(rows[part][row]),
                    "item": ids.named(option, [*counts.items, OUTSIDE]),
                    "count": count.astype(np.int64) if whole else count,
                }
            )

    if split is None:
        yield from (frame.with_columns(**effect) for frame in frames(np.arange(len(arms)), counts.chosen))
        return
    idle = counts.customers == 0
    for label, chosen in zip(split.labels, split.tables(counts.chosen.shape), strict=True):
        day, _, bucket = label.partition(" ") if by_day else ("", "", label)
        keys = {"time": pl.lit(date.fromisoformat(day))} if by_day else {}
        keys |= {"user_bucket": pl.lit(int(bucket), pl.Int64)} if by_bucket else {}
        rows = np.flatnonzero(chosen.any(axis=1) | (idle & (label == split.labels[0])))
        yield from (frame.with_columns(**keys, **effect) for frame in frames(rows, chosen))


def counts_frame(counts: Counts, by_day: bool = False) -> pl.DataFrame:
    return pl.concat(counts_frames(counts, by_day))


def _design_effect(counts: Counts) -> dict[str, pl.Expr]:
    if counts.buckets is None and counts.design_effect == 1:
        return {}
    from choicekit.models.dispersion import design_effect

    return {"design_effect": pl.lit(round(design_effect(counts), 4), pl.Float64)}
