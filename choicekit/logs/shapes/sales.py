"""The shape of sales: `store,time,item,count`, as daily totals or as order lines. `logs.sales` counts them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import polars as pl

from choicekit.errors import InputError, argument, warn
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes.base import FLAW, Layout, Reading, Shape, Slots
from choicekit.tables.chunks import ROW
from choicekit.tables.table import Table, fold

SALES_COLUMNS = ("quantity", "on_hand", "in_stock", "sold_out", "observed", "visitors")
_OF_CUSTOMERS = {"arm", "case", "choice", "chosen"}
_LIKE_COUNTS = {"qty", "units", "units_sold", "sold", "sales", "quantity_sold", "qty_sold", "pieces", "menge"}


@dataclass(unsafe_hash=True)
class Sales(Shape):
    """A summary has a row for each line. A table is `joined` if it has its stock, and `counted` if `count` wrote it."""

    name = "sales"
    columns = keys = ("item",)

    kind: Literal["plain", "joined", "counted"] = "plain"

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        has = found.keys()
        is_plain = has >= {"item", "time"} and not has & _OF_CUSTOMERS
        return options.stock or options.schedule or is_plain or _is_counted(table, found)

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.DataFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        slots = {name: table.slot(name) for name in ("item", "time")} | _count_slot(table, found)
        if visitors := table.find("visitors"):
            if options.visits:
                raise InputError(
                    f"{table.name} has its own visitors. Leave out {argument('visits')}, or remove that column."
                )
            slots["visitors"] = visitors
        if _is_counted(table, found):
            if options.stock or options.schedule:
                given = argument("stock" if options.stock else "schedule")
                raise InputError(f"{table.name} already says what was on offer. Leave out {given}.")
            own = {name: table.find(name) for name in ("in_stock", "sold_out", "observed", "arm")}
            return cls("counted"), slots | {name: slot for name, slot in own.items() if slot}
        if (stock := stock_slots(table)) and not options.stock:
            return cls("joined"), slots | stock
        if not (options.stock or options.schedule or options.all_offered):
            raise no_offer(table.name)
        return cls(), slots

    def group(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """Only an invalid line is ever named by its number, and a constant costs nothing to carry."""
        return rows.with_columns(
            pl.col(ROW) if "flaw" in rows else pl.lit(0).alias(ROW), rows=pl.lit(1, pl.Int64)
        )

    def typed(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        return frame

    def identity(self) -> list[pl.Expr]:
        return [pl.col("flaw")]

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        yield summary, [FLAW] if "flaw" in summary else []


def no_offer(name: str) -> InputError:
    return InputError(
        f"{name} holds sales, but does not say what was on offer. Add "
        f"{argument('stock', metavar='FILE')}, or {argument('schedule', metavar='FILE')} with "
        f"{argument('design', metavar='FILE')}. If every item was always on offer, add "
        f"{argument('all_offered', True)}."
    )


def stock_slots(table: Table) -> Slots:
    slots = {name: slot for name in ("on_hand", "available") if (slot := table.find(name))}
    return {"on_hand": slots["on_hand"]} if len(slots) > len({*slots.values()}) else slots


def refuse_mixed(one: Table, its: Layout, other: Table, theirs: Layout) -> None:
    """What was on offer is worked out for all the sales at once, so their tables must be alike."""
    if not (isinstance(its.shape, Sales) or isinstance(theirs.shape, Sales)):
        return
    if its.shape != theirs.shape:
        kinds = {"plain": "sales", "joined": "sales with their stock", "counted": "counted sales"}
        first, second = (
            kinds[own.shape.kind] if isinstance(own.shape, Sales) else "choices" for own in (its, theirs)
        )
        raise InputError(
            f"{one.name} holds {first} and {other.name} holds {second}, which cannot be read together. "
            + (
                "Read them apart."
                if "choices" in (first, second)
                else "Count each alone, and give the counts."
            )
        )
    if odd := sorted(its.factors.keys() ^ theirs.factors.keys()):
        has, lacks = (one, other) if odd[0] in its.factors else (other, one)
        raise InputError(
            f"{has.name} has the column {odd[0]!r}, and {lacks.name} does not. Give it to all the sales, or to none."
        )


def _is_counted(table: Table, found: Slots) -> bool:
    titles = {*map(fold, table.header)}
    return found.keys() >= {"item", "time", "count"} and titles >= {"in_stock", "sold_out"}


def _count_slot(table: Table, found: Slots) -> Slots:
    count, quantity = found.get("count"), table.find("quantity")
    if count and quantity not in (None, count) and "count" not in table.columns:
        cure = argument("column", {"count": table.titles[quantity or ""]})
        warn(f"{table.name}: the units sold were taken from 'count'. If they are the quantity, add {cure}.")
    if slot := count or quantity:
        return {"count": slot}
    if "count" not in table.columns and (alike := [own for own in table.header if fold(own) in _LIKE_COUNTS]):
        warn(
            f"{table.name} has no column 'count', so each row is one unit. If {alike[0]!r} holds the units, add "
            f"{argument('column', {'count': alike[0]})}."
        )
    return {}
