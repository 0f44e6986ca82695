"""The arm shape: `arm,choice`, a row for each customer. The design says what each arm offered."""

from collections.abc import Iterator
from typing import Self

import polars as pl

from choicekit.errors import InputError, argument, did_you_mean
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import WEIGHT
from choicekit.logs.shapes.base import FLAW, NAME, OPTION, Reading, Shape, Slots, choice_hint, option
from choicekit.tables import ids
from choicekit.tables.faults import Rule
from choicekit.tables.table import Table

NAMED = Rule(NAME == "", "the arm is empty", NAME)


class Arm(Shape):
    name = "arm"
    columns = keys = ("arm", "choice")

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        return super().fits(table, found, options) and options.design is not None

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.DataFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        located = super().locate(table, found, sample, options)
        if options.design is None:
            raise no_design(table)
        return located

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        assert options.design is not None
        frame = summary.with_columns(option=option("choice", options, options.design.items))
        frame, rules = against_design(frame, options, "choice", exempt=pl.lit(False))
        yield frame, [NAMED, FLAW, *rules]


def no_design(table: Table) -> InputError:
    cure = argument("design", metavar="FILE")
    return InputError(f"{table.name} names arms, but not what they offered. Add {cure}.")


def against_design(frame: pl.DataFrame, options: LogOptions, noun: str, exempt: pl.Expr) -> Reading:
    """Add each arm's `name`, and `offered`: whether it offers the option, or null if either is unknown.

    `noun` is the word for the option's column. The `exempt` arms need not be in the design.
    """
    design = options.design
    assert design is not None
    frame = frame.with_columns(name=ids.matched(pl.col("arm"), design.arms))
    arm = frame["name"].cast(pl.Enum(design.arms), strict=False).to_physical()
    item = frame["option"].cast(pl.Enum(design.items), strict=False).to_physical()
    offered = pl.Series(design.offered[arm.fill_null(0).to_numpy(), item.fill_null(0).to_numpy()])
    return frame.with_columns(offered=pl.when(arm.is_not_null() & item.is_not_null()).then(offered)), [
        Rule(
            ~NAME.is_in(design.arms) & ~exempt,
            "the arm {} is not in the design",
            NAME,
            lambda value: did_you_mean(value, design.arms),
        ),
        Rule(
            ~OPTION.is_in([*design.items, ""]),
            f"the {noun} {{}} is not an item of the design",
            OPTION,
            lambda value: choice_hint(value, design.items, options),
        ),
        Rule(
            ~pl.col("offered") & (WEIGHT > 0),
            "",
            "the choice '" + OPTION + "' was not on offer in the arm '" + NAME + "'",
        ),
    ]
