"""The distinct rows of Arrow batches, found from their dictionary codes without touching the text.

Arrays pass between pyarrow and numpy as buffers, because pyarrow's own conversions import pandas if it is there.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from choicekit.arrays import Ints
from choicekit.tables.table import ROW

Hashes = NDArray[np.uint64]

_DENSE_CELLS = 2**16
_SALT = np.uint64(0x9E3779B97F4A7C15)


def condensed(batches: Iterable[pa.RecordBatch]) -> pl.DataFrame:
    """The distinct rows, with `ROW`, where each first stands, and `rows`, how often it does."""
    kept, places, sizes, hashes, start = [], [], [], [], 0
    seen = np.empty(0, dtype=np.uint64)
    for batch in batches:
        own, first, rows = _distinct(batch)
        if (new := ~np.isin(own, seen, assume_unique=True)).any():
            kept.append(_taken(batch, pl.Series(first[new])))
            places.append(first[new] + start)
            seen = np.concatenate([seen, own[new]])
        hashes.append(own)
        sizes.append(rows)
        start += len(batch)
    order = np.argsort(seen)
    totals = np.bincount(
        order[np.searchsorted(seen, np.concatenate(hashes), sorter=order)], np.concatenate(sizes)
    )
    return pl.concat(kept).with_columns(pl.Series(ROW, np.concatenate(places)), rows=totals.astype(np.int64))


def _taken(batch: pa.RecordBatch, rows: pl.Series) -> pl.DataFrame:
    def cells(column: pa.Array) -> pl.Series:
        if pa.types.is_dictionary(column.type):  # spares the import of pyarrow.compute
            return pl.Series(column.dictionary).gather(pl.Series(column.indices).gather(rows))
        return pl.Series(column.take(rows.to_arrow()))

    return pl.DataFrame({name: cells(batch[name]) for name in batch.schema.names})


def _distinct(batch: pa.RecordBatch) -> tuple[Hashes, Ints, Ints]:
    """A hash of each distinct row, its first place and its number. Among a million, the chance of a clash is 3e-8."""
    columns = batch.columns
    if all(pa.types.is_dictionary(column.type) for column in columns):
        sizes = [len(column.dictionary) + bool(column.null_count) for column in columns]
        if math.prod(sizes) <= _DENSE_CELLS:
            cells = _codes(columns[0]).astype(np.int64)
            for column, size in zip(columns[1:], sizes[1:], strict=True):
                cells *= size
                np.add(cells, _codes(column), out=cells, casting="unsafe")
            first, rows = _dense(cells)
            codes = np.unravel_index(cells[first], sizes)
            return (
                _combined(_words(column)[code] for column, code in zip(columns, codes, strict=True)),
                first,
                rows,
            )
    hashes = _combined(map(_numbers, columns))
    numbered = pl.LazyFrame({"hash": hashes}).with_row_index(ROW)
    groups = numbered.group_by("hash").agg(pl.col(ROW).min(), pl.len()).collect(engine="in-memory")
    return groups["hash"].to_numpy(), groups[ROW].to_numpy().astype(np.int64), groups["len"].to_numpy()


def _dense(cells: Ints) -> tuple[Ints, Ints]:
    rows = np.bincount(cells)
    seen = np.flatnonzero(rows)
    first = np.full(len(rows), len(cells))
    # Most cells show early, so later stretches are searched only for the others.
    start, end = 0, 8 * len(rows)
    while (missing := first == len(cells))[seen].any():
        places = start + np.flatnonzero(missing.take(cells[start:end]))
        np.minimum.at(first, cells[places], places)
        start, end = end, 4 * end
    return first[seen], rows[seen]


def _values(column: pa.Array) -> NDArray[Any]:
    """Of integers, as unsigned; anything where one is null."""
    kind = np.dtype(f"u{column.type.byte_width}")
    return np.frombuffer(column.buffers()[1], kind, len(column), column.offset * kind.itemsize)


def _bits(column: pa.Array, buffer: int) -> NDArray[np.uint8]:
    bits = np.unpackbits(np.frombuffer(column.buffers()[buffer], np.uint8), bitorder="little")
    return bits[column.offset : column.offset + len(column)]


def _codes(column: pa.DictionaryArray) -> NDArray[Any]:
    """From 0; or, if there are nulls, from 1 with 0 for null."""
    codes = _values(column.indices)
    return (codes + np.uint32(1)) * _bits(column.indices, 0) if column.null_count else codes


def _words(column: pa.DictionaryArray) -> Hashes:
    """A hash for each of `_codes`, the same in every batch."""
    words = [None] * bool(column.null_count) + column.dictionary.to_pylist()
    return np.array([hash(repr(word)) for word in words], dtype=np.int64).view(np.uint64)


def _numbers(column: pa.Array) -> NDArray[Any]:
    """An unsigned number for each cell, equal for equal cells. The order in a list does not count."""
    if pa.types.is_dictionary(column.type):
        return _words(column).take(_codes(column))
    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        offsets = _values(column.offsets).astype(np.int64)
        members = column.values[offsets[0] : offsets[-1]]
        hashes = (
            _numbers(members)
            if pa.types.is_dictionary(members.type)
            else pl.Series(members).hash().to_numpy()
        )
        sums = np.zeros(len(hashes) + 1, dtype=np.uint64)
        np.cumsum(hashes, out=sums[1:])
        totals: Hashes = np.diff(sums[offsets - offsets[0]])
        return totals
    if pa.types.is_boolean(column.type) or pa.types.is_integer(column.type):
        values = _bits(column, 1) if pa.types.is_boolean(column.type) else _values(column)
        return np.where(_bits(column, 0), values, _SALT) if column.null_count else values
    return pl.Series(column).hash().to_numpy()


def _combined(columns: Iterable[NDArray[Any]]) -> Hashes:
    """A sum with a random odd factor for each column."""
    total: Hashes | None = None
    for position, numbers in enumerate(columns):
        term = np.multiply(numbers, np.uint64(hash(f"column {position}") % 2**64 | 1), dtype=np.uint64)
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    return total
