"""The invalid rows of a log, as they were written. Finding them takes a second pass."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import polars as pl

from choicekit.logs.options import LogOptions
from choicekit.logs.rows import SEE_DECIMAL
from choicekit.logs.shapes.base import Layout
from choicekit.logs.tally import Tally
from choicekit.logs.values import keyed_rows
from choicekit.tables import ids
from choicekit.tables.chunks import ROW, Chunk
from choicekit.tables.table import Table

_ADDED = pl.Schema(
    {"reject_file": pl.String, "reject_row": pl.Int64, "reject_reason": pl.String, "reject_line": pl.String}
)


def rejected_rows(tally: Tally) -> Iterator[pl.DataFrame]:
    """The logs' own columns as text, then where each row stood and why it went.

    A line that does not fit the header stands whole in `reject_line`.
    """
    tally.settle()
    yield (empty := _empty(table for table, _ in tally.sources))
    for source, (table, layout) in enumerate(tally.sources):
        if source not in tally.faults.rows and not tally.rejects.get(source):
            continue
        # Rows are known by what they say, or by their number if they went for the sake of another.
        own = tally.rejects.get(source, [])
        kinds = [
            pl.concat(kind) for by in (False, True) if (kind := [bad for bad in own if (ROW in bad) == by])
        ]
        for chunk in table.chunks():
            found = (_matching(table, chunk, layout, tally.options, bad) for bad in kinds if layout)
            yield _with_broken(table, chunk, [empty, *found])


def numbered_rows(
    tables: Sequence[Table], bad: Mapping[int, Sequence[pl.DataFrame]]
) -> Iterator[pl.DataFrame]:
    """The same, for rows that are known by their source, with their `ROW` and their `reason`."""
    yield (empty := _empty(tables))
    for source in sorted(bad):
        table, rows = tables[source], pl.concat(bad[source])
        for chunk in table.chunks():
            cells = chunk.frame.collect().with_columns(pl.col(ROW).cast(pl.Int64))
            cells = cells.join(rows.with_columns(pl.col(ROW) - chunk.start), on=ROW)
            yield _with_broken(table, chunk, [empty, _titled(table, chunk, cells)])


def _empty(tables: Iterable[Table]) -> pl.DataFrame:
    titles = dict.fromkeys(title for table in tables for title in table.header if title)
    return pl.DataFrame(schema={**dict.fromkeys(titles, pl.String), **_ADDED})


def _with_broken(table: Table, chunk: Chunk, frames: list[pl.DataFrame]) -> pl.DataFrame:
    if chunk.broken is not None:
        frames.append(chunk.broken.select(reject_row=ROW, reject_reason="reason", reject_line="text"))
    return pl.concat(frames, how="diagonal").sort("reject_row").with_columns(reject_file=pl.lit(table.name))


def _matching(
    table: Table, chunk: Chunk, layout: Layout, options: LogOptions, bad: pl.DataFrame
) -> pl.DataFrame:
    """The rows of a chunk for which one of the `bad` rows of a summary stands."""
    cells = chunk.frame.collect()
    cells = table.without_filler(cells) if table.separator else cells
    rows = layout.shape.typed(table, keyed_rows(table, cells.lazy(), layout, options))
    rows = rows if "flaw" in rows else rows.with_columns(flaw=pl.lit(None, pl.String))
    bad = bad.with_columns(pl.col(ROW) - chunk.start) if ROW in bad else bad
    keys = bad.drop("reason").columns
    found = rows.select(ROW, *layout.shape.identity()).join(bad.unique(keys), on=keys, nulls_equal=True)
    return _titled(table, chunk, cells.join(found.select(ROW, "reason"), on=ROW))


def _titled(table: Table, chunk: Chunk, cells: pl.DataFrame) -> pl.DataFrame:
    columns = {title: _as_written(table, cells[slot]) for slot, title in table.titles.items() if title}
    where = {
        "reject_row": cells[ROW].cast(pl.Int64) + chunk.start,
        "reject_reason": cells["reason"].str.strip_suffix(SEE_DECIMAL),
    }
    return pl.DataFrame(columns | where)


def _as_written(table: Table, column: pl.Series) -> pl.Series:
    if column.dtype == pl.List and not column.explode().dtype.is_nested():
        return column.to_frame().select(ids.joined_with(pl.first(), "|")).to_series()
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()], dtype=pl.String)
    return table.text(column)
