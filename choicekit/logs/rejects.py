"""The invalid rows of a log, as they were written. Finding them takes a second pass."""

from collections.abc import Iterator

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
    titles = dict.fromkeys(title for table, _ in tally.sources for title in table.header if title)
    empty = pl.DataFrame(schema={**dict.fromkeys(titles, pl.String), **_ADDED})
    yield empty
    for source, (table, layout) in enumerate(tally.sources):
        if source not in tally.faults.rows and not tally.rejects.get(source):
            continue
        # Rows are known by what they say, or by their number if they went for the sake of another.
        own = tally.rejects.get(source, [])
        kinds = [
            pl.concat(kind) for by in (False, True) if (kind := [bad for bad in own if (ROW in bad) == by])
        ]
        for chunk in table.chunks():
            frames = [
                empty,
                *(_matching(table, chunk, layout, tally.options, bad) for bad in kinds if layout),
            ]
            if chunk.broken is not None:
                frames.append(chunk.broken.select(reject_row=ROW, reject_reason="reason", reject_line="text"))
            rows = pl.concat(frames, how="diagonal").sort("reject_row")
            yield rows.with_columns(reject_file=pl.lit(table.name))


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
    cells = cells.join(found.select(ROW, pl.col("reason").str.strip_suffix(SEE_DECIMAL)), on=ROW)
    columns = {title: _as_written(table, cells[slot]) for slot, title in table.titles.items() if title}
    where = {"reject_row": cells[ROW].cast(pl.Int64) + chunk.start, "reject_reason": cells["reason"]}
    return pl.DataFrame(columns | where)


def _as_written(table: Table, column: pl.Series) -> pl.Series:
    if column.dtype == pl.List and not column.explode().dtype.is_nested():
        return column.to_frame().select(ids.joined_with(pl.first(), "|")).to_series()
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()], dtype=pl.String)
    return table.text(column)
