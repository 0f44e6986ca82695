"""The flags that say whom a model should answer for."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from choicekit.cli.flags import FlagGroup, pairs


@dataclass(frozen=True)
class ScopeFlags(FlagGroup):
    store: Annotated[
        str | None, typer.Option("--store", metavar="NAME", help="Answer for this store, not for the chain.")
    ] = None
    within: Annotated[
        list[str] | None,
        typer.Option("--within", metavar="COLUMN=VALUE", help="The same for a day or a segment. Repeatable."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"within": pairs(self.within, "--within COLUMN=VALUE")}
