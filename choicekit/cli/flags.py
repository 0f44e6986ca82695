"""The flags that several commands share, and how the text of a flag becomes a Python value."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from choicekit.api import InputError, choices

Seed = Annotated[int, typer.Option(metavar="N", help="The same input and seed give the same output.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes to use; all cores by default.")]
ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A model file.")]
LogFiles = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG", help="Choice logs of any shape: files, globs, folders, URLs or - for stdin."
    ),
]


def id_lists(texts: Iterable[str] | None) -> list[list[str]] | None:
    """The values of a repeated flag such as `--offer tea,coffee`. An id that holds a comma is quoted, as in CSV."""
    lists: list[list[str]] = []
    for text in texts or ():
        try:
            lists += csv.reader([text], skipinitialspace=True, strict=True)
        except csv.Error:
            raise InputError(
                f'cannot read the list {text!r}. Separate ids by commas, and quote as in CSV: "salt, coarse",tea'
            ) from None
    return lists or None


def all_ids(texts: Iterable[str] | None) -> list[str]:
    """Where `--keep a --keep b` means `--keep a,b`."""
    return [name for names in id_lists(texts) or () for name in names]


def pairs(texts: Iterable[str] | None, usage: str) -> dict[str, str] | None:
    """The values of a repeated flag such as `--column choice=sku`."""
    result: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"cannot read {text!r}. Write it as {usage}.")
        if result.setdefault(key, value) != value:
            raise InputError(f"{usage.split()[0]} gives {key!r} twice. Keep one.")
    return result or None


def in_panel(panel: str, name: str, metavar: str | None, text: str, *aliases: str) -> Any:
    return typer.Option(name, *aliases, metavar=metavar, help=text, rich_help_panel=panel)


class FlagGroup:
    """A dataclass whose fields are flags. Each is named as the keyword argument that it stands for."""

    def arguments(self) -> dict[str, Any]:
        return vars(self)


_FILES, _LOG, _SEARCH = "Files", "Reading the log", "The likelihood search"


@dataclass(frozen=True)
class FileFlags(FlagGroup):
    output: Annotated[
        str | None, in_panel(_FILES, "--output", "FILE", "Write here, not to stdout.", "-o")
    ] = None
    format: Annotated[
        choices.Format | None,
        in_panel(_FILES, "--format", None, "The output's format, if not its extension's."),
    ] = None
    column: Annotated[
        list[str] | None,
        in_panel(
            _FILES,
            "--column",
            "NAME=YOURS",
            "Your name for a column, as in choice=sku, case=respondent,task or choice=order.sku. Repeatable.",
        ),
    ] = None
    sheet: Annotated[str | None, in_panel(_FILES, "--sheet", "NAME", "The sheet of a workbook to read.")] = (
        None
    )
    charset: Annotated[
        str | None, in_panel(_FILES, "--charset", "NAME", "The encoding of input that is not Unicode.")
    ] = None
    decimal: Annotated[
        choices.Decimal | None,
        in_panel(_FILES, "--decimal", None, "The decimal mark, where 1,234 is ambiguous."),
    ] = None
    raw_text: Annotated[
        bool,
        in_panel(
            _FILES,
            "--raw-text",
            None,
            "Neither add nor remove the ' that keeps a CSV id from being a formula.",
        ),
    ] = False

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"column": pairs(self.column, "--column NAME=YOURS")}


@dataclass(frozen=True)
class LogFlags(FlagGroup):
    design: Annotated[str | None, in_panel(_LOG, "--design", "FILE", "What each arm offered: arm,item.")] = (
        None
    )
    stock: Annotated[
        list[str] | None,
        in_panel(_LOG, "--stock", "FILE", "For a log of sales, what was in stock: store,time,item,on_hand."),
    ] = None
    visits: Annotated[
        list[str] | None,
        in_panel(_LOG, "--visits", "FILE", "For a log of sales, everyone who came: store,time,visitors."),
    ] = None
    schedule: Annotated[
        list[str] | None,
        in_panel(
            _LOG, "--schedule", "FILE", "For a log of sales, the arm of the design shown: store,time,arm."
        ),
    ] = None
    outside_share: Annotated[
        float | None,
        in_panel(_LOG, "--outside-share", "P", "The share who buy nothing, for a log of buyers alone."),
    ] = None
    within: Annotated[
        list[str] | None,
        in_panel(
            _LOG,
            "--within",
            "COLUMN",
            "Compare assortments only inside each store, day or segment; none pools them. Repeatable.",
        ),
    ] = None
    shape: Annotated[
        choices.Shape | None,
        in_panel(_LOG, "--shape", None, "The log's shape, where its columns leave a doubt."),
    ] = None
    available: Annotated[
        list[str] | None,
        in_panel(
            _LOG,
            "--available",
            "COLUMN=ITEM",
            "A wide log's 0/1 column for an item. Repeat it for each, in order.",
        ),
    ] = None
    first_position: Annotated[
        int | None,
        in_panel(_LOG, "--first-position", "0|1", "Whether a wide log's choice counts from 0 or 1."),
    ] = None
    all_offered: Annotated[
        bool,
        in_panel(_LOG, "--all-offered", None, "Every item was always on offer, if the log does not say."),
    ] = False
    outside_label: Annotated[
        list[str] | None,
        in_panel(
            _LOG, "--outside-label", "TEXT", "Another spelling of choosing nothing, such as NULL. Repeatable."
        ),
    ] = None
    unchosen: Annotated[
        choices.Unchosen,
        in_panel(_LOG, "--unchosen", None, "Whether a case with no chosen row is invalid, or chose nothing."),
    ] = "error"
    no_outside: Annotated[
        bool, in_panel(_LOG, "--no-outside", None, "Drop the customers who chose nothing.")
    ] = False
    control: Annotated[
        str | None, in_panel(_LOG, "--control", "ARM", "The control, if not the arm that offers every item.")
    ] = None
    on_invalid: Annotated[
        choices.OnInvalid,
        in_panel(_LOG, "--on-invalid", None, "Stop at invalid rows, or drop them and say how many."),
    ] = "error"
    rejects: Annotated[
        str | None, in_panel(_LOG, "--rejects", "FILE", "Write the invalid rows here, with reasons.")
    ] = None
    since: Annotated[
        str | None, in_panel(_LOG, "--since", "TIME", "Keep rows from this date or time on.")
    ] = None
    until: Annotated[
        str | None,
        in_panel(_LOG, "--until", "TIME", "Keep rows to the end of this date, or before this time."),
    ] = None
    date_order: Annotated[
        choices.DateOrder | None, in_panel(_LOG, "--date-order", None, "How to read a date like 01/02/2024.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"available": pairs(self.available, "--available COLUMN=ITEM")}


@dataclass(frozen=True)
class SearchFlags(FlagGroup):
    together: Annotated[
        list[str] | None, in_panel(_SEARCH, "--together", "A,B", "Items known to share a nest. Repeatable.")
    ] = None
    apart: Annotated[
        list[str] | None,
        in_panel(_SEARCH, "--apart", "A,B", "Items known to be in different nests. Repeatable."),
    ] = None
    time_limit: Annotated[
        float | None,
        in_panel(_SEARCH, "--time-limit", "SECONDS", "Stop after this long, with the best nests so far."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"together": id_lists(self.together), "apart": id_lists(self.apart)}
