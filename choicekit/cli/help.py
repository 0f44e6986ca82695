"""Keeps the middle column of `--help` narrow, so that the text beside it has room."""

import copy
from typing import Annotated, Any, Literal, get_args, get_origin

_LONGEST_LIST = 16


def _choices(kind: Any) -> tuple[str, ...]:
    if get_origin(kind) is Literal:
        return get_args(kind)
    return tuple(choice for inner in get_args(kind) for choice in _choices(inner))


def tidied(annotation: Any) -> Any:
    """A switch shows no type, and a long list of choices moves into the text."""
    kind, declared = get_args(annotation)
    option, choices = copy.copy(declared), _choices(kind)
    if kind is bool:
        option.metavar = ""
    elif choices and option.metavar is None:
        option.metavar = "|".join(choices)
        if len(option.metavar) > _LONGEST_LIST:
            option.metavar, option.help = "NAME", f"{option.help} One of: {', '.join(choices)}."
    return Annotated[kind, option]
