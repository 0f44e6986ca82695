"""The entry point."""

import atexit
import ctypes
import gc
import importlib
import sys
from typing import Annotated

import typer

from choicekit.api import STAGES
from choicekit.cli import commands
from choicekit.cli.help import PlainCommand, PlainGroup
from choicekit.cli.streams import guard_streams

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"choicekit {version('choicekit')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Find which items are close substitutes, fit choice models and predict any assortment.

    Data goes to -o FILE or stdout, as CSV or Parquet; - is stdin. Summaries go to stderr.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="choicekit",
        cls=PlainGroup,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for stage, names in STAGES.items():
        for name in names:
            function = getattr(importlib.import_module(f"{commands.__name__}.{name}"), name)
            app.command(name.replace("_", "-"), cls=PlainCommand, rich_help_panel=stage)(function)
    return app


def _keep_freed_memory() -> None:
    """glibc hands each freed block of a log back to the system. Getting it again takes up to a third of the reading."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def main() -> None:
    guard_streams()
    _keep_freed_memory()
    # Importing the numerical libraries makes many long-lived objects; rare collections start a quarter sooner.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)  # nor need they be examined on the way out
    build_app()(prog_name="choicekit")
