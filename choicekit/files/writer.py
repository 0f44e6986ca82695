"""Frames as the bytes of a CSV, Parquet or JSON Lines file, piece by piece."""

import io
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import PurePath

import polars as pl

from choicekit.errors import InputError
from choicekit.tables import ids

_FORMATS = {".parquet": "parquet", ".pq": "parquet", ".tsv": "tsv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_NOT_WRITTEN = {".xlsx", ".xls", ".json", ".zip", ".bz2", ".xz"}
_COMPRESSED = {".gz", ".zst"}


def table_format(path: str) -> str:
    name = PurePath(path.lower())
    suffix = name.with_suffix("").suffix if name.suffix in _COMPRESSED else name.suffix
    if suffix in _NOT_WRITTEN:
        raise InputError(
            f"cannot write {path}: a table is not written as {suffix}. Name it .csv or .parquet."
        )
    return _FORMATS.get(suffix, "csv")


def table_bytes(frames: Iterable[pl.DataFrame], kind: str, raw_text: bool) -> Iterator[bytes]:
    if kind == "parquet":
        yield from _parquet(iter(frames))
        return
    for number, frame in enumerate(frames):
        piece = io.BytesIO()
        if kind == "jsonl":
            frame.write_ndjson(piece)
        else:
            cells = frame.with_columns(_csv_column(column, raw_text) for column in frame.iter_columns())
            if not raw_text:
                cells.columns = pl.select(ids.guard(pl.lit(pl.Series(cells.columns)))).to_series().to_list()
            cells.write_csv(piece, include_header=number == 0, separator="\t" if kind == "tsv" else ",")
        yield piece.getvalue()


def compressed(pieces: Iterable[bytes], path: str) -> Iterator[bytes]:
    """As the file's name asks."""
    if (suffix := PurePath(path.lower()).suffix) not in _COMPRESSED:
        yield from pieces
        return
    import zstandard

    packer = zlib.compressobj(wbits=31) if suffix == ".gz" else zstandard.ZstdCompressor().compressobj()
    yield from map(packer.compress, pieces)
    yield packer.flush()


def _csv_column(column: pl.Series, raw_text: bool) -> pl.Series:
    if column.dtype == pl.List:
        column = column.to_frame().select(ids.joined_with(pl.first(), "|")).to_series()
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    texts = column.dtype.categories if isinstance(column.dtype, pl.Enum) else column.cast(pl.String)
    if not texts.str.contains(r"^(['=+\-@]|$)").any():
        return column
    text = pl.first().cast(pl.String).replace("", None)  # polars would write an empty text as ""
    return column.to_frame().select((text if raw_text else ids.guard(text)).alias(column.name)).to_series()


class _Drain(io.RawIOBase):
    """A file that keeps only what has not been taken yet."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.pieces.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        pieces, self.pieces = self.pieces, []
        return b"".join(pieces)


def _parquet(frames: Iterator[pl.DataFrame]) -> Iterator[bytes]:
    first, second = next(frames), next(frames, None)
    if second is None:
        file = io.BytesIO()
        first.with_columns(pl.selectors.enum().cast(pl.String)).write_parquet(file)
        yield file.getvalue()
        return
    import pyarrow.parquet

    # Without Arrow's own schema, a dictionary column reads back as plain text.
    drain, schema = _Drain(), first.to_arrow().schema
    with pyarrow.parquet.ParquetWriter(drain, schema, compression="zstd", store_schema=False) as writer:
        for frame in chain([first, second], frames):
            writer.write_table(frame.to_arrow())
            yield drain.take()
    yield drain.take()
