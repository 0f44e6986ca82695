"""The long shape of totals: `arm,item,count`, a row for each item that an arm offered."""

from collections.abc import Iterator
from typing import Self

import polars as pl

from choicekit.counts import Counts
from choicekit.errors import InputError, argument, warn
from choicekit.logs.assortments import CONTENT_NAME
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import WEIGHT, Cells
from choicekit.logs.shapes.arm import NAMED, against_design
from choicekit.logs.shapes.base import FLAW, NAME, Reading, Shape, Slots, option
from choicekit.tables import ids
from choicekit.tables.faults import Rule
from choicekit.tables.table import Table

_ARMS_COMPARED = 50_000


class Totals(Shape):
    name = "long"
    columns = keys = ("arm", "item", "available")
    lists_unchosen = True

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        has = found.keys()
        if not (has & {"arm", "case"} and has & {"item", "alt"} and has & {"count", "chosen", "choice"}):
            return options.shape == cls.name
        if has >= {"arm", "choice"} and not has & {"case", "chosen"} and options.design and not options.shape:
            cures = f"{argument('shape', 'arm')} or {argument('shape', 'long')}"
            raise InputError(f"{table.name} has the columns of two shapes. Say {cures}.")
        return True

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.DataFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        return cls(), long_slots(table, found, arm="case", count="count")

    def row_keys(self, cells: Cells) -> dict[str, pl.Series]:
        return {"arm": cells["arm"], "item": cells["item"], "available": availability(cells)}

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        design, rules = options.design, list[Rule]()
        chosen = option("item", options, design.items if design else ())
        frame = summary.with_columns(name="arm", option=chosen, offered=True)
        if design:
            frame, rules = against_design(frame, options, "item", exempt=NAME.str.contains(CONTENT_NAME))
        absent, sold = ~pl.col("available"), WEIGHT != 0
        rules.append(Rule(absent & sold, "the item {} has a count, but was not available", pl.col("item")))
        idle = absent & ~sold & ~FLAW.broken  # such a row need not be known to the design
        yield frame.filter(~idle | pl.col("offered")), [NAMED, FLAW, *rules]

    def warn(self, counts: Counts, options: LogOptions, where: str) -> None:
        """Without a design nothing vouches for the ids, and such a table may hold its own sums."""
        if options.design:
            return
        ids.warn_of_slips(counts.arms[:_ARMS_COMPARED], "arm", where)
        if (
            "" not in options.outside_labels
            and len(counts.arms) > 2
            and (2 * counts.chosen[:, -1] == counts.customers).all()
        ):
            cure = "If the rows with no item are subtotals, remove them."
            warn(f"{where}: in every arm, exactly half chose nothing. {cure}")


def long_slots(table: Table, found: Slots, **others: str) -> Slots:
    """`item`, `available` if it is there, and more columns, each given with another name that it may have."""

    def either(name: str, other: str) -> str:
        return found.get(name) or found.get(other) or table.slot(name)

    slots = {"item": either("alt", "item") if "case" in found else either("item", "alt")}
    slots |= {"available": found["available"]} if "available" in found else {}
    return slots | {name: either(name, other) for name, other in others.items()}


def availability(cells: Cells) -> pl.Series:
    return (
        cells.flags(["available"])[0]
        if "available" in cells.slots
        else pl.repeat(True, len(cells.frame), eager=True)
    )
