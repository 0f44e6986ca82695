"""Frames as the bytes of a CSV, Parquet or JSON Lines file, with checksums where the format has them."""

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
_GROUP_ROWS, _GROUP_BYTES = 1_000_000, 8 * 2**20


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
    """The pieces, compressed if the file's name asks for it."""
    if (suffix := PurePath(path.lower()).suffix) not in _COMPRESSED:
        yield from pieces
        return
    import zstandard

    zstd = zstandard.ZstdCompressor(write_checksum=True)
    packer = zlib.compressobj(wbits=31) if suffix == ".gz" else zstd.compressobj()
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
    """pyarrow writes it, because polars writes no checksums."""
    import pyarrow.parquet

    first, second = next(frames), next(frames, None)
    # Ids must read back as plain text. In a stream they stay codes, which is quicker, and Arrow's own schema is
    # left out instead.
    if second is None:
        first = first.with_columns(pl.selectors.enum().cast(pl.String))
    drain, schema = _Drain(), first.clear().to_arrow().schema
    with pyarrow.parquet.ParquetWriter(
        drain, schema, compression="zstd", store_schema=second is None, write_page_checksum=True
    ) as writer:
        for group in _row_groups(first, [] if second is None else chain([second], frames)):
            writer.write_table(group.to_arrow())
            yield drain.take()
    yield drain.take()


def _row_groups(held: pl.DataFrame, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Groups of one size but for the last, whatever the sizes of the frames. Wide rows make shorter groups."""
    for frame in chain([held.clear()], frames):
        held = held.vstack(frame)
        rows = min(_GROUP_ROWS, 1 + len(held) * _GROUP_BYTES // int(held.estimated_size() + 1))
        while len(held) >= rows:
            yield held[:rows]
            held = held[rows:]
    if len(held):
        yield held
