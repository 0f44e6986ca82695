"""Help without Python's type names, and with a narrow middle column, so that the text beside it has room."""

import copy
import inspect
from typing import Annotated, Any, get_args, get_origin

import typer.core
import typer.models

from choicekit.api.choices import choices_in

_LONGEST_LIST = 16


def with_metavar(annotation: Any) -> Any:
    """A flag shows its choices; a long list of them moves into the text."""
    kind, declared = get_args(annotation)
    option, choices = copy.copy(declared), choices_in(kind)
    if choices and option.metavar is None:
        option.metavar = "|".join(choices)
        if len(option.metavar) > _LONGEST_LIST:
            option.metavar, option.help = "NAME", f"{option.help} One of: {', '.join(choices)}."
    # typer cannot check a list of choices, so the function that it calls does.
    if choices and any(get_origin(inner) is list for inner in get_args(kind)):
        kind, option.autocompletion = list[str] | None, lambda: choices
    return Annotated[kind, option]


def unwrapped(docstring: str | None) -> str:
    """Each paragraph on one line, for the terminal to wrap."""
    return "\n\n".join(
        paragraph.replace("\n", " ") for paragraph in inspect.cleandoc(docstring or "").split("\n\n")
    )


def _hide_types(command: Any, ctx: Any) -> None:
    """typer has no setting for this."""
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type = lambda ctx: None


class PlainCommand(typer.core.TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self, ctx)
        super().format_help(ctx, formatter)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """`LOG...`, where typer would write `{LOG}...`."""
        return [piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)]


class PlainGroup(typer.core.TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self, ctx)
        super().format_help(ctx, formatter)
