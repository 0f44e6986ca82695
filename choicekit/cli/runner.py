"""Turns a plain function into a subcommand: shared flags in, warnings and errors out."""

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import typer

from choicekit.cli.console import complain
from choicekit.cli.help import tidied
from choicekit.errors import ChoicekitWarning, InputError, for_shell


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """A parameter annotated with a dataclass stands for that class's fields, so shared flags are declared once.

    A group that is a context manager is entered around the call.
    """
    groups: dict[str, tuple[type, list[str]]] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            members = [field for field in dataclasses.fields(group) if field.init]
            groups[name] = group, [field.name for field in members]
            parameters += [
                inspect.Parameter(
                    f"{name}_{f.name}", parameter.KEYWORD_ONLY, default=f.default, annotation=f.type
                )
                for f in members
            ]
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(function)
    def command(**arguments: Any) -> None:
        with _reported(), ExitStack() as stack:
            for name, (group, members) in groups.items():
                arguments[name] = group(**{member: arguments.pop(f"{name}_{member}") for member in members})
                if isinstance(arguments[name], AbstractContextManager):
                    stack.enter_context(arguments[name])
            function(**arguments)

    # The command's own flags come first in its help.
    parameters.sort(key=lambda parameter: parameter.name not in inspect.signature(function).parameters)
    parameters = [parameter.replace(annotation=tidied(parameter.annotation)) for parameter in parameters]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@contextmanager
def _reported() -> Iterator[None]:
    """Print each distinct warning once, and turn bad input into exit 2."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := for_shell(getattr(message, "message", str(message)))) not in seen:
            seen.add(text)
            complain("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ChoicekitWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            complain("error", for_shell(error.message))
            raise typer.Exit(2) from None
        except MemoryError:
            complain("error", "out of memory. Use fewer items or distinct assortments, or a larger machine.")
            raise typer.Exit(2) from None
        except BrokenPipeError:
            raise typer.Exit(0) from None
