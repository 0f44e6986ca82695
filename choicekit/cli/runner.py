"""Turns a plain function into a subcommand: the shared flags go in, and an exit code comes out."""

import dataclasses
import functools
import inspect
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ParamSpec

import typer

from choicekit import api
from choicekit.cli.console import Console, complain
from choicekit.cli.flags import FileFlags, FlagGroup
from choicekit.cli.help import unwrapped, with_metavar

P = ParamSpec("P")

_Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


@dataclasses.dataclass(frozen=True)
class Shell:
    """What a subcommand is given beside its own flags."""

    console: Console
    shared: dict[str, Any]

    def run(self, function: Callable[P, object], *args: P.args, **kwargs: P.kwargs) -> None:
        """Call a function of `api` with these arguments and the shared ones."""
        if api.execute(function, self.console, args, kwargs | self.shared).finding:
            raise typer.Exit(1)


def subcommand(*groups: type[FlagGroup]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The function takes a `Shell` and then its own flags. It gets those of `groups`, of files, and `--quiet`."""
    members = {group: list(inspect.signature(group).parameters.values()) for group in (*groups, FileFlags)}

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(function)
        def command(quiet: bool, **flags: Any) -> None:
            console, shared = Console(quiet), dict[str, Any]()
            with _exit_codes(), _tidy_termination(), console.listening():
                for group, fields in members.items():
                    shared |= group(**{field.name: flags.pop(field.name) for field in fields}).arguments()
                function(Shell(console, shared), **flags)

        _, *own = inspect.signature(function).parameters.values()
        own.append(inspect.Parameter("quiet", _KEYWORD, default=False, annotation=_Quiet))
        parameters = [
            parameter.replace(kind=_KEYWORD, annotation=with_metavar(parameter.annotation))
            for parameter in (*own, *(field for fields in members.values() for field in fields))
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__doc__ = unwrapped(function.__doc__)
        return command

    return decorate


@contextmanager
def _exit_codes() -> Iterator[None]:
    try:
        yield
    except api.InputError as error:
        complain("error", error.message)
        raise typer.Exit(2) from None
    except MemoryError:
        complain("error", "out of memory. Use fewer items or distinct assortments, or a larger machine.")
        raise typer.Exit(2) from None
    except BrokenPipeError:  # not an output's, which is no error; typer would exit with the 1 of a finding
        complain("error", "a process that this command works with has ended. Run the command again.")
        raise typer.Exit(2) from None


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """On SIGTERM, leave by an exception, so that drafts and scratch files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
