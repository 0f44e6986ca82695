"""What a shape of log must say about itself, and the checks that several shapes share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import polars as pl

from choicekit.counts import Counts
from choicekit.errors import did_you_mean, spelled
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, Store, SummaryBuffer, grouped
from choicekit.logs.spill import Scratch
from choicekit.tables import ids, placeholders
from choicekit.tables.faults import Rule
from choicekit.tables.table import Table

Slots = dict[str, str]  # a table's columns, by our names for them
Reading = tuple[pl.DataFrame, list[Rule]]

OPTIONAL_COLUMNS = (
    "count",
    "user",
    "time",
    "sampling_weight",
    "user_bucket",
    "bucket_counts",
    "design_effect",
)
NAME, OPTION = pl.col("name"), pl.col("option")
FLAW = Rule(pl.col("flaw").is_not_null(), "", pl.col("flaw"))


@dataclass(unsafe_hash=True)
class Shape(ABC):
    """One way to write a log. The rows of all tables with equal shapes are judged together.

    A new shape gives the three names below and `read`. The other methods have defaults.
    """

    name: ClassVar[str]  # by which the user asks for it
    columns: ClassVar[tuple[str, ...]]  # those that it looks for
    keys: ClassVar[tuple[str, ...]]  # what rows are grouped by; the first is never empty in a valid row
    lists_unchosen: ClassVar[bool] = False  # whether an arm offers just the items that have a row
    spans_rows: ClassVar[bool] = False  # whether a customer has several rows

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        """Whether a table in which these columns were found has this shape."""
        return found.keys() >= {*cls.keys}

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.DataFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        """The shape of this table, and the columns that it reads."""
        return cls(), {name: table.slot(name) for name in cls.keys}

    def flags(self, slots: Slots) -> list[list[str]]:
        """The names of its true/false columns, with those together that are written in one way."""
        return [[name] for name in ("chosen", "available") if name in slots]

    def row_keys(self, cells: Cells) -> dict[str, pl.Series]:
        """The keys of each row of a chunk, with as little work as will do."""
        return {name: cells[name] for name in self.keys}

    def group(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """The summary of one chunk."""
        return grouped(rows)

    def typed(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        """The keys in the types that `read` takes, whatever types this table gave them."""
        columns = [table.ids(frame[key]) for key in ("arm", "item", "choice") if key in self.keys]
        for column in columns:
            ids.refuse_rounded(column, "arm" if column.name == "arm" else "item", table.name)
        return frame.with_columns(columns)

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
    twins: Mapping[
        str, tuple[str, str]
    ]  # for a slot: our name for it, and a slot whose title is spelled nearly alike
    blank_flags: frozenset[str]  # the names of the flags in which a blank is false
    sparse_times: bool  # whether only some rows of a case have its time
    # The further columns of what may be a table of totals; see `logs.parts`.
    parting: Mapping[str, str] | None
    looks_weighted: bool = False  # whether `count` may hold a survey's weights
    # Names for no user, with their share of the first rows.
    guests: Mapping[str, float] = field(default_factory=dict)
    commonest_users: tuple[str, ...] = ()
    factors: Mapping[str, str] = field(default_factory=dict)  # the slot of each, by name
    unusable: Mapping[str, str] = field(
        default_factory=dict
    )  # why a factor that nobody asked for is left out
    # What `count` was told, and wrote into the table.
    within: tuple[str, ...] | None = None
    outside_shares: tuple[float, ...] = ()

    @property
    def wanted(self) -> dict[str, str]:
        """All the slots that are read, by name."""
        twins = {f"twin of {name}": twin for name, twin in self.twins.values()}
        factors = {f"of {name}": slot for name, slot in self.factors.items()}
        return {**self.slots, **twins, **factors, **(self.parting or {})}


def option(column: str, options: LogOptions, items: Sequence[str] = ()) -> pl.Expr:
    """The item that a column names, or empty for the outside option."""
    choice = ids.matched(pl.col(column).fill_null(""), [*items, *options.outside_names])
    return pl.when(choice.is_in(options.outside_names)).then(pl.lit("")).otherwise(choice)


def choice_hint(value: str, items: Sequence[str], options: LogOptions) -> str:
    if value.lower() in {*placeholders.NO_ITEM, "0"}:
        return f" (if it means that nothing was chosen, add {outside_label(*options.outside_labels, value)})"
    return did_you_mean(value, items)


def outside_label(*labels: str) -> str:
    """In quotes, which the shell removes, so that a backslash or a bracket may be pasted as it stands."""
    quoted = ("'" + label.replace("'", "'\\''") + "'" for label in labels)
    value = labels[0] if len(labels) == 1 else [*labels]
    return spelled(
        python=f"outside_label={value!r}", shell=" ".join(f"--outside-label {own}" for own in quoted)
    )
