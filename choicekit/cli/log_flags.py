"""The flags of every command that reads a choice log."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from choicekit.errors import InputError

if TYPE_CHECKING:
    from choicekit.designs.base import Design
    from choicekit.logs import LogOptions

LogFiles = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG", help="Choice logs of any shape: files, globs, folders, URLs or - for stdin."
    ),
]


def _option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Reading the log", **more)


@dataclass(frozen=True)
class LogFlags:
    design: Annotated[str | None, _option("--design", "What each arm offered: arm,item.", "FILE")] = None
    shape: Annotated[
        Literal["arm", "offered", "wide", "long"] | None,
        _option("--shape", "The log's shape, where its columns leave a doubt."),
    ] = None
    available: Annotated[
        list[str] | None,
        _option(
            "--available", "A wide log's 0/1 column for an item. Repeat it for each, in order.", "COLUMN=ITEM"
        ),
    ] = None
    first_position: Annotated[
        int | None,
        _option("--first-position", "Whether a wide log's choice counts from 0 or 1.", "0|1", min=0, max=1),
    ] = None
    outside_label: Annotated[
        str | None, _option("--outside-label", "Another spelling of choosing nothing, such as NULL.", "TEXT")
    ] = None
    no_outside: Annotated[bool, _option("--no-outside", "Drop the customers who chose nothing.")] = False
    control: Annotated[
        str | None, _option("--control", "The control, if not the arm that offers every item.", "ARM")
    ] = None
    on_invalid: Annotated[
        Literal["error", "drop"],
        _option("--on-invalid", "Stop at invalid rows, or drop them and say how many."),
    ] = "error"
    rejects: Annotated[
        str | None, _option("--rejects", "Write the invalid rows here, with reasons.", "FILE")
    ] = None
    since: Annotated[str | None, _option("--since", "Keep rows from this date or time on.", "TIME")] = None
    until: Annotated[
        str | None, _option("--until", "Keep rows to the end of this date, or before this time.", "TIME")
    ] = None
    date_order: Annotated[
        Literal["day-first", "month-first"] | None,
        _option("--date-order", "How to read a date like 01/02/2024."),
    ] = None

    def options(self, design: "Design | None") -> "LogOptions":
        from choicekit.logs import LogOptions

        same = {
            name: value
            for name, value in vars(self).items()
            if name not in ("design", "available", "rejects")
        }
        return LogOptions(
            design=design, available=pairs(self.available or (), "--available COLUMN=ITEM"), **same
        )


def pairs(texts: Iterable[str], usage: str) -> dict[str, str]:
    """The values of a repeated flag such as `--column choice=sku`."""
    result: dict[str, str] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"cannot read {text!r}. Write it as {usage}.")
        if result.setdefault(key, value) != value:
            raise InputError(f"{usage.split()[0]} gives {key!r} twice. Keep one.")
    return result
