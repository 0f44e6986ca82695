"""Flags that several commands share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from choicekit.nests.methods import NestSettings

Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same input and seed give the same output.")]

_PANEL = "The likelihood search"


@dataclass(frozen=True)
class SearchFlags:
    together: Annotated[
        list[str] | None,
        typer.Option(
            "--together",
            metavar="A,B",
            help="Items known to share a nest. Repeatable.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    apart: Annotated[
        list[str] | None,
        typer.Option(
            "--apart",
            metavar="A,B",
            help="Items known to be in different nests. Repeatable.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    time_limit: Annotated[
        float | None,
        typer.Option(
            "--time-limit",
            metavar="SECONDS",
            help="Then return the best nests found so far.",
            rich_help_panel=_PANEL,
        ),
    ] = None

    @property
    def given(self) -> bool:
        return bool(self.together or self.apart or self.time_limit is not None)

    def settings(self, seed: int) -> "NestSettings":
        from choicekit.nests.methods import NestSettings
        from choicekit.tables.ids import parse_id_list

        together, apart = (
            [parse_id_list(text) for text in texts or ()] or None for texts in (self.together, self.apart)
        )
        return NestSettings(seed=seed, together=together, apart=apart, time_limit=self.time_limit)
