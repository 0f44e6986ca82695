"""A log with only `choice`, of which the user says that every item was always on offer."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from choicekit.logs.assortments import assortments_of
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes.base import FLAW, Reading, Shape, Slots, option
from choicekit.logs.shapes.offered import against_assortment
from choicekit.names import CONTROL
from choicekit.tables.table import Table


class AllOffered(Shape):
    """The items are those of the design, or else those that were chosen."""

    name = "wide"
    columns = keys = ("choice",)

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        return options.all_offered and "choice" in found and not options.available

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        items = options.design.items if options.design else ()
        frame = summary.with_columns(option=option("choice", options, items))
        if items:
            everything = assortments_of(np.ones((1, len(items)), dtype=bool), items)
            yield against_assortment(frame.join(everything, how="cross"), items, options)
        else:
            yield frame.with_columns(name=pl.lit(CONTROL)), [FLAW]
