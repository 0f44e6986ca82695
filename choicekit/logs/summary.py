"""The only work done on every row of a log: group a chunk by what it says, before asking whether that makes sense."""

from collections.abc import Callable, Iterator

import polars as pl

from choicekit import limits
from choicekit.errors import argument
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import EXTRAS, TOTALS, Cells, SummaryBuffer
from choicekit.logs.shapes.base import Layout
from choicekit.tables import ids, users
from choicekit.tables.chunks import ROW, Chunk, in_threads
from choicekit.tables.numbers import parse_numbers
from choicekit.tables.table import Table
from choicekit.tables.times import parse_times

SEE_DECIMAL = f" (see {argument('decimal')})"
_SELDOM_REPEATED = {"case", "user", "time", "count"}
# Weights are added in two parts, a multiple of this and the rest, so that the order of rows cannot show.
_GRID = 2.0**-16
_TYPED_BYTES = 4 * 2**20


def summaries(
    table: Table, layout: Layout, options: LogOptions, source: int, broken: Callable[[pl.DataFrame], None]
) -> Iterator[pl.DataFrame]:
    """All of a table, in few summaries. `broken` is given the lines that do not fit the header."""
    shape, wanted = layout.shape, list(dict.fromkeys(layout.slots.values()))
    repeating = [slot for name, slot in layout.slots.items() if name not in _SELDOM_REPEATED]

    def summarise(chunk: Chunk) -> tuple[pl.DataFrame | None, pl.DataFrame]:
        summary = shape.group(table, keyed_rows(table, chunk.frame, layout, options))
        if table.separator and _may_hold_filler(table, summary, layout):
            rows = table.without_filler(chunk.frame.collect()).lazy()
            summary = shape.group(table, keyed_rows(table, rows, layout, options))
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
            # The chunks of JSON Lines may differ in type, and parts of cases must not be added up.
            if buffer.is_full or summary.schema != schema or "case" in summary:
                yield from typed(buffer.parts())
            schema = summary.schema
            buffer.add(summary)
        yield from typed(buffer.parts())


def _completed(summary: pl.DataFrame, source: int) -> pl.DataFrame:
    """With every column of `EXTRAS` and `TOTALS`, so that any two summaries of a shape stack."""
    defaults = {"count": pl.col("rows"), "fine": pl.lit(0), "source": pl.lit(source)}
    return summary.select(
        pl.exclude(*EXTRAS, *TOTALS),
        *(
            (pl.col(name) if name in summary else defaults.get(name, pl.lit(None))).cast(dtype).alias(name)
            for name, dtype in {**EXTRAS, **TOTALS}.items()
        ),
    )


def keyed_rows(table: Table, frame: pl.LazyFrame, layout: Layout, options: LogOptions) -> pl.DataFrame:
    """Each row of the period with its keys, and with those of the extras and totals that the log has."""
    places = [ROW, "rows"] if "rows" in frame.collect_schema() else [ROW]
    cells = Cells(table, frame.select(*places, *set(layout.slots.values())).collect(), layout.slots)
    values = layout.shape.row_keys(cells) | _optional_values(cells, layout, options)
    rows = pl.DataFrame({name: cells.frame[name] for name in places} | values)
    if cells.flaws:
        rows = rows.with_columns(flaw=pl.coalesce(cells.flaws))
    if "time" not in rows:
        return rows
    (start, end), time = options.period, pl.col("time")
    inside = time.is_null() | ((time >= start if start else True) & (time < end if end else pl.lit(True)))
    days = [time.dt.date().alias("day")] if options.by_day else []
    return rows.filter(inside).with_columns(days).drop("time")


def _optional_values(cells: Cells, layout: Layout, options: LogOptions) -> dict[str, pl.Series]:
    """What the columns that any shape may have say of each row."""
    values: dict[str, pl.Series] = {}
    if "count" in cells.slots:
        count, most = parse_numbers(cells["count"], layout.decimal), float(limits.COUNT.most)
        cells.flaw("count", count.is_null(), "is not a number" + ("" if layout.decimal else SEE_DECIMAL))
        cells.flaw("count", count < 0, "is negative")
        cells.flaw("count", count > most, f"is over the limit of {most:.0e}")
        values["count"] = (count / _GRID).floor() * _GRID
        values["fine"] = count - values["count"]
    if "time" in cells.slots:
        values["time"] = parse_times(cells["time"], layout.date_order)
        cells.flaw("time", values["time"].is_null(), "is not a date or a time, such as 2024-03-31T18:00")
    if "design_effect" in cells.slots:
        text = cells.table.ids(cells["design_effect"])
        values["effect"] = effect = parse_numbers(text.str.replace(",", "."), ".")
        cells.flaw("design_effect", (effect.fill_null(0) <= 0) & (text != ""), "is not a positive number")
    if "user_bucket" in cells.slots:
        bucket = parse_numbers(cells["user_bucket"], ".")
        known = bucket.is_in([float(number) for number in range(users.BUCKETS)]).fill_null(False)
        cells.flaw("user_bucket", ~known, f"is not a whole number below {users.BUCKETS}")
        values["bucket"] = bucket.cast(pl.Int16, strict=False)
    elif "user" in cells.slots:
        values["bucket"] = users.buckets(cells["user"])
        values |= {"user": users.tidy_keys(cells["user"])} if options.by_user else {}
    return values


def _may_hold_filler(table: Table, summary: pl.DataFrame, layout: Layout) -> bool:
    """Whether a row may be blank or a repeated header. That is rare, and finding out takes every column."""
    key = layout.shape.keys[0]
    if "flaw" in summary or key not in layout.slots:
        return "flaw" in summary
    return (
        ids.apply(ids.trimmed, summary[key]).fill_null("").is_in(["", table.titles[layout.slots[key]]]).any()
    )
