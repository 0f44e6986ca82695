"""Parquet files, a few million cells at a time."""

from collections.abc import Iterator

import polars as pl

from choicekit.errors import InputError
from choicekit.files.sources import Source
from choicekit.tables.table import Chunk, slots

_CHUNK_ROWS = 2_000_000


def open_parquet(source: Source) -> tuple[tuple[str, ...], Iterator[Chunk]]:
    try:
        frame = pl.scan_parquet(source.path, glob=False, hive_partitioning=False)
        header = tuple(frame.collect_schema())
        rows = frame.select(pl.len()).collect().item()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(
            f"{source.name} is a truncated or damaged Parquet file. Copy or export it again."
        ) from None
    frame = frame.rename(dict(zip(header, slots(len(header)), strict=True)))
    step = _CHUNK_ROWS
    return header, (Chunk.of(frame.slice(start, step), start + 1) for start in range(0, rows, step))
