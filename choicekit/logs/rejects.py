"""The invalid rows of a log, as they were written. Finding them takes a second pass."""

from collections.abc import Iterator

import polars as pl

from choicekit.logs.layout import Layout
from choicekit.logs.options import LogOptions
from choicekit.logs.summary import KEYS, as_keys, keyed
from choicekit.logs.tally import Tally
from choicekit.tables import ids, users
from choicekit.tables.table import ROW, Chunk, Table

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
        if source not in tally.faults.rows:
            continue
        bad = pl.concat(tally.rejects[source]) if source in tally.rejects else None
        for chunk in table.rows.chunks():
            frames = [empty]
            if layout and bad is not None:
                frames.append(_matching(table, chunk, layout, tally.options, bad))
            if chunk.broken is not None:
                frames.append(chunk.broken.select(reject_row=ROW, reject_reason="reason", reject_line="text"))
            rows = pl.concat(frames, how="diagonal").sort("reject_row")
            yield rows.with_columns(reject_file=pl.lit(table.name))


def _matching(
    table: Table, chunk: Chunk, layout: Layout, options: LogOptions, bad: pl.DataFrame
) -> pl.DataFrame:
    cells = chunk.frame.collect()
    cells = table.without_filler(cells) if table.style.separator else cells
    rows = as_keys(table, keyed(table, cells.lazy(), layout, options).collect())
    if layout.shape == "cases":
        keys, rows = ["case"], rows.with_columns(case=users.tidy_keys(rows["case"]))
    else:
        keys = [name for name in KEYS[layout.shape] if name in rows] + ["flaw"]
        rows = rows if "flaw" in rows else rows.with_columns(flaw=pl.lit(None, pl.String))
    found = rows.join(bad.select(*keys, "reason").unique(keys), on=keys, nulls_equal=True)
    cells = cells.join(found.select(ROW, "reason"), on=ROW)
    columns = {title: _as_written(table, cells[slot]) for slot, title in table.titles.items() if title}
    where = {"reject_row": cells[ROW].cast(pl.Int64) + chunk.start, "reject_reason": cells["reason"]}
    return pl.DataFrame(columns | where)


def _as_written(table: Table, column: pl.Series) -> pl.Series:
    if column.dtype == pl.List and not column.explode().dtype.is_nested():
        return column.to_frame().select(ids.joined_with(pl.first(), "|")).to_series()
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()], dtype=pl.String)
    return table.text(column)
