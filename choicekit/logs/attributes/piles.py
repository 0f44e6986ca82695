"""Tens of millions of rows in numpy: holding, numbering, sorting and hashing them with few copies."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from choicekit.arrays import Bools, Ints

Array = NDArray[Any]
Hashes = NDArray[np.uint64]

_CACHED_ROWS = 2**16  # temporaries of this length stay in the cache


class Pile:
    """Columns that grow in place. Where some rows lack one, it has NaN, or 0 if it holds no floats."""

    def __init__(self) -> None:
        self.columns: dict[str, Array] = {}
        self.length = 0

    def add(self, more: dict[str, Array]) -> None:
        """It empties `more`, so that a large column is never held twice."""
        start = self.length
        self.length += len(next(iter(more.values())))
        for name in [*more, *(self.columns.keys() - more.keys())]:
            new = more.pop(name, None)
            if new is not None and not start:
                self.columns[name] = np.require(new, requirements=["O", "W", "C"])
                continue
            column = self.columns.setdefault(name, np.empty(0, None if new is None else new.dtype))
            filled = len(column)
            column.resize(self.length, refcheck=False)
            if column.dtype.kind == "f":
                column[filled:] = np.nan
            if new is not None:
                column[start:] = new


def pieces(rows: int) -> Iterator[slice]:
    return (slice(start, start + _CACHED_ROWS) for start in range(0, rows, _CACHED_ROWS))


def picked(columns: Mapping[str, Array], rows: Bools | Ints) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def changes(ordered: Array) -> Bools:
    """Where each run of equal values starts."""
    is_new = np.ones(len(ordered), dtype=bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    return is_new


def numbered(keys: Array) -> tuple[Array, NDArray[np.int32]]:
    """The distinct keys in order, and which of them each key is."""
    if len(keys) and keys.dtype.kind == "i" and int(keys.max()) - (least := int(keys.min())) < 2 * len(keys):
        is_used, places = np.zeros(int(keys.max()) - least + 1, dtype=bool), keys - least
        is_used[places] = True
        return np.flatnonzero(is_used) + least, (np.cumsum(is_used, dtype=np.int32) - 1)[places]
    order, which = np.argsort(keys), np.empty(len(keys), dtype=np.int32)
    is_new = changes(keys[order])
    which[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return keys[order[is_new]], which


def firsts(which: Array, groups: int) -> Ints:
    """Where each group first stands."""
    first = np.full(groups, len(which))
    np.minimum.at(first, which, np.arange(len(which)))
    return first


def paired(major: Array, minor: Array, width: int) -> Ints:
    """One number for each pair, in their order. `minor` is below `width`."""
    pairs: Ints = major.astype(np.int64)
    pairs *= width
    pairs += minor
    return pairs


def sort_with_order(keys: Ints) -> NDArray[np.int32]:
    """Sort keys from 0 up in place, and give where each stood. Ties keep their order.

    numpy sorts values several times faster than it finds their order, so the places ride in the low bits.
    """
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable").astype(np.int32)
        keys.sort()
        return order
    keys <<= bits
    keys |= np.arange(len(keys), dtype=np.int32)
    keys.sort()
    order = keys.astype(np.int32)
    order &= 2**bits - 1
    keys >>= bits
    return order


def hashed(*columns: Array) -> Hashes:
    """A hash of each row, the same on every machine. Among ten million, the chance of a clash is 3e-6."""
    hashes = np.zeros(len(columns[0]), dtype=np.uint64)
    for rows in pieces(len(hashes)):
        state = hashes[rows]
        for column in columns:
            own = column[rows]
            state ^= (own + 0.0).view(np.uint64) if own.dtype.kind == "f" else own.astype(np.uint64)
            state += np.uint64(0x9E3779B97F4A7C15)  # SplitMix64
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
                state ^= state >> np.uint64(shift)
                state *= np.uint64(factor)
            state ^= state >> np.uint64(31)
    return hashes
