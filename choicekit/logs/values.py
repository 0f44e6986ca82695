"""What each row of a chunk says: its shape's keys, and the columns that any shape may have."""

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, argument
from choicekit.logs.factors import factor_levels
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import NOT_A_TIME, SEE_DECIMAL, Cells, is_blank, split_weight
from choicekit.logs.sales.rows import sales_rows
from choicekit.logs.shapes.base import Layout
from choicekit.logs.shapes.sales import Sales
from choicekit.tables import buckets, ids, placeholders, users
from choicekit.tables.chunks import ROW
from choicekit.tables.numbers import parse_numbers
from choicekit.tables.table import Table
from choicekit.tables.timestamps import parse_timestamps


def keyed_rows(table: Table, frame: pl.LazyFrame, layout: Layout, options: LogOptions) -> pl.DataFrame:
    """Each row of the period with its keys, and with those of the extras and totals that the log has."""
    places = [ROW, "rows"] if "rows" in frame.collect_schema() else [ROW]
    cells = Cells(
        table, frame.select(*places, *set(layout.wanted.values())).collect(), layout.slots, layout.blank_flags
    )
    _refuse_split_columns(cells, layout)
    if isinstance(layout.shape, Sales):
        return sales_rows(cells, layout, options)
    values = layout.shape.row_keys(cells) | _weights(cells, layout) | _users(cells, layout, options)
    if "time" in cells.slots:
        values["time"] = parse_timestamps(cells["time"], layout.date_order)
        bad = (
            values["time"].is_null() & ~cells.blank("time")
            if layout.sparse_times
            else values["time"].is_null()
        )
        cells.flaw("time", bad, NOT_A_TIME)
    values |= factor_levels(cells, layout, values.get("time"))
    if "assigned" in cells.slots:
        values["assigned"] = table.ids(cells["assigned"]).replace("", None)
    if layout.parting is not None:
        values |= {name: _hashed(table, cells.frame[slot]) for name, slot in layout.parting.items()}
        values["written_count"] = values["count"]  # keeps a subtotal apart from a row that looks like it
    rows = pl.DataFrame({name: cells.frame[name] for name in places} | values)
    if cells.flaws:
        rows = rows.with_columns(flaw=pl.coalesce(cells.flaws))
    if "time" not in rows:
        return rows
    (start, end), time = options.period, pl.col("time")
    inside = (time >= start if start else time.is_not_null()) & (time < end if end else pl.lit(True))
    rows = rows.with_columns([time.dt.date().alias("day")] if options.by_day else [])
    if layout.sparse_times:  # the case as a whole is in the period or not
        return rows.with_columns(in_period=pl.when(time.is_not_null()).then(inside)).drop("time")
    return rows.filter(time.is_null() | inside).drop("time")


def _refuse_split_columns(cells: Cells, layout: Layout) -> None:
    """Exports that spell a title in two ways give two columns when they are joined, each with some of the values."""
    table = cells.table
    for slot, (name, twin) in layout.twins.items():
        if (is_blank(table, cells.frame[slot]) & ~is_blank(table, cells.frame[twin])).any():
            one, other = table.titles[slot], table.titles[twin]
            raise InputError(
                f"{table.name} has the columns {one!r} and {other!r}, and some rows fill only the second. Merge them; "
                f"or if only the first is the {name}, add {argument('column', {name: one})}."
            )


def _hashed(table: Table, column: pl.Series) -> pl.Series:
    """Null where the cell may stand for a total."""
    distinct, text = column.unique(), ids.without_point(pl.first())
    hashes = (
        table.ids(distinct).to_frame().select(pl.when(~placeholders.may_be_total(text)).then(text.hash()))
    )
    known = hashes.select(cell=distinct, hash=pl.first())
    return column.to_frame("cell").join(known, "cell", "left", nulls_equal=True, maintain_order="left")[
        "hash"
    ]


def _weights(cells: Cells, layout: Layout) -> dict[str, pl.Series]:
    """Each row's `count`, `fine` and `squares`, as far as the log has them."""

    def numbers(name: str) -> pl.Series:
        values, most = parse_numbers(cells[name], layout.decimal), float(limits.COUNT.most)
        bad = values.is_null() & ~cells.blank(name) if layout.shape.spans_rows else values.is_null()
        cells.flaw(name, bad, "is not a number" + ("" if layout.decimal else SEE_DECIMAL))
        cells.flaw(name, values < 0, "is negative")
        cells.flaw(name, values > most, f"is over the limit of {most:.0e}")
        return values

    count, effect = numbers("count") if "count" in cells.slots else None, None
    if "sampling_weight" in cells.slots:
        effect = numbers("sampling_weight")
        count = effect if count is None else count * effect
    elif "design_effect" in cells.slots and "bucket_counts" not in cells.slots:
        text = cells.table.ids(cells["design_effect"])
        effect = parse_numbers(text.str.replace(",", "."), ".")
        known = effect.is_between(1 / limits.COUNT.most, limits.COUNT.most).fill_null(False)
        cells.flaw("design_effect", ~known & (text != ""), "is not a positive number")
        effect = effect.fill_null(1)
    values = {} if effect is None else {"squares": effect if count is None else effect * count}
    return values if count is None else values | split_weight(count)


def _users(cells: Cells, layout: Layout, options: LogOptions) -> dict[str, pl.Series]:
    if "user_bucket" in cells.slots:
        bucket = parse_numbers(cells["user_bucket"], ".")
        known = bucket.is_in([float(number) for number in range(users.BUCKETS)]).fill_null(False)
        cells.flaw("user_bucket", ~known, f"is not a whole number below {users.BUCKETS}")
        return {"bucket": bucket.cast(pl.Int16, strict=False)}
    if "bucket_counts" in cells.slots:
        text = cells.table.ids(cells["bucket_counts"])
        cells.flaw("bucket_counts", ~text.str.contains(buckets.PACKED), "is not as count or boost wrote it")
        return {"bucket_counts": text.replace("", None)}
    if "user" not in cells.slots:
        return {}
    names = cells["user"]
    if layout.guests:
        names = users.tidy_keys(names)
        names = names.set(names.is_in(list(layout.guests)).fill_null(False), None)
    return {"bucket": users.buckets(names)} | ({"user": users.tidy_keys(names)} if options.by_user else {})
