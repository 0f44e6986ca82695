"""Tells paths, tables and lists apart, and turns the tables of other libraries into polars frames."""

import io
import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Protocol, TypeGuard

import numpy as np
import polars as pl

from choicekit.errors import InputError
from choicekit.files.sources import Source


class ArrowStream(Protocol):
    """A table of pandas, pyarrow, DuckDB or any other library that exports Arrow data."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


FilePath = str | os.PathLike[str]
Data = FilePath | pl.DataFrame | pl.LazyFrame | ArrowStream


def is_path(data: object) -> TypeGuard[FilePath]:
    return isinstance(data, str | os.PathLike)


def is_table(data: object) -> bool:
    """A single column, such as a pandas Series, is a list of values and not a table."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame) or _is_pandas(data):
        return True
    if isinstance(data, Mapping):
        return any(is_list(column) and not isinstance(column, Mapping) for column in data.values())
    kind = type(data)
    return hasattr(kind, "__arrow_c_stream__") and (hasattr(kind, "schema") or hasattr(kind, "columns"))


def is_list(data: object) -> TypeGuard[Iterable[Any]]:
    """Whether iterating gives values. It does not for text, an open file or a table."""
    return isinstance(data, Iterable) and not isinstance(data, str | bytes | io.IOBase) and not is_table(data)


def is_missing(value: object) -> bool:
    return value is None or value is getattr(sys.modules.get("pandas"), "NA", None) or value != value


def source_name(data: object, otherwise: str) -> str:
    """What a message calls an input."""
    return Source.at(os.fspath(data)).name if is_path(data) else otherwise


def as_polars(data: Any, name: str) -> pl.DataFrame | pl.LazyFrame:
    if not is_table(data):
        raise TypeError(
            f"{name} must be a path, or a polars, pandas or Arrow table, not {type(data).__name__}"
        )
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data
    try:
        if _is_pandas(data):
            return _from_pandas(data, name)
        return pl.DataFrame(data) if isinstance(data, Mapping) else _from_arrow(data, name)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"cannot read {name}: {str(error).splitlines()[0]}.") from None


def _is_pandas(data: object) -> bool:
    return (pandas := sys.modules.get("pandas")) is not None and isinstance(data, pandas.DataFrame)


def _from_arrow(data: Any, name: str) -> pl.DataFrame:
    import pyarrow as pa

    from choicekit.files.arrow import polars_frame

    table = pa.table(data)
    _refuse_repeated(table.column_names, name)
    batches = table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]
    return pl.concat(
        polars_frame(dict(zip(table.column_names, batch.columns, strict=True))) for batch in batches
    )


def _refuse_repeated(titles: list[str], name: str) -> None:
    if repeated := [title for title in dict.fromkeys(titles) if titles.count(title) > 1]:
        raise InputError(
            f"{name} has {titles.count(repeated[0])} columns named {repeated[0]!r}. Rename all but one."
        )


def _from_pandas(frame: Any, name: str) -> pl.DataFrame:
    """A named index is a column, as `groupby` and `set_index` leave it."""
    if levels := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(levels)
    titles = [str(title) for title in frame.columns]
    _refuse_repeated(titles, name)
    return pl.DataFrame({title: _column(frame.iloc[:, position]) for position, title in enumerate(titles)})


def _column(values: Any) -> pl.Series:
    import pyarrow as pa

    from choicekit.files.arrow import polars_frame

    with suppress(pa.ArrowException, OverflowError):
        if not isinstance((array := pa.Array.from_pandas(values)).type, pa.BaseExtensionType):
            chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
            return pl.concat(polars_frame({"": chunk}) for chunk in chunks or [pa.nulls(0)]).to_series()
    # Its cells have several types, as the ids 7 and "tea" do, or a type that only pandas knows.
    return pl.Series(
        [_text(cell) for cell in values.astype(object).where(values.notna(), None)], dtype=pl.String
    )


def _text(cell: object) -> str | None:
    """As a CSV file would hold it."""
    if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
        return "|".join(str(part).replace("\\", "\\\\").replace("|", "\\|") for part in cell)
    return None if cell is None else str(cell)
