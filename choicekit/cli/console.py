"""Everything said on stderr: rich on a terminal, plain in a pipe, and users' text always inert."""

import logging
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from choicekit.errors import plural

if TYPE_CHECKING:
    import rich.console

    from choicekit.counts import Counts

# Control codes but the newline, and the marks that reorder text.
_ACTIVE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+]?[\d,.]+(e[-+]?\d+)?%?|")
_MAX_TABLE_ROWS = 40
_SECONDS_BETWEEN_LINES = 15

Part = TypeVar("Part")


def inert(text: str) -> str:
    return _ACTIVE.sub(lambda match: ascii(match.group())[1:-1], text)


def _terminal() -> "rich.console.Console | None":
    if not sys.stderr.isatty():
        return None
    import rich.console

    return rich.console.Console(stderr=True, markup=False, highlight=False, emoji=False)


def complain(level: str, message: str) -> None:
    """A `warning` or an `error`; `--quiet` hides neither."""
    if terminal := _terminal():
        terminal.print(f"{level}: ", style="bold red" if level == "error" else "bold yellow", end="")
        terminal.print(inert(message), soft_wrap=True)
    else:
        sys.stderr.write(f"{level}: {inert(message)}\n")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        sys.stderr.write(record.getMessage() + "\n")


@dataclass(frozen=True)
class Console:
    """The summary of a command."""

    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False

    def __enter__(self) -> None:
        """The library explains a long wait through `logging`."""
        logger = logging.getLogger("choicekit")
        logger.setLevel(logging.INFO)
        logger.handlers = [logging.NullHandler() if self.quiet else _Notices()]

    def __exit__(self, *_: object) -> None:
        logging.getLogger("choicekit").handlers = []

    def say(self, text: str) -> None:
        if not self.quiet:
            sys.stderr.write(inert(text) + "\n")

    def table(self, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Columns of numbers are set to the right. A long table is cut, and says so."""
        if self.quiet or not rows:
            return
        cells = [[inert(cell).replace("\n", "\\n") for cell in row] for row in rows[:_MAX_TABLE_ROWS]]
        numeric = [all(_NUMBER.fullmatch(cell) for cell in column) for column in zip(*cells, strict=True)]
        if terminal := _terminal():
            from rich import box
            from rich.table import Table

            table = Table(box=box.SIMPLE_HEAD, header_style="bold cyan")
            for header, right in zip(headers, numeric, strict=True):
                table.add_column(inert(header), justify="right" if right else "left", overflow="fold")
            for row in cells:
                table.add_row(*row)
            terminal.print(table)
        else:
            lines = [list(headers), *cells]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            for line in lines:
                padded = (
                    c.rjust(w) if r else c.ljust(w) for c, w, r in zip(line, widths, numeric, strict=True)
                )
                self.say(("  " + "  ".join(padded)).rstrip())
        if len(rows) > len(cells):
            self.say(f"  ... and {plural(len(rows) - len(cells), 'more row')}")

    def describe(self, counts: "Counts", verb: str = "Read") -> None:
        """What was read, and whether it has an outside option."""
        total = counts.chosen.sum()
        outside = (
            f"Outside option: yes, {counts.chosen[:, -1].sum() / total:.1%} chose nothing."
            if counts.outside
            else "No outside option."
        )
        sizes = f"{plural(len(counts.items), 'item')} in {plural(len(counts.arms), 'arm')}"
        self.say(f"{verb} {plural(total, 'choice')} among {sizes}. {outside}")

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """Moved by calling the value with the part done, from 0 to 1: a bar on a terminal, else a rare line."""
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
        from rich.progress import Progress

        with Progress(console=terminal, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda done: bar.update(task, completed=done)

    def tracked(self, label: str, parts: Iterable[Part], count: int) -> Iterator[Part]:
        """The same `count` parts, with progress if there are several."""
        with self.progress(label) if count > 1 else nullcontext(lambda done: None) as progress:
            for done, part in enumerate(parts, 1):
                yield part
                progress(done / count)
