"""Parquet files, in batches of bounded size however large their row groups are."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from choicekit.errors import InputError
from choicekit.files.condense import condensed
from choicekit.files.sources import Source
from choicekit.tables.table import SAMPLE_ROWS, Chunk, slots
from choicekit.tables.threads import in_threads

_BATCH_ROWS, _BATCH_CELLS = 500_000, 4_000_000
_RUN_ROWS, _RUN_CELLS = 8_000_000, 64_000_000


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

    def sample(self) -> pl.LazyFrame | None:
        return next((chunk.frame for chunk in self._chunks(list(self._titles), SAMPLE_ROWS)), None)

    def chunks(self, wanted: Sequence[str] | None = None, distinct: bool = False) -> Iterator[Chunk]:
        wanted = wanted or list(self._titles)
        if distinct and self._metadata.num_rows:
            return self._distinct_chunks(wanted)
        return self._chunks(wanted, _BATCH_ROWS)

    def _chunks(self, wanted: Sequence[str], most: int) -> Iterator[Chunk]:
        start = 1
        for batch in self._batches(wanted, range(self._metadata.num_row_groups), most, coded=False):
            yield Chunk.of(pl.DataFrame(batch).lazy(), start)
            start += len(batch)

    def _distinct_chunks(self, wanted: Sequence[str]) -> Iterator[Chunk]:
        """Runs of row groups are read side by side, and only their distinct rows are ever made text."""
        groups = range(self._metadata.num_row_groups)
        starts = list(accumulate((self._metadata.row_group(group).num_rows for group in groups), initial=1))
        step = max(1, len(groups) * min(_RUN_ROWS, _RUN_CELLS // self._cells_per_row(wanted)) // starts[-1])

        def read(group: int) -> Chunk:
            batches = self._batches(wanted, groups[group : group + step], _BATCH_ROWS, coded=True)
            return Chunk(condensed(batches).lazy(), starts[group])

        runs = [group for group in groups[::step] if starts[group] < starts[min(group + step, len(groups))]]
        return in_threads(read, runs)

    def _leaves(self, wanted: Sequence[str]) -> list[pq.ColumnChunkMetaData]:
        titles, group = {self._titles[slot] for slot in wanted}, self._metadata.row_group(0)
        leaves = map(group.column, range(group.num_columns))
        return [
            leaf for leaf in leaves if {leaf.path_in_schema, leaf.path_in_schema.rsplit(".", 2)[0]} & titles
        ]

    def _cells_per_row(self, wanted: Sequence[str]) -> int:
        cells: int = sum(leaf.num_values for leaf in self._leaves(wanted))
        return max(len(wanted), round(cells / max(self._metadata.row_group(0).num_rows, 1)))

    def _batches(
        self, wanted: Sequence[str], groups: range, most: int, coded: bool
    ) -> Iterator[pa.RecordBatch]:
        if not groups:
            return
        titles, paths = (
            [self._titles[slot] for slot in wanted],
            [leaf.path_in_schema for leaf in self._leaves(wanted)],
        )
        rows = min(most, max(_BATCH_CELLS // self._cells_per_row(wanted), SAMPLE_ROWS))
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
