"""Ids as numbers that hold across chunks, threads and files."""

from collections.abc import Callable, Iterable, Sequence
from threading import Lock

import numpy as np
import polars as pl
from numpy.typing import NDArray

from choicekit.arrays import Ints
from choicekit.limits import Limit
from choicekit.logs.attributes.piles import Array, numbered
from choicekit.names import natural_sorted
from choicekit.tables import ids, placeholders
from choicekit.tables.repeats import for_distinct
from choicekit.tables.table import Table
from choicekit.tables.users import tidy_keys

Codes = NDArray[np.int16]

UNKNOWN = -1
NO_KEY = 0
_SORTED_IN_PYTHON = 50_000


def per_id(table: Table, column: pl.Series, function: Callable[[pl.Series], Array]) -> Array:
    """A function of each cell's id, which is given each distinct id once."""
    if column.dtype.is_object() or column.dtype.is_nested() or column.dtype == pl.Null:
        column = table.ids(column)
    cells = (column.cast(pl.Categorical) if column.dtype == pl.String else column).to_frame()
    return for_distinct(lambda own: pl.Series(function(table.ids(own.to_series()))), cells).to_numpy()


class Vocabulary:
    """Items or levels, of which there are few. Without a limit it is closed, and any other name is `UNKNOWN`."""

    def __init__(self, names: Iterable[str] = (), limit: Limit | None = None) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self._limit, self._lock = limit, Lock()

    @property
    def names(self) -> list[str]:
        with self._lock:
            return list(self._numbers)

    @property
    def is_closed(self) -> bool:
        return self._limit is None

    def codes(self, names: Sequence[str], source: str) -> Codes:
        if self._limit is None:
            names = ids.match_all(names, self.names)
            return np.array([self._numbers.get(name, UNKNOWN) for name in names], dtype=np.int16)
        with self._lock:
            numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in names]
            self._limit.check(len(self._numbers) - ("" in self._numbers), source)
        return np.array(numbers, dtype=np.int16)

    def in_order(self, used: Array) -> tuple[tuple[str, ...], Codes]:
        """The names of the `used` codes in natural order, and each code's place there; past the end if unused."""
        is_used = np.zeros(len(self._numbers), dtype=bool)
        is_used[used] = True
        names = ids.restore_whole_numbers(pl.Series(self.names, dtype=pl.String).filter(is_used))
        ordered = natural_sorted(set(names))
        places = np.full(len(is_used), len(ordered), dtype=np.int16)
        places[is_used] = ids.codes(names, ordered)
        return tuple(ordered), places


class Keys:
    """Cases, users or stores, of which there may be millions.

    A whole number n is the key n + 1, and needs no table. Text has a negative key, and an empty cell `NO_KEY`.
    """

    def __init__(self) -> None:
        self._kind = pl.Categorical(pl.Categories.random())
        self._held = pl.Series([""], dtype=self._kind)  # categories last only as long as a column has them

    def of(self, table: Table, column: pl.Series, are_users: bool = False) -> Ints:
        if (whole := _whole(column)).null_count() == column.null_count():
            return (whole + 1).fill_null(NO_KEY).to_numpy()
        table.ids(column.clear())  # refuses lists and fields
        text = tidy_keys(column)
        whole = _whole(text)
        if are_users:
            text = text.set(text.str.to_lowercase().is_in(placeholders.NO_USER).fill_null(False), None)
        if whole.count():
            text = text.set(whole.is_not_null(), None)
        codes = text.cast(self._kind).to_physical().cast(pl.Int64)
        return (whole + 1).fill_null(-codes).fill_null(NO_KEY).to_numpy()

    def names(self, keys: Ints) -> pl.Series:
        whole = pl.Series(keys - 1).cast(pl.String)
        if (keys > 0).all():
            return whole
        return whole.zip_with(
            pl.Series(keys > 0), self._kind.categories.to_series().gather(np.maximum(-keys, 0))
        )

    def ranked(self, keys: Ints) -> tuple[Ints, Ints]:
        """The distinct keys in the natural order of their ids, and each key's place among them."""
        distinct, which = numbered(keys)
        if distinct[0] >= 0:
            return distinct, which.astype(np.int64)
        names = self.names(distinct)
        if len(names) <= _SORTED_IN_PYTHON:
            place = {name: number for number, name in enumerate(names)}
            order = np.array([place[name] for name in natural_sorted(place)])
        else:  # which is the natural order of ids with one prefix
            by = pl.arg_sort_by(pl.col("id").str.len_bytes(), "id")
            order = names.to_frame("id").select(by).to_series().to_numpy()
        return distinct[order], np.argsort(order)[which]


def _whole(column: pl.Series) -> pl.Series:
    """The cells that are whole numbers from 0 up, in their one plain spelling; null for the others."""
    if not (column.dtype.is_integer() or column.dtype == pl.String):
        return pl.repeat(None, len(column), dtype=pl.Int64, eager=True)
    whole = column.cast(pl.Int64, strict=False)
    is_plain = whole.is_between(0, 2**62)
    if column.dtype == pl.String:
        is_plain &= whole.cast(pl.String) == column
    return whole if is_plain.all() else whole.set(~is_plain.fill_null(True), None)
