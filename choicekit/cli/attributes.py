"""The flags that name the attributes of a log, and those of the families that have attributes."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from choicekit.cli.flags import FlagGroup, all_ids, in_panel

PANEL = "Prices and attributes"

CasesFile = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="With attributes: answer for these cases, a log or scenarios such as item,price."
    ),
]
MoneyColumn = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The model's column of money; price by default.")
]


@dataclass(frozen=True)
class AttributeFlags(FlagGroup):
    attribute: Annotated[
        list[str] | None,
        in_panel(
            PANEL,
            "--attribute",
            "A,B",
            "Columns with one coefficient each: price, log(price), or price@tea|chai for some items.",
        ),
    ] = None
    by_item: Annotated[
        list[str] | None,
        in_panel(PANEL, "--by-item", "A,B", "Columns with a coefficient for each item, such as income."),
    ] = None
    no_constants: Annotated[
        bool, in_panel(PANEL, "--no-constants", None, "Give the items no appeal of their own.")
    ] = False
    base_item: Annotated[
        str | None,
        in_panel(PANEL, "--base-item", "ITEM", "Without an outside option, the item whose constant is 0."),
    ] = None
    cluster: Annotated[
        str | None,
        in_panel(
            PANEL, "--cluster", "COLUMN", "Cases whose noise goes together; by default a user's or a week's."
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"attribute": all_ids(self.attribute), "by_item": all_ids(self.by_item)}


@dataclass(frozen=True)
class MixedFlags(FlagGroup):
    random: Annotated[
        list[str] | None,
        in_panel(
            PANEL, "--random", "A,B", "mixed: the coefficients that are normal; by default every --attribute."
        ),
    ] = None
    log_normal: Annotated[
        list[str] | None,
        in_panel(PANEL, "--log-normal", "A,B", "mixed: those that are log-normal, so of one sign."),
    ] = None
    draws: Annotated[
        int | None, in_panel(PANEL, "--draws", "N", "mixed: Halton draws for each user; 600 by default.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"random": all_ids(self.random), "log_normal": all_ids(self.log_normal)}
