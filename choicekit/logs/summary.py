"""The only work done on every row: group a chunk by what it says, before asking whether that makes sense.

A summary has a shape's keys as text, then `EXTRAS`, then `TOTALS`.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.logs.cases import case_fragments
from choicekit.logs.layout import Layout
from choicekit.logs.options import LogOptions
from choicekit.tables import ids, users
from choicekit.tables.numbers import parse_flags, parse_numbers, plain_flag
from choicekit.tables.table import ROW, Chunk, Table
from choicekit.tables.threads import in_threads
from choicekit.tables.times import parse_times

# `flaw` says what is wrong with a row's count, time or flags.
EXTRAS = pl.Schema(
    {"source": pl.Int32, "day": pl.Date, "bucket": pl.Int16, "user": pl.String, "flaw": pl.String}
)
TOTALS = pl.Schema(
    {ROW: pl.Int64, "rows": pl.Int64, "count": pl.Float64, "fine": pl.Float64, "effect": pl.Float64}
)
KEYS = {
    "arm": ["arm", "choice"],
    "offered": ["offered", "choice"],
    "wide": ["pattern", "choice"],
    "totals": ["arm", "item", "available"],
    "cases": ["case", "item", "available", "chosen"],
}
# Weights are added in two parts, a multiple of this and the rest, so that the order of rows cannot show.
_GRID = 2.0**-16
_PILE_BYTES = 32 * 2**20


def merge(summaries: Sequence[pl.DataFrame]) -> pl.DataFrame:
    frame = pl.concat(summaries)
    totals = [pl.col(ROW).min(), pl.col("rows", "count", "fine").sum(), pl.col("effect").max()]
    return frame.lazy().group_by(name for name in frame.columns if name not in TOTALS).agg(totals).collect()


class Pile:
    """Summaries, merged whenever they have doubled."""

    def __init__(self) -> None:
        self._frames: list[pl.DataFrame] = []
        self.rows = 0
        self._bytes = self._merged_bytes = 0.0

    @property
    def is_full(self) -> bool:
        return self._bytes > _PILE_BYTES

    def add(self, frame: pl.DataFrame) -> None:
        self._frames.append(frame)
        self.rows += len(frame)
        self._bytes += frame.estimated_size()
        if len(self._frames) > 1 and self._bytes > 2 * self._merged_bytes + _PILE_BYTES / 4:
            self.merged()

    def merged(self) -> pl.DataFrame:
        if self._bytes > self._merged_bytes:
            self._frames = [frame := merge(self._frames)]
            self.rows = len(frame)
            self._bytes = self._merged_bytes = frame.estimated_size()
        return self._frames[0]


def summaries(
    table: Table, layout: Layout, options: LogOptions, source: int, broken: Callable[[pl.DataFrame], None]
) -> Iterator[pl.DataFrame]:
    """All of a table, in few summaries. `broken` is given the lines that do not fit the header."""

    def summarise(chunk: Chunk) -> tuple[pl.DataFrame | None, pl.DataFrame]:
        summary = _grouped(table, keyed(table, chunk.frame, layout, options), layout)
        if table.style.separator and _may_hold_filler(table, summary, layout):
            rows = table.without_filler(chunk.frame.collect()).lazy()
            summary = _grouped(table, keyed(table, rows, layout, options), layout)
        return chunk.broken, completed(
            summary.with_columns(pl.col(ROW).cast(pl.Int64) + chunk.start, source=source)
        )

    pile, schema = Pile(), None
    with table.reading():
        for lines, summary in in_threads(summarise, table.rows.chunks(layout.columns, layout.repetitive)):
            if lines is not None:
                broken(lines)
            if layout.shape == "cases":
                yield summary
                continue
            if pile.rows and (pile.is_full or summary.schema != schema):
                yield as_keys(table, pile.merged())
                pile = Pile()
            schema = summary.schema
            if len(summary):
                pile.add(summary)
        if pile.rows:
            yield as_keys(table, pile.merged())


def completed(summary: pl.DataFrame) -> pl.DataFrame:
    """With every column of `EXTRAS` and `TOTALS`, so that any two summaries stack."""
    defaults = {"count": pl.col("rows"), "fine": pl.lit(0)}
    return summary.select(
        pl.exclude(*EXTRAS, *TOTALS),
        *(
            (pl.col(name) if name in summary else defaults.get(name, pl.lit(None))).cast(dtype).alias(name)
            for name, dtype in {**EXTRAS, **TOTALS}.items()
        ),
    )


def keyed(table: Table, frame: pl.LazyFrame, layout: Layout, options: LogOptions) -> pl.LazyFrame:
    """Each row of the period with its keys, and with the extras and weights that the log has."""
    keys = {name: layout.slots[name] for name in KEYS[layout.shape] if name in layout.slots}
    place = pl.col(ROW, "rows") if "rows" in frame.collect_schema() else pl.col(ROW)
    selected = [place, *(pl.col(slot).alias(name) for name, slot in keys.items())]
    if len(keys) == len(layout.slots) and not layout.items and layout.shape != "cases":
        return frame.select(selected)
    cells = frame.select(place, *layout.columns).collect()
    values, flaws = _values(table, cells, layout, options)
    rows = cells.select(*selected).with_columns(**values)
    if flaws:
        rows = rows.with_columns(flaw=pl.coalesce(flaws))
    if "time" not in values:
        return rows.lazy()
    (start, end), time = options.period, pl.col("time")
    inside = time.is_null() | ((time >= start if start else True) & (time < end if end else pl.lit(True)))
    days = [time.dt.date().alias("day")] if options.by_day else []
    return rows.lazy().filter(inside).with_columns(days).drop("time")


def _values(
    table: Table, cells: pl.DataFrame, layout: Layout, options: LogOptions
) -> tuple[dict[str, pl.Series], list[pl.Expr]]:
    """The columns that must be parsed row by row, and a text for each row where that failed."""
    values: dict[str, pl.Series] = {}
    flaws: list[pl.Expr] = []
    columns = {name: cells[slot] for name, slot in layout.slots.items()}

    def flaw(bad: pl.Series, column: pl.Series, problem: str) -> None:
        if bad.any():
            value = table.text(column).fill_null("").str.head(60)
            flaws.append(
                pl.when(bad).then(f"the {table.titles[column.name]} '" + pl.lit(value) + f"' {problem}")
            )

    def flags(slots: list[str]) -> list[pl.Series]:
        schema = cells.schema
        quick = cells.lazy().with_columns(
            plain_flag(pl.col(slot), schema[slot]).alias(slot) for slot in slots
        )
        parsed = quick.select(slots).collect().get_columns()
        for position, slot in ((p, column.name) for p, column in enumerate(parsed) if column.has_nulls()):
            spelled = parse_flags(cells[slot])
            flaw(spelled.is_null(), cells[slot], "is not 0/1, true/false or yes/no")
            parsed[position] = spelled.fill_null(False)
        return parsed

    if layout.items:
        values["pattern"] = _pattern(flags(list(layout.items.values())))
    values |= {name: flags([layout.slots[name]])[0] for name in ("chosen", "available") if name in columns}
    if "count" in columns:
        count = parse_numbers(columns["count"], layout.decimal)
        flaw(
            count.is_null(),
            columns["count"],
            "is not a number" + ("" if layout.decimal else " (see --decimal)"),
        )
        flaw(count < 0, columns["count"], "is negative")
        flaw(
            count > float(limits.COUNT.most),
            columns["count"],
            f"is over the limit of {limits.COUNT.most:.0e}",
        )
        values["count"] = (count / _GRID).floor() * _GRID
        values["fine"] = count - values["count"]
    if "time" in columns:
        values["time"] = parse_times(columns["time"], layout.date_order)
        flaw(values["time"].is_null(), columns["time"], "is not a date or a time, such as 2024-03-31T18:00")
    if "design_effect" in columns:
        effect = columns["design_effect"]
        values["effect"] = parse_numbers(table.ids(effect).str.replace(",", "."), ".")
        flaw(
            (values["effect"].fill_null(0) <= 0) & (table.ids(effect) != ""),
            effect,
            "is not a positive number",
        )
    if "user_bucket" in columns:
        bucket = parse_numbers(columns["user_bucket"], ".")
        known = bucket.is_in([float(number) for number in range(users.BUCKETS)]).fill_null(False)
        flaw(~known, columns["user_bucket"], f"is not a whole number below {users.BUCKETS}")
        values["bucket"] = bucket.cast(pl.Int16, strict=False)
    elif "user" in columns:
        names = users.tidy_keys(columns["user"])
        values |= {"bucket": users.buckets(names)} | ({"user": names} if options.by_user else {})
    return values, flaws


def _pattern(flags: list[pl.Series]) -> pl.Series:
    """The wide shape's flags as bytes, a bit for each."""
    packed = np.zeros(((len(flags) + 7) // 8 + 1, len(flags[0])), dtype=np.uint8)
    for position, column in enumerate(flags):
        packed[position // 8] |= column.to_numpy().view(np.uint8) << (position % 8)
    packed[-1] = 1  # numpy would drop zero bytes from the end
    return pl.Series(np.ascontiguousarray(packed.T).view(f"S{len(packed)}").ravel())


def _grouped(table: Table, rows: pl.LazyFrame, layout: Layout) -> pl.DataFrame:
    schema = rows.collect_schema()
    totals = [pl.col(ROW).min(), pl.col("rows").sum() if "rows" in schema else pl.len().alias("rows")]
    totals += [pl.col("count", "fine").sum()] if "count" in schema else []
    totals += [pl.col("effect").max()] if "effect" in schema else []
    if layout.shape == "cases":
        return case_fragments(table, rows.collect())
    return rows.group_by(name for name in schema if name not in TOTALS).agg(totals).collect()


def as_keys(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """The keys as text, whatever type this table gave them."""
    names = [name for name in ("arm", "choice", "item") if name in frame]
    frame = frame.with_columns(table.ids(frame[name]).alias(name) for name in names)
    return frame.with_columns(offered=table.lists(frame["offered"])) if "offered" in frame else frame


def _may_hold_filler(table: Table, summary: pl.DataFrame, layout: Layout) -> bool:
    """Whether a row may be blank or a repeated header. That is rare, and finding out takes every column."""
    if "flaw" in summary:
        return True
    key = KEYS[layout.shape][0]
    titles = ["", table.titles[layout.slots[key]]] if key in layout.slots else []
    return (
        bool(titles) and summary.select(ids.trimmed(pl.col(key)).is_in(titles).fill_null(True).any()).item()
    )
