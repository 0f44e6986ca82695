"""Parquet in splits. Spark is told the used columns and their types, so it never judges the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from choicekit.files.arrow import polars_frame
from choicekit.files.parquet import ParquetRows
from choicekit.files.spark.splits import Split, SplitReport
from choicekit.logs.shapes.base import Layout
from choicekit.periods import DAY
from choicekit.tables.chunks import ROW, Chunk, slots
from choicekit.tables.table import Table

# The types of pyarrow in which Spark gives the same values. A file that uses any other is read on the driver.
_SPARK_TYPES = {
    **dict.fromkeys(["string", "large_string", "string_view"], "string"),
    **dict.fromkeys(["binary", "large_binary", "binary_view"], "binary"),
    **dict.fromkeys(["int8", "int16", "int32", "uint8", "uint16"], "int"),
    **dict.fromkeys(["int64", "uint32"], "bigint"),
    "uint64": "decimal(20,0)",
    "bool": "boolean",
    "float": "float",
    "double": "double",
    "date32[day]": "date",
}
_OPTIONS = {
    "parquet.page.verify-checksum.enabled": "true",
    "datetimeRebaseMode": "CORRECTED",
    "int96RebaseMode": "CORRECTED",
    # A file that Spark cannot read then lacks rows, so the driver reads it, or says what is wrong with it.
    "ignoreCorruptFiles": "true",
}

Path = tuple[str, ...]  # a column, and the fields within it


@dataclass(frozen=True)
class _Columns:
    types: tuple[tuple[Path, str], ...]  # as Spark names them

    def frame(self, reader: Any, paths: Sequence[str], where: Sequence[str]) -> Any:
        frame = reader.options(**_OPTIONS).schema(_fields(self.types)).parquet(*paths)
        cells = (f"{'.'.join(map(_quoted, path))} as c{place}" for place, (path, _) in enumerate(self.types))
        return frame.selectExpr(*where, *cells)


@dataclass(frozen=True)
class ParquetFormat:
    scan: _Columns
    types: dict[str, pa.DataType]  # of the used slots, as the local engine reads them
    rows: int

    @classmethod
    def of(cls, table: Table, rows: ParquetRows, layout: Layout) -> Self | None:
        """None if Spark might read a used column otherwise than pyarrow."""
        with rows.source.opened() as stream:
            metadata = pq.read_metadata(stream)
        int96 = {leaf.path for leaf in metadata.schema if leaf.physical_type == "INT96"}
        paths = dict(zip(slots(len(rows.header)), rows.paths.values(), strict=True))
        own, theirs = {}, []
        for slot in table.stored(layout.wanted.values()) or slots(1):
            path = paths[slot]
            kind = reduce(lambda outer, name: outer.field(name).type, path, pa.struct(rows.schema))
            own[slot] = kind = _plain(kind)
            if ".".join(path) in int96:  # Spark cuts it to microseconds, which is harmless only in a time
                name = "timestamp" if slot in (layout.slots.get("time"), layout.factors.get(DAY)) else None
            else:
                name = "bigint" if pa.types.is_timestamp(kind) else _spark_type(kind)
            if name is None or path[0] == "_metadata":
                return None
            theirs.append((path, name))
        return cls(_Columns(tuple(theirs)), own, metadata.num_rows)

    def is_complete(self, reports: Sequence[SplitReport]) -> bool:
        return sum(report.rows for report in reports) == self.rows

    def chunks(self, split: Split, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        for batch in split.batches:
            cells = zip(self.types.items(), batch.columns, strict=True)
            frame = polars_frame({slot: column.cast(kind) for (slot, kind), column in cells})
            yield Chunk(frame.lazy().with_row_index(ROW), split.report.offset + split.report.rows)
            split.report.rows += len(frame)


def _plain(kind: pa.DataType) -> pa.DataType:
    """Without what only says how the values are held."""
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(_plain(kind.value_type))
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _spark_type(kind: pa.DataType) -> str | None:
    if pa.types.is_list(kind):
        return (inner := _spark_type(kind.value_type)) and f"array<{inner}>"
    if pa.types.is_decimal128(kind):
        return f"decimal({kind.precision},{kind.scale})"
    return _SPARK_TYPES.get(str(kind))


def _fields(types: Sequence[tuple[Path, str]]) -> str:
    fields = []
    for name in dict.fromkeys(path[0] for path, _ in types):
        inner = [(path[1:], kind) for path, kind in types if path[0] == name]
        kind = f"struct<{_fields(inner)}>" if inner[0][0] else inner[0][1]
        fields.append(f"{_quoted(name)} {kind}")
    return ", ".join(fields)


def _quoted(name: str) -> str:
    return f"`{name.replace('`', '``')}`"
