"""Everything said on stderr: rich on a terminal, plain in a pipe, and users' text always inert."""

import logging
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from choicekit.api import ChoicekitWarning, for_shell
from choicekit.api.summary import Listener, Progress, TextTable

if TYPE_CHECKING:
    import rich.console

# Control codes but the newline, and the marks that reorder text.
_ACTIVE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECONDS_BETWEEN_LINES = 15


def inert(text: str) -> str:
    return _ACTIVE.sub(lambda match: ascii(match.group())[1:-1], text)


def _terminal() -> "rich.console.Console | None":
    if not sys.stderr.isatty():
        return None
    import rich.console

    return rich.console.Console(stderr=True, markup=False, highlight=False, emoji=False)


def complain(level: str, message: str) -> None:
    """A `warning` or an `error`; `--quiet` hides neither."""
    text = inert(for_shell(message))
    if terminal := _terminal():
        terminal.print(f"{level}: ", style="bold red" if level == "error" else "bold yellow", end="")
        terminal.print(text, soft_wrap=True)
    else:
        sys.stderr.write(f"{level}: {text}\n")


class Console(Listener):
    """Prints the summary of a command as it comes."""

    takes_stdout = True

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Print each distinct warning once, and the notices with which the library explains a long wait."""
        seen: set[str] = set()

        def show(message: Warning | str, *_: object, **__: object) -> None:
            text = message.message if isinstance(message, ChoicekitWarning) else str(message)
            if text not in seen:
                seen.add(text)
                complain("warning", text)

        logger = logging.getLogger("choicekit")
        logger.setLevel(logging.INFO)
        logger.handlers = [logging.NullHandler() if self.quiet else logging.StreamHandler(sys.stderr)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", ChoicekitWarning)
                warnings.showwarning = show
                yield
        finally:
            logger.handlers = []

    def say(self, text: str) -> None:
        if not self.quiet:
            sys.stderr.write(inert(for_shell(text)) + "\n")

    def table(self, table: TextTable) -> None:
        if self.quiet:
            return
        table = replace(table, rows=[[inert(cell) for cell in row] for row in table.rows])
        if terminal := _terminal():
            from rich import box
            from rich.table import Table

            drawn = Table(box=box.SIMPLE_HEAD, header_style="bold cyan")
            for header, right in zip(table.headers, table.numeric, strict=True):
                drawn.add_column(inert(header), justify="right" if right else "left", overflow="fold")
            for row in table.rows:
                drawn.add_row(*row)
            terminal.print(drawn)
        for line in table.footer if terminal else table.lines():
            self.say(line)

    @contextmanager
    def progress(self, label: str) -> Iterator[Progress]:
        """A bar on a terminal, and elsewhere a rare line."""
        terminal = None if self.quiet else _terminal()
        if terminal is None:
            last = time.monotonic()

            def tell(done: float) -> None:
                nonlocal last
                if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
                    last = time.monotonic()
                    self.say(f"{label}: {done:.0%}")

            yield tell
            return
        import rich.progress

        with rich.progress.Progress(console=terminal, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda done: bar.update(task, completed=done)
