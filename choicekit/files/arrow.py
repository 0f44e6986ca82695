"""Arrow columns as polars frames, whatever their types."""

import re
from collections.abc import Mapping
from types import SimpleNamespace

import polars as pl
import pyarrow as pa

# By the start of a type's name.
_KNOWN_TO_POLARS = re.compile(
    r"null|bool|u?int\d|float|double|date|time|duration|decimal128|(large_|fixed_size_)?(string|binary)"
)


def polars_frame(columns: Mapping[str, pa.Array]) -> pl.DataFrame:
    """Through Arrow's standard interface. Given the batch itself, polars would import pyarrow.compute."""
    batch = pa.record_batch({title: _usable(array) for title, array in columns.items()})
    return pl.DataFrame(SimpleNamespace(__arrow_c_array__=batch.__arrow_c_array__))


def _usable(array: pa.Array) -> pa.Array:
    """A time is in UTC without its zone, as polars does not know zones such as +05:30. A rare type becomes text."""
    if (kind := _plain_type(array.type)) is not None:
        return array if kind == array.type else array.view(kind)
    if isinstance(array.type, pa.BaseExtensionType):
        return _usable(array.storage)
    if pa.types.is_struct(array.type):
        names, fields = [field.name for field in array.type], map(_usable, array.flatten())
        return pa.StructArray.from_arrays(list(fields), names)
    try:
        return pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], pa.string())
    except (pa.ArrowException, ValueError, OverflowError, KeyError):
        return pa.array([[]] * len(array), pa.list_(pa.string()))  # which no command takes for a value


def _plain_type(kind: pa.DataType) -> pa.DataType | None:
    """A type with the same bytes that polars knows, if there is one."""
    if pa.types.is_timestamp(kind):
        return pa.timestamp(kind.unit)
    if re.match(r"dictionary<|(large_|fixed_size_)?list<", str(kind)):
        inner = _plain_type(kind.value_type)
        return kind if inner is not None and inner == kind.value_type else None
    return kind if _KNOWN_TO_POLARS.match(str(kind)) else None
