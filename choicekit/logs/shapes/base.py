"""What a shape of log must say about itself, and the checks that several shapes share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import polars as pl

from choicekit.counts import Counts
from choicekit.errors import did_you_mean, spelled
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, Store, SummaryBuffer, grouped
from choicekit.logs.spill import Scratch
from choicekit.tables import ids
from choicekit.tables.faults import Rule
from choicekit.tables.table import Table

Slots = dict[str, str]  # a table's columns, by our names for them
Reading = tuple[pl.DataFrame, list[Rule]]

OPTIONAL_COLUMNS = ("count", "user", "time", "user_bucket", "design_effect")
NAME, OPTION = pl.col("name"), pl.col("option")
FLAW = Rule(pl.col("flaw").is_not_null(), "", pl.col("flaw"))
_WORDS_FOR_NOTHING = {"null", "none", "na", "n/a", "#n/a", "<na>", "nan", "nil", "\\n", "-", "0", "-1"}
_WORDS_FOR_NOTHING |= {"(null)", "(none)", "nothing", "outside", "no choice", "no_choice"}
_WORDS_FOR_NOTHING |= {"no purchase", "no_purchase", "no-purchase", "nopurchase"}


@dataclass(unsafe_hash=True)
class Shape(ABC):
    """One way to write a log. The rows of all tables with equal shapes are judged together.

    A new shape gives the three names below and `read`. The other methods have defaults.
    """

    name: ClassVar[str]  # by which the user asks for it
    columns: ClassVar[tuple[str, ...]]  # those that it looks for
    keys: ClassVar[tuple[str, ...]]  # what rows are grouped by; the first is never empty in a valid row
    lists_unchosen: ClassVar[bool] = False  # whether an arm offers just the items that have a row

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        """Whether a table in which these columns were found has this shape."""
        return found.keys() >= {*cls.keys}

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.LazyFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        """The shape of this table, and the columns that it reads."""
        return cls(), {name: table.slot(name) for name in cls.keys}

    def row_keys(self, cells: Cells) -> dict[str, pl.Series]:
        """The keys of each row of a chunk, with as little work as will do."""
        return {name: cells[name] for name in self.keys}

    def group(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """The summary of one chunk."""
        return grouped(rows)

    def typed(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        """The keys in the types that `read` takes, whatever types this table gave them."""
        return frame.with_columns(
            table.ids(frame[key]) for key in ("arm", "item", "choice") if key in self.keys
        )

    def identity(self) -> list[pl.Expr]:
        """What a row has in common with the row of the summary that stands for it."""
        return [pl.col(name) for name in (*self.keys, "flaw")]

    def store(self, scratch: Scratch) -> Store:
        """Where summaries wait to be read."""
        return SummaryBuffer()

    def reduced(self, summary: pl.DataFrame, options: LogOptions) -> Iterator[tuple["Shape", pl.DataFrame]]:
        """What `store` gave out, in the fewest rows that mean the same, to be sent to another machine."""
        yield self, summary

    @abstractmethod
    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        """What the rows of a summary mean, in slices, each with the rules that its rows must keep.

        It adds `name` (the arm), `option` (the item chosen, or empty for the outside option) and, if the log
        lists what was on offer, `assortment`. `where` names the files, for messages.
        """

    def warn(self, counts: Counts, options: LogOptions, where: str) -> None:  # noqa: B027
        """Warn of a result that suggests that the log was misread."""


@dataclass(frozen=True)
class Layout:
    """How to read one table."""

    shape: Shape
    slots: Mapping[str, str]  # those of the shape, and of the optional columns in use
    decimal: str | None
    date_order: str | None


def option(column: str, options: LogOptions, items: Sequence[str] = ()) -> pl.Expr:
    """The item that a column names, or empty for the outside option."""
    choice = ids.matched(pl.col(column).fill_null(""), [*items, *options.outside_names])
    return pl.when(choice.is_in(options.outside_names)).then(pl.lit("")).otherwise(choice)


def choice_hint(value: str, items: Sequence[str]) -> str:
    if value.casefold() in _WORDS_FOR_NOTHING:
        return f" (if it means that nothing was chosen, add {outside_label(value)})"
    return did_you_mean(value, items)


def outside_label(value: str) -> str:
    return spelled(python=f"outside_label={value!r}", shell=f"--outside-label {value!r}")
