"""What a command tells besides its result: sentences, small tables, and progress.

The shell passes a `Listener` that prints them as they come. Python gets them afterwards, in a `Result`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from choicekit.errors import name_some, plural

if TYPE_CHECKING:
    import polars as pl

    from choicekit.counts import Counts
    from choicekit.periods import Periods

Progress = Callable[[float], None]
Part = TypeVar("Part")

_NUMBER = re.compile(r"[-+]?[\d,.]+(e[-+]?\d+)?%?|")
_MOST_ROWS = 40
_NAMES_PER_CELL = 12


@dataclass(frozen=True)
class TextTable:
    """A table for a person to read. A long one is cut, and says so."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_out: int = 0

    @property
    def numeric(self) -> list[bool]:
        """The columns to set to the right."""
        return [all(map(_NUMBER.fullmatch, column)) for column in zip(*self.rows, strict=True)]

    @property
    def footer(self) -> list[str]:
        return [f"  ... and {plural(self.left_out, 'more row')}"] if self.left_out else []

    def lines(self) -> list[str]:
        rows, numeric = [self.headers, *self.rows], self.numeric
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        padded = (
            (
                cell.rjust(w) if right else cell.ljust(w)
                for cell, w, right in zip(row, widths, numeric, strict=True)
            )
            for row in rows
        )
        return [("  " + "  ".join(row)).rstrip() for row in padded] + self.footer


class Listener:
    """Follows a command while it runs. This one ignores all that it is told."""

    # Whether the result goes to stdout when no output is named. It then streams, and is not kept in memory.
    takes_stdout = False

    def say(self, text: str) -> None:
        """`text` may name arguments, in both their spellings."""

    def table(self, table: TextTable) -> None:
        pass

    def progress(self, label: str) -> AbstractContextManager[Progress]:
        """The command calls the value with the part that is done, from 0 to 1."""
        return nullcontext(lambda done: None)


class Details(Mapping[str, Any]):
    """Values by name. One that is given as a function is worked out when it is first read."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Any:
        if callable(self._values[name]):
            self._values[name] = self._values[name]()
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<details: {', '.join(self)}>"


class Summary:
    """A command writes its summary here."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self.lines: list[str] = []
        self.details: dict[str, Any] = {}
        self.finding = False

    def say(self, text: str) -> None:
        self.lines.append(text)
        self._listener.say(text)

    def record(self, **details: Any) -> None:
        """Keep the figures behind the sentences, for `Result.details`."""
        self.details |= details

    def rows(self, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Show a table whose figures are in the result or already recorded."""
        if rows:
            shown = [[cell.replace("\n", "\\n") for cell in row] for row in rows[:_MOST_ROWS]]
            table = TextTable(headers, shown, len(rows) - len(shown))
            self.lines += table.lines()
            self._listener.table(table)

    def table(self, name: str, frame: "pl.DataFrame", formats: Mapping[str, str]) -> None:
        """Record a frame and show it. `formats` has a format spec for each column of numbers."""
        self.details[name] = frame
        cells = [[_cell(row[title], formats.get(title, "")) for title in row] for row in frame.to_dicts()]
        self.rows(frame.columns, cells)

    def describe(self, counts: "Counts", verb: str = "Read") -> None:
        """Say how large a log is, and whether it has an outside option."""
        total = float(counts.chosen.sum())
        share = float(counts.chosen[:, -1].sum()) / total
        outside = (
            f"Outside option: yes, {share:.1%} chose nothing." if counts.outside else "No outside option."
        )
        if (periods := counts.periods) is not None and periods.origin != "customers":
            self.record(choices=total, items=counts.items, arms=counts.arms, outside_share=share)
            self.say(f"{verb} {_sales(counts, periods)}")
            return
        if periods is not None and periods.outside_share is not None:
            outside = f"It has only buyers, and {periods.outside_share:.0%} are said to choose nothing."
        sizes = f"{plural(len(counts.items), 'item')} in {plural(len(counts.arms), 'arm')}"
        self.record(choices=total, items=counts.items, arms=counts.arms, outside_share=share)
        self.say(f"{verb} {plural(total, 'choice')} among {sizes}. {outside}")
        if counts.buckets is None and counts.design_effect != 1:
            self.say(
                f"They tell as much as {plural(total / counts.design_effect, 'independent choice')} would."
            )

    def progress(self, label: str) -> AbstractContextManager[Progress]:
        return self._listener.progress(label)

    def tracked(self, label: str, parts: Iterable[Part], count: int) -> Iterator[Part]:
        """The same `count` parts, with progress if there are several."""
        with self.progress(label) if count > 1 else nullcontext(lambda done: None) as progress:
            for done, part in enumerate(parts, 1):
                yield part
                progress(done / count)


def _sales(counts: "Counts", periods: "Periods") -> str:
    units, none = counts.chosen[:, :-1].sum(), counts.chosen[:, -1].sum()
    span = " and ".join(
        plural(len(periods.factors[own].levels), own) for own in ("store", "day") if own in periods.factors
    )
    arms = plural(len(counts.arms), "observed assortment" if periods.origin == "stock" else "scheduled arm")
    rest = (
        f"{none / (units + none):.1%} of the visitors chose nothing."
        if none
        else "Non-buyers are not in the log."
    )
    return f"{plural(units, 'sale')} of {plural(len(counts.items), 'item')} over {span}, in {arms}. {rest}"


def _cell(value: Any, spec: str) -> str:
    if isinstance(value, list):
        return name_some(value, _NAMES_PER_CELL)
    return "" if value is None else format(value, spec)
