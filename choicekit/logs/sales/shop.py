"""`Shop`: the tables that go with a log of sales. They are held whole, as codes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, argument, did_you_mean, name_some, warn
from choicekit.logs.factors import column_of
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, factor_columns, labels
from choicekit.logs.sales import rows as read
from choicekit.logs.sales.rows import OF_DAY, OF_STORE
from choicekit.logs.shapes.base import FLAW, Layout, Reading
from choicekit.logs.shapes.sales import Sales, stock_slots
from choicekit.periods import DAY, STORE
from choicekit.tables import ids
from choicekit.tables.chunks import ROW, Chunk, in_threads
from choicekit.tables.faults import Faults, Rule, judge
from choicekit.tables.table import Table, no_rows

Tables = Callable[[str, Sequence[str]], Iterable[Table]]  # from an argument and its columns to its tables
_COLUMNS = {"stock": ("item", "on_hand", "available"), "visits": ("visitors",), "schedule": ("arm",)}


@dataclass(frozen=True)
class Records:
    """The rows of one argument's tables: `of day`, `of store` if they have stores, and their own columns."""

    name: str
    rows: pl.DataFrame


@dataclass(frozen=True)
class Shop:
    stock: Records | None = None  # `item`, `level` and `time`
    visits: Records | None = None  # `visitors`, and any further factors
    schedule: Records | None = None  # `arm`

    @property
    def has_clocks(self) -> bool:
        """Whether some stock was recorded at another time than midnight."""
        has_clock = pl.col("time") != pl.col(OF_DAY).cast(pl.Datetime("us"))
        return self.stock is not None and self.stock.rows.select(has_clock.any()).item()


def read_shop(tables: Tables, options: LogOptions) -> Shop:
    further = [name for name in options.within or () if name not in (STORE, DAY)]
    records = {}
    for kind, columns in _COLUMNS.items():
        if getattr(options, kind):
            factors = [STORE, DAY, *further * (kind == "visits")]
            records[kind] = _records(
                kind, tables(kind, [*map(column_of, factors), *columns]), factors, options
            )
    return Shop(**records)


def _records(kind: str, tables: Iterable[Table], factors: Sequence[str], options: LogOptions) -> Records:
    names: list[str] = []
    frames: list[pl.DataFrame] = []
    faults = Faults()
    for source, table in enumerate(tables):
        names.append(table.name)
        with table.reading():
            slots = {"time": table.slot("time")} | _own_slots(kind, table)
            if table.sample() is None:
                continue
            found = {name: slot for name in factors if (slot := table.find(column_of(name)))}
            if frames and (odd := sorted({*found} ^ {name[3:] for name in factor_columns(frames[0])})):
                raise InputError(
                    f"only some of {name_some(names, 3)} have the column {odd[0]!r}. Give it to all, or to none."
                )
            layout = replace(read.dated_layout(table, Sales(), slots, options), factors=found)
            wanted = list(dict.fromkeys([*slots.values(), *found.values()]))
            chunks = table.chunks(wanted, [slot for slot in wanted if slot != slots["time"]])
            for frame, invalid in in_threads(partial(_rows, table, layout, options), chunks):
                frames.append(frame)
                limits.TABLE_ROWS.check(sum(map(len, frames)), table.name)
                for bad, rules in invalid:
                    faults.add(bad.with_columns(source=source, rows=1), rules)
    valid = sum(map(len, frames))
    if invalid_rows := faults.rows.total():
        summary, examples = faults.describe(names)
        may_drop = invalid_rows < valid
        if options.on_invalid != "drop" or not valid:
            cure = f", or leave these rows out with {argument('on_invalid', 'drop')}" * may_drop
            raise InputError(f"{summary}:{examples}\nCorrect the table{cure}.")
        warn(f"dropped {summary}:{examples}")
    if not valid:
        raise no_rows(names)
    rows = pl.concat(frames)
    if kind == "visits":
        rows = rows.filter(read.is_between(rows["time"], *options.period))
    return Records(name_some(names, 3), rows if kind == "stock" else rows.drop("time"))


def _own_slots(kind: str, table: Table) -> dict[str, str]:
    if kind != "stock":
        return {name: table.slot(name) for name in _COLUMNS[kind]}
    if not (levels := stock_slots(table)):
        raise InputError(
            f"{table.name} has no column 'on_hand'{did_you_mean('on_hand', table.header)} or 'available'. "
            f"{table.how_to_map('on_hand', 'available')}"
        )
    return {"item": table.slot("item"), **levels}


def _rows(
    table: Table, layout: Layout, options: LogOptions, chunk: Chunk
) -> tuple[pl.DataFrame, list[Reading]]:
    """The valid rows of a chunk, and the others with the rules that they were judged by."""
    invalid: list[Reading] = [] if chunk.broken is None else [(chunk.broken, [])]
    cells = chunk.frame.collect()
    rows = _parsed(Cells(table, cells, layout.slots), layout, options)
    if "flaw" in rows and table.separator:
        rows = _parsed(Cells(table, table.without_filler(cells), layout.slots), layout, options)
    rules = [FLAW] if "flaw" in rows else []
    if "arm" in rows and (design := options.design):
        arm = pl.col("arm").cast(pl.String).fill_null("")
        hint = partial(did_you_mean, known=design.arms)
        rules.append(Rule(~arm.is_in(design.arms), "the arm {} is not in the design", arm, hint))
    if rules:
        rows, bad = judge(rows.with_columns(pl.col(ROW).cast(pl.Int64) + chunk.start), rules)
        invalid += [(bad, rules)] if len(bad) else []
    return rows.drop(ROW, "flaw", strict=False), invalid


def _parsed(cells: Cells, layout: Layout, options: LogOptions) -> pl.DataFrame:
    times, values = read.dated(cells, layout)
    if "item" in cells.slots:
        values |= {"item": read.items(cells, options), "level": read.stock_levels(cells, layout)}
    elif "visitors" in cells.slots:
        values["visitors"] = read.visitors(cells, layout)
    else:
        arms = options.design.arms if options.design else ()
        values["arm"] = labels(
            cells.table, cells["arm"], partial(ids.apply, partial(ids.matched, known=arms))
        )
    return read.with_flaws(cells, values | {"time": times})


def for_stores(records: Records, periods: pl.DataFrame, where: str, adds_up: bool = False) -> pl.DataFrame:
    """The rows, without their stores if the sales have none. Several stores can then only be added up."""
    rows = records.rows
    if OF_STORE in periods or OF_STORE not in rows:
        return rows
    if rows[OF_STORE].n_unique() > 1 and not adds_up:
        raise InputError(
            f"{records.name} has several stores, but {where} has no column 'store'. Name it with "
            f"{argument('column', {'store': 'YOURS'})}, or keep only the rows of one store."
        )
    return rows.drop(OF_STORE)
