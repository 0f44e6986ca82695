"""Parquet files, in batches of bounded size however large their row groups are.

pyarrow reads them, because polars holds a whole row group in memory and does not verify checksums.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from choicekit.errors import InputError
from choicekit.files.arrow import polars_frame
from choicekit.files.sources import Source
from choicekit.tables.chunks import ROW, SAMPLE_ROWS, Chunk, distinct_rows, in_threads, slots

Coded = dict[str, pl.Categorical]  # the slots that are read as codes, and the type that their text gets

_CATEGORY_BYTES = 2**15  # categories last as long as the file is read, so a larger dictionary stays text
_BATCH_ROWS, _BATCH_CELLS = 2_000_000, 8_000_000
_RUN_ROWS = 4_000_000


class ParquetRows:
    """The header has the file's columns, and then the wanted fields of its structs, titled like `page.shown`."""

    def __init__(self, source: Source, is_wanted: Callable[[str], bool]) -> None:
        self.source, self._metadata = source, None
        with self._opened() as file:
            self._metadata, self.schema = file.metadata, file.schema_arrow.remove_metadata()
            self._groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
        self.paths: dict[str, tuple[str, ...]] = {name: (name,) for name in self.schema.names}
        if len(self.paths) < len(self.schema):
            raise InputError(f"{source.name} has two columns of one name. Rename one.")
        for path in (path for field in self.schema for path in _fields_within(field)):
            if is_wanted(title := ".".join(path)):
                self.paths.setdefault(title, path)
        self.header = tuple(self.paths)
        self._titles = dict(zip(slots(len(self.header)), self.header, strict=True))
        self._starts: list[int] = list(accumulate((group.num_rows for group in self._groups), initial=1))

    def sample(self) -> pl.LazyFrame | None:
        chunks = self._read(range(len(self._groups)), list(self._titles), {}, SAMPLE_ROWS)
        return next((chunk.frame for chunk in chunks), None)

    def chunks(self, wanted: Sequence[str], repeating: Sequence[str]) -> Iterator[Chunk]:
        """Runs of row groups are decoded side by side, unless a row group is too large to hold."""
        coded = {slot: pl.Categorical(pl.Categories.random()) for slot in self._compact(repeating)}
        rows, merge = self._batch_rows(wanted), {*wanted} <= {*coded}
        # Merged rows take little room, so a thread can take on more of them.
        batch, run_rows = (rows, min(8 * rows, _RUN_ROWS)) if merge else (rows // 2, rows // 2)
        runs = (self._read(run, wanted, coded, batch) for run in self._runs(run_rows))
        small = merge or all(group.num_rows <= 2 * rows for group in self._groups)
        return chain.from_iterable(in_threads(list, runs) if small else runs)

    def _batch_rows(self, wanted: Sequence[str]) -> int:
        """Fewer where rows are wide. Text that does not repeat counts as a cell for every four bytes."""
        sizes = (max(leaf.num_values, leaf.total_uncompressed_size // 4) for _, leaf in self._leaves(wanted))
        rows = _BATCH_CELLS * sum(group.num_rows for group in self._groups[:1]) // max(sum(sizes), 1)
        return min(_BATCH_ROWS, max(int(rows), SAMPLE_ROWS))

    def _runs(self, rows: int) -> Iterator[range]:
        """Consecutive row groups that have at most so many rows in all, or else a single one."""
        first = 0
        for end in range(1, len(self._groups) + 1):
            if end == len(self._groups) or self._starts[end + 1] - self._starts[first] > rows:
                yield range(first, end)
                first = end

    def _leaves(self, wanted: Sequence[str]) -> Iterator[tuple[str, pq.ColumnChunkMetaData]]:
        """How the first row group stores these slots. The items of a list are under `title.list.element`."""
        by_title = {self._titles[slot]: slot for slot in wanted}
        for leaf in (group.column(leaf) for group in self._groups[:1] for leaf in range(group.num_columns)):
            if slot := by_title.get(path := leaf.path_in_schema) or by_title.get(path.rsplit(".", 2)[0]):
                yield slot, leaf

    def _compact(self, wanted: Sequence[str]) -> list[str]:
        """Those slots that take few bytes a value, as numbers or as codes into a dictionary."""
        return [
            slot for slot, leaf in self._leaves(wanted) if leaf.total_uncompressed_size <= 9 * leaf.num_values
        ]

    def _read(self, groups: range, wanted: Sequence[str], coded: Coded, rows: int) -> Iterator[Chunk]:
        """Some row groups, in chunks of about so many rows."""
        titles = [self._titles[slot] for slot in wanted]
        paths = [leaf.path_in_schema for _, leaf in self._leaves(list(coded))]
        # pyarrow cannot read lists of codes across row groups.
        runs = [groups] if groups and {*paths} <= {*self.schema.names} else [[group] for group in groups]
        frames: list[pl.DataFrame] = []
        start = end = self._starts[groups.start]
        with self._opened(paths) as file:
            for batch in (b for run in runs for b in file.iter_batches(rows, run, titles, use_threads=False)):
                columns = {slot: _column(batch, self.paths[self._titles[slot]]) for slot in wanted}
                frames.append(_frame(columns, coded, end - start))
                end += len(batch)
                if sum(map(len, frames)) >= rows:
                    yield Chunk(pl.concat(frames, how="vertical_relaxed").lazy(), start)
                    frames, start = [], end
            if frames:
                yield Chunk(pl.concat(frames, how="vertical_relaxed").lazy(), start)

    @contextmanager
    def _opened(self, coded: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
        settings = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
        with self.source.opened() as stream:
            try:
                yield pq.ParquetFile(stream, metadata=self._metadata, read_dictionary=coded, **settings)
            except (pa.ArrowException, OSError, UnicodeError) as error:
                cause = str(error).partition("\n")[0][:80]
                raise InputError(
                    f"{self.source.name} is a truncated or damaged Parquet file ({cause}). Copy or export it again."
                ) from None


def _fields_within(field: pa.Field) -> Iterator[tuple[str, ...]]:
    for inner in field.type if pa.types.is_struct(field.type) else ():
        yield field.name, inner.name
        yield from ((field.name, *path) for path in _fields_within(inner))


def _column(batch: pa.RecordBatch, path: Sequence[str]) -> pa.Array:
    column = batch.column(path[0])
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]  # null where the struct is
    return column


def _frame(columns: dict[str, pa.Array], coded: Coded, offset: int) -> pl.DataFrame:
    """A batch's columns with `ROW` from `offset` on, and its coded text as categories.

    If every column is coded, equal rows are merged before any is made text.
    """
    words = {slot: columns[slot].dictionary for slot in coded if pa.types.is_dictionary(columns[slot].type)}
    frame = polars_frame(columns | {slot: columns[slot].indices for slot in words})
    if columns.keys() <= coded.keys():
        found = distinct_rows(frame.get_columns())
        frame = frame[found[ROW]].hstack([found[ROW] + offset, found["rows"]])
    else:
        frame = frame.with_row_index(ROW, offset)
    for slot, dictionary in words.items():
        values = polars_frame({slot: dictionary})[slot]
        if values.dtype == pl.String and dictionary.nbytes < _CATEGORY_BYTES:
            values = values.cast(coded[slot])
        codes = frame[slot].cast(pl.UInt32, wrap_numerical=True)
        frame.replace_column(frame.get_column_index(slot), values[codes])
    return frame
