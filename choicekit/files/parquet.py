"""Parquet files, in batches of bounded size however large their row groups are."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from choicekit.errors import InputError
from choicekit.files.condense import condensed
from choicekit.files.sources import Source
from choicekit.tables.table import SAMPLE_ROWS, Chunk, slots
from choicekit.tables.threads import in_threads

_BATCH_ROWS, _BATCH_CELLS = 500_000, 8_000_000
_CODED_ROWS = 2**18  # small enough for numpy's temporaries to stay in the cache
_RUN_ROWS, _RUN_CELLS = 4_000_000, 64_000_000


def _is_compact(leaf: pq.ColumnChunkMetaData) -> bool:
    """Whether a column is stored as numbers or dictionary codes, and not as text that seldom repeats."""
    return bool(leaf.total_uncompressed_size <= 9 * leaf.num_values)


@dataclass
class ParquetFile:
    source: Source

    def __post_init__(self) -> None:
        with self._opened(None) as file:
            self._metadata, self.header = file.metadata, tuple(file.schema_arrow.names)
            self.types = str(file.schema_arrow.remove_metadata())
        if len(set(self.header)) < len(self.header):
            raise InputError(f"{self.source.name} has two columns of one name. Rename one.")
        self._titles = dict(zip(slots(len(self.header)), self.header, strict=True))
        sizes = (self._metadata.row_group(group).num_rows for group in range(self._metadata.num_row_groups))
        self._starts: list[int] = list(accumulate(sizes, initial=0))

    def sample(self) -> pl.LazyFrame | None:
        return next((chunk.frame for chunk in self._chunks(list(self._titles), SAMPLE_ROWS)), None)

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        wanted = wanted or list(self._titles)
        if distinct and self._metadata.num_rows and all(map(_is_compact, self._leaves(wanted))):
            return self._distinct_chunks(wanted)
        most = self._batch_rows(wanted) if self._metadata.num_row_groups else 0
        if os.path.isfile(self.source.path) and 0 < max(np.diff(self._starts), default=0) <= 3 * most:
            return self._scanned_chunks(wanted, most)
        return self._chunks(wanted, _BATCH_ROWS)

    def _scanned_chunks(self, wanted: Sequence[str], rows: int) -> Iterator[Chunk]:
        """polars decodes text several times faster than pyarrow, but only whole row groups."""
        frame = pl.scan_parquet(os.path.abspath(self.source.path), glob=False, hive_partitioning=False)
        frame = frame.select(pl.nth(list(self._titles).index(slot)).alias(slot) for slot in wanted)
        for run in self._runs(rows):
            start, end = self._starts[run.start], self._starts[run.stop]
            yield Chunk.of(frame.slice(start, end - start), start + 1)

    def _runs(self, rows: int) -> Iterator[range]:
        """Row groups in runs of about so many rows, and never of none."""
        first = 0
        for end, start in enumerate(self._starts):
            if start - self._starts[first] >= min(rows, max(self._starts[-1] - self._starts[first], 1)):
                yield range(first, end)
                first = end

    def _chunks(self, wanted: Sequence[str], most: int) -> Iterator[Chunk]:
        start = 1
        for batch in self._batches(wanted, range(self._metadata.num_row_groups), most, coded=False):
            yield Chunk.of(pl.DataFrame(batch).lazy(), start)
            start += len(batch)

    def _distinct_chunks(self, wanted: Sequence[str]) -> Iterator[Chunk]:
        """Runs of row groups are read side by side, and only their distinct rows are ever made text."""

        def read(run: range) -> Chunk:
            batches = self._batches(wanted, run, _CODED_ROWS, coded=True)
            return Chunk(condensed(batches).lazy(), self._starts[run.start] + 1)

        return in_threads(read, self._runs(min(_RUN_ROWS, _RUN_CELLS // self._cells_per_row(wanted))))

    def _leaves(self, wanted: Sequence[str]) -> list[pq.ColumnChunkMetaData]:
        titles, group = {self._titles[slot] for slot in wanted}, self._metadata.row_group(0)
        leaves = map(group.column, range(group.num_columns))
        return [
            leaf for leaf in leaves if {leaf.path_in_schema, leaf.path_in_schema.rsplit(".", 2)[0]} & titles
        ]

    def _cells_per_row(self, wanted: Sequence[str]) -> int:
        """Text that does not repeat counts as a cell for every four bytes."""
        cells: int = sum(
            max(leaf.num_values, leaf.total_uncompressed_size // 4) for leaf in self._leaves(wanted)
        )
        return max(len(wanted), round(cells / max(self._metadata.row_group(0).num_rows, 1)))

    def _batch_rows(self, wanted: Sequence[str]) -> int:
        return min(_BATCH_ROWS, max(_BATCH_CELLS // self._cells_per_row(wanted), SAMPLE_ROWS))

    def _batches(
        self, wanted: Sequence[str], groups: range, most: int, coded: bool
    ) -> Iterator[pa.RecordBatch]:
        if not groups:
            return
        titles, paths = (
            [self._titles[slot] for slot in wanted],
            [leaf.path_in_schema for leaf in self._leaves(wanted)],
        )
        rows = min(most, self._batch_rows(wanted))
        # pyarrow cannot read lists of dictionary codes across row groups.
        runs = [groups] if {*paths} == {*titles} else [[group] for group in groups]
        with self._opened(self._metadata, paths if coded else None) as file:
            for run in runs:
                for batch in file.iter_batches(rows, run, titles, use_threads=False):
                    yield batch.select(titles).rename_columns(wanted)

    @contextmanager
    def _opened(
        self, metadata: pq.FileMetaData | None, coded: list[str] | None = None
    ) -> Iterator[pq.ParquetFile]:
        with self.source.opened() as stream:
            try:
                yield pq.ParquetFile(
                    stream,
                    metadata=metadata,
                    read_dictionary=coded,
                    buffer_size=2**20,
                    pre_buffer=False,
                    page_checksum_verification=True,
                )
            except (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeError) as error:
                cause = str(error).partition("\n")[0][:80]
                raise InputError(
                    f"{self.source.name} is a truncated or damaged Parquet file ({cause}). Copy or export it again."
                ) from None
