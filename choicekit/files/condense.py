"""The distinct rows of Arrow batches, found from their dictionary codes without touching the text."""

from collections.abc import Iterable

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from choicekit.arrays import Ints
from choicekit.tables.table import ROW

_DENSE_CELLS = 2**16
_SALT = np.uint64(0x9E3779B97F4A7C15)


def condensed(batches: Iterable[pa.RecordBatch]) -> pl.DataFrame:
    """The distinct rows of each batch, with `ROW`, where each first stands, and `rows`, how often it does."""
    kept, places, sizes, start = [], [], [], 0
    for batch in batches:
        try:
            first, rows = _distinct(batch)
        except TypeError:
            first, rows = np.arange(len(batch)), np.ones(len(batch), dtype=np.int64)
        taken = batch.take(first)
        columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in taken.columns]
        kept.append(pa.table(columns, names=batch.schema.names))
        places.append(first + start)
        sizes.append(rows)
        start += len(batch)
    frame = pl.DataFrame(pa.concat_tables(kept)).rechunk()
    return frame.with_columns(pl.Series(ROW, np.concatenate(places)), rows=np.concatenate(sizes))


def _distinct(batch: pa.RecordBatch) -> tuple[Ints, Ints]:
    if all(pa.types.is_dictionary(column.type) for column in batch.columns):
        sizes = [len(column.dictionary) + 1 for column in batch.columns]
        if np.prod(sizes, dtype=float) <= _DENSE_CELLS:
            cells = _codes(batch.columns[0])
            for column, size in zip(batch.columns[1:], sizes[1:], strict=True):
                cells = cells * size + _codes(column)
            return _dense(cells)
    # Two different rows share a 64-bit hash with a chance below one in ten million for a batch.
    state = np.zeros(len(batch), dtype=np.uint64)
    for column in batch.columns:
        state += _numbers(column)
        _stir(state)
    hashes = pl.LazyFrame({"hash": state}).with_row_index(ROW)
    groups = hashes.group_by("hash").agg(pl.col(ROW).min(), pl.len()).collect()
    return groups[ROW].to_numpy().astype(np.int64), groups["len"].to_numpy().astype(np.int64)


def _dense(cells: NDArray[np.int32]) -> tuple[Ints, Ints]:
    rows = np.bincount(cells)
    seen = np.flatnonzero(rows)
    first = np.full(len(rows), len(cells))
    # Most cells show early, so later stretches are searched only for the others.
    start, end = 0, 4 * len(rows)
    while (missing := first == len(cells))[seen].any():
        places = start + np.flatnonzero(missing.take(cells[start:end]))
        np.minimum.at(first, cells[places], places)
        start, end = end, 4 * end
    return first[seen], rows[seen]


def _codes(column: pa.DictionaryArray) -> NDArray[np.int32]:
    """Null is the code after the dictionary's last."""
    series = pl.Series(column.indices).cast(pl.Int32).fill_null(len(column.dictionary))
    return series.to_numpy()


def _numbers(column: pa.Array) -> NDArray[np.uint64]:
    """A number for each cell, equal for equal cells."""
    if pa.types.is_dictionary(column.type):
        return _codes(column).astype(np.uint64)
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        offsets = column.offsets.to_numpy()
        members = _numbers(column.values[offsets[0] : offsets[-1]]) + _SALT
        _stir(members)
        _stir(members)
        sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(members)])
        totals: NDArray[np.uint64] = np.diff(sums[offsets - offsets[0]])
        return totals
    if pa.types.is_nested(column.type):
        raise TypeError(column.type)
    return pl.Series(column).hash().to_numpy()


def _stir(state: NDArray[np.uint64]) -> None:
    state *= _SALT
    state ^= state >> np.uint64(32)
