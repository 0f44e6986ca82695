"""Flags that several commands share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from choicekit.nests.methods import NestSettings

Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same input and seed give the same output.")]
Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes to use; all cores by default.")]


def _search_option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="The likelihood search")


@dataclass(frozen=True)
class SearchFlags:
    together: Annotated[
        list[str] | None, _search_option("--together", "A,B", "Items known to share a nest. Repeatable.")
    ] = None
    apart: Annotated[
        list[str] | None,
        _search_option("--apart", "A,B", "Items known to be in different nests. Repeatable."),
    ] = None
    time_limit: Annotated[
        float | None, _search_option("--time-limit", "SECONDS", "Then return the best nests found so far.")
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
