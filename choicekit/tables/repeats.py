"""Long columns with few distinct values: work that is done once for each of those."""

from collections.abc import Callable

import numpy as np
import polars as pl

_MOST_CELLS = 2**21
_CACHED_ROWS = 2**15  # temporaries of this length stay in the cache


def for_distinct(function: Callable[[pl.DataFrame], pl.Series], frame: pl.DataFrame) -> pl.Series:
    """`function(frame)`, for a function of each row alone, which is given each distinct row once.

    Rows of a few small codes are told apart in an array, which is several times faster than a hash table.
    """
    if (coded := _cells(frame)) is None:
        distinct = frame.unique()
        known = distinct.with_columns(function(distinct).alias("/value"))
        return frame.join(known, frame.columns, "left", nulls_equal=True, maintain_order="left")["/value"]
    cells, size = coded
    places, numbers = np.full(size, len(frame), dtype=np.uint32), cells.to_numpy()
    for start in range(0, len(frame), _CACHED_ROWS):
        own = numbers[start : start + _CACHED_ROWS].astype(np.intp)
        places[own] = np.arange(start, start + len(own), dtype=np.uint32)
    is_used = places < len(frame)
    values = function(frame[places[is_used]])
    return values.gather(np.maximum(np.cumsum(is_used) - 1, 0)).gather(cells)


def _cells(frame: pl.DataFrame) -> tuple[pl.Series, int] | None:
    """A small number for each row that tells it apart, and how many such numbers there may be."""
    cells, size = None, 1
    for column in frame.iter_columns():
        codes = column.to_physical()
        if codes.dtype in (pl.Boolean, pl.Int8, pl.Int16, pl.UInt8, pl.UInt16):
            codes = codes.cast(pl.Int32)
        if codes.dtype not in (pl.Int32, pl.UInt32, pl.Int64) or not isinstance(least := codes.min(), int):
            return None
        span = int(codes.max()) - least + 2  # type: ignore[arg-type]
        if (size := size * span) > _MOST_CELLS:
            return None
        codes = (codes - least).cast(pl.UInt32, wrap_numerical=True).fill_null(span - 1)
        cells = codes if cells is None else cells * span + codes
    return None if cells is None else (cells.rechunk(), size)
