"""The only work done on every row of a log: group a chunk by what it says, before asking whether that makes sense."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import polars as pl

from choicekit.logs.options import LogOptions
from choicekit.logs.rows import EXTRAS, TOTALS, WEIGHT, SummaryBuffer, factor_columns
from choicekit.logs.shapes.base import Layout
from choicekit.logs.shapes.sales import Sales
from choicekit.logs.values import keyed_rows
from choicekit.periods import DAY
from choicekit.tables import ids
from choicekit.tables.chunks import ROW, Chunk, in_threads
from choicekit.tables.table import Table

_SELDOM_REPEATED = {"case", "user", "time", "count", "sampling_weight", "bucket_counts"}
_TYPED_BYTES = 4 * 2**20


def summaries(
    table: Table,
    layout: Layout,
    options: LogOptions,
    source: int,
    broken: Callable[[pl.DataFrame], None],
    wants_parts: Callable[[], bool] = lambda: True,
    wants_factor: Callable[[str], bool] = lambda _: True,
) -> Iterator[pl.DataFrame]:
    """All of a table, in few summaries. `broken` is given the lines that do not fit the header.

    The parts of a table of totals are kept apart for as long as the caller wants them, and so are the factors.
    """
    shape, wanted = layout.shape, list(dict.fromkeys(layout.wanted.values()))
    repeating = [slot for name, slot in layout.slots.items() if name not in _SELDOM_REPEATED]
    repeating += [slot for name, slot in layout.factors.items() if name != DAY]

    def summarise(chunk: Chunk) -> tuple[pl.DataFrame | None, pl.DataFrame]:
        own = layout if wants_parts() else replace(layout, parting=None)
        own = replace(own, factors={name: slot for name, slot in own.factors.items() if wants_factor(name)})
        summary = _summary(table, chunk.frame, own, options)
        if table.separator and _may_hold_filler(table, summary, layout):
            rows = table.without_filler(chunk.frame.collect()).lazy()
            summary = _summary(table, rows, own, options)
        place, rows_in_all = pl.col(ROW).cast(pl.Int64) + chunk.start, pl.col("rows").cast(pl.Int64)
        return chunk.broken, summary.with_columns(place, rows_in_all)

    def typed(parts: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for part in parts:
            step = 1 + int(len(part) * _TYPED_BYTES / (part.estimated_size() + 1))
            yield from (shape.typed(table, rows) for rows in _completed(part, source).iter_slices(step))

    buffer, schema = SummaryBuffer(), None
    with table.reading():
        for lines, summary in in_threads(summarise, table.chunks(wanted, repeating)):
            if lines is not None:
                broken(lines)
            if isinstance(shape, Sales):  # few lines of a chunk are alike, and the ledger adds them up faster
                yield summary.with_columns(source=pl.lit(source, pl.Int32))
                continue
            # The chunks of JSON Lines may differ in type, and parts of cases must not be added up.
            if buffer.is_full or summary.schema != schema or "case" in summary:
                yield from typed(buffer.parts())
            schema = summary.schema
            buffer.add(summary)
        yield from typed(buffer.parts())


def _summary(table: Table, frame: pl.LazyFrame, layout: Layout, options: LogOptions) -> pl.DataFrame:
    """Few rows agree in both their user's bucket and their factors. So a chunk that has both is added up twice.

    The sums by factor are marked as `is_echo`, and stand for no rows.
    """
    rows, shape = keyed_rows(table, frame, layout, options), layout.shape
    is_needed_whole = options.by_period_and_bucket or shape.spans_rows or layout.parting is not None
    if is_needed_whole or not layout.factors or "bucket" not in rows:
        return shape.group(table, rows)
    plain = shape.group(table, rows.drop(factor_columns(rows)))
    echo = shape.group(table, rows.drop("bucket", "user", strict=False))
    weights = {} if "count" in plain else {"count": pl.col("rows").cast(pl.Float64), "fine": pl.lit(0.0)}
    plain, echo = (own.with_columns(**weights) for own in (plain, echo))
    echo = echo.with_columns(pl.col("rows") * 0, is_echo=True)
    return pl.concat([plain.with_columns(is_echo=False), echo], how="diagonal")


def _completed(summary: pl.DataFrame, source: int) -> pl.DataFrame:
    """With every column of `EXTRAS` and `TOTALS`, so that any two summaries of a shape stack."""
    defaults = {"count": pl.col("rows"), "fine": pl.lit(0), "source": pl.lit(source)}
    defaults["squares"] = WEIGHT if "fine" in summary else pl.col("count" if "count" in summary else "rows")
    return summary.select(
        pl.exclude(*EXTRAS, *TOTALS),
        *(
            (pl.col(name) if name in summary else defaults.get(name, pl.lit(None))).cast(dtype).alias(name)
            for name, dtype in {**EXTRAS, **TOTALS}.items()
        ),
    )


def _may_hold_filler(table: Table, summary: pl.DataFrame, layout: Layout) -> bool:
    """Whether a row may be blank or a repeated header. That is rare, and finding out takes every column."""
    key = layout.shape.keys[0]
    if "flaw" in summary or key not in layout.slots or isinstance(layout.shape, Sales):
        return "flaw" in summary
    return (
        ids.apply(ids.trimmed, summary[key])
        .fill_null("")
        .str.to_lowercase()
        .is_in(["", table.titles[layout.slots[key]].lower()])
        .any()
    )
