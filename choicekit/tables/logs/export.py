"""`Counts` as a long log."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from choicekit.arrays import Floats, Ints, row_chunks
from choicekit.counts import Counts
from choicekit.names import OUTSIDE
from choicekit.tables import ids

_EXACT_INTEGERS = 2.0**53


def counts_frames(counts: Counts, by_day: bool = False) -> Iterator[pl.DataFrame]:
    """`arm,item,count` in pieces of bounded size: a row for each offered item, zeros too.

    By day, each day lists the arms that had customers, and the first also those that never had any.
    """
    cells = counts.days.count if by_day and counts.days else counts.chosen[counts.chosen > 0]
    whole = bool((cells == np.floor(cells)).all() and cells.max(initial=0) < _EXACT_INTEGERS)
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

    if not (by_day and counts.days):
        yield from frames(np.arange(len(counts.arms)), counts.chosen)
        return
    idle = counts.customers == 0
    for day, chosen in zip(counts.days.labels, counts.days.tables(counts.chosen.shape), strict=True):
        rows = np.flatnonzero(chosen.any(axis=1) | (idle & (day == counts.days.labels[0])))
        yield from (frame.with_columns(time=pl.lit(day).str.to_date()) for frame in frames(rows, chosen))


def counts_frame(counts: Counts, by_day: bool = False) -> pl.DataFrame:
    return pl.concat(counts_frames(counts, by_day))
