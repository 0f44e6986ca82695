"""The running totals of a log. Their size depends on the distinct assortments, not on the rows."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from choicekit import limits
from choicekit.counts import Counts
from choicekit.errors import InputError, name_some, warn
from choicekit.logs.assemble import assemble
from choicekit.logs.cases import whole_cases
from choicekit.logs.layout import Layout, find_layout
from choicekit.logs.menus import Menus, in_slices
from choicekit.logs.options import LogOptions
from choicekit.logs.shapes import first_position, read_shape
from choicekit.logs.sightings import Sightings
from choicekit.logs.summary import TOTALS, Pile, summaries
from choicekit.tables.faults import Faults, judge
from choicekit.tables.shelf import Scratch, Shelf
from choicekit.tables.table import Table, no_rows

_CASES_AT_ONCE = 100_000


class Tally:
    """Takes tables, or summaries of them made elsewhere, and gives `Counts`."""

    def __init__(
        self, options: LogOptions, scratch: Scratch = io.BytesIO, keep_rejects: bool = False
    ) -> None:
        self.options = options
        self.sources: list[tuple[Table, Layout | None]] = []
        self.rejects: defaultdict[int, list[pl.DataFrame]] = defaultdict(list)  # bad summaries, by source
        self._keep_rejects = keep_rejects
        self.faults = Faults()
        self._waiting: defaultdict[tuple[str, tuple[str, ...], tuple[str, ...]], Pile] = defaultdict(Pile)
        self._cases = Shelf("case", scratch)
        self._sightings = Sightings(options, scratch)
        self._first_positions: dict[tuple[str, ...], int | None] = {}  # by the wide shape's columns
        self._cells = Pile()
        self._menus = Menus()
        self._items: set[str] = set()
        self._arms: set[str] = set()

    def enrol(self, table: Table) -> int:
        """The table's number, under which it can then be read, here or elsewhere."""
        self.sources.append((table, find_layout(table, self.options)))
        return len(self.sources) - 1

    def read(self, source: int) -> None:
        table, layout = self.sources[source]
        if layout:
            for summary in summaries(table, layout, self.options, source, partial(self.add_broken, source)):
                self.add(summary, layout.shape, tuple(layout.items))

    def add_broken(self, source: int, lines: pl.DataFrame) -> None:
        self.faults.add(lines.with_columns(source=source, rows=1))

    def add(self, summary: pl.DataFrame, shape: str, items: tuple[str, ...]) -> None:
        """`items` are the wide shape's columns."""
        if summary.is_empty():
            return
        if shape == "cases":
            self._cases.put(summary)
            return
        kind = shape, items, tuple(summary.columns)
        self._waiting[kind].add(summary)
        if self._waiting[kind].is_full:
            self._interpret(shape, items, self._waiting.pop(kind).merged())

    def settle(self) -> None:
        """Judge all that has been added."""
        while self._waiting:
            (shape, items, _), pile = self._waiting.popitem()
            self._interpret(shape, items, pile.merged())
        for part in _batched(whole_cases(fragments) for fragments in self._cases.parts()):
            self._interpret("cases", (), part)
        self._cases = Shelf("case", io.BytesIO)

    def counts(self) -> Counts:
        self.settle()
        names = [table.name for table, _ in self.sources]
        if self.faults.rows:
            summary, examples = self.faults.describe(names)
            if self.options.on_invalid != "drop" or not self._cells.rows:
                cure = (
                    ", or leave these rows out with --on-invalid drop"
                    if self._cells.rows
                    else ": no row is valid"
                )
                raise InputError(f"{summary}:{examples}\nCorrect the log{cure}.")
            warn(f"dropped {summary}:{examples}")
        if not self._cells.rows:
            if any(self.options.period):
                raise InputError(
                    f"{name_some(names, 3)}: no row is in the period. Widen --since and --until."
                )
            raise no_rows(names)
        counts = assemble(self._cells.merged(), self._menus, self.options, names)
        self._warn_of_doubtful_columns(counts)
        return replace(counts, users=self._sightings.users(counts))

    def _warn_of_doubtful_columns(self, counts: Counts) -> None:
        guessed = {item for items in self._first_positions for item in items}
        sales = counts.chosen.sum(axis=0)
        unsold = [
            item for item, sold in zip(counts.items, sales, strict=False) if not sold and item in guessed
        ]
        if unsold and not (self.options.available or self.options.design):
            warn(
                f"the 0/1 columns {name_some(map(repr, unsold))} were read as items, though never chosen. "
                "If they are not items, name those that are with --available COLUMN=ITEM."
            )

    def _interpret(self, shape: str, items: tuple[str, ...], summary: pl.DataFrame) -> None:
        where = name_some((self.sources[source][0].name for source in summary["source"].unique().sort()), 3)
        options = self.options
        if shape == "wide":
            if self._first_positions.get(items) is None:
                self._first_positions[items] = first_position(items, summary, options, where)
            options = replace(options, first_position=self._first_positions[items])
        for part in in_slices(summary, hidden_bytes=8 * len(items) * len(summary)):
            self._count(shape, items, part, options, where)

    def _count(
        self, shape: str, items: tuple[str, ...], summary: pl.DataFrame, options: LogOptions, where: str
    ) -> None:
        frame, rules = read_shape(shape, items, summary, options)
        good, bad = judge(frame, rules)
        if len(bad):
            self.faults.add(bad, rules)
            if self._keep_rejects:
                for (source,), rows in bad.partition_by("source", as_dict=True).items():
                    self.rejects[source].append(rows.select(*summary.columns, "reason"))
        if good.is_empty():
            return
        good = self._menus.named(
            good.select("source", "name", "menu", "option", "day", "bucket", "user", *TOTALS)
        )
        self._sightings.add(good)
        self._items.update(good["option"].unique())
        self._arms.update(good["name"].unique() if shape == "totals" else ())
        assortments = max(len(self._menus.names), len(self._arms))
        limits.check_size(assortments, len((self._items | self._menus.items) - {""}), where)
        # Tables of totals keep their source, to see whether they agree on what an arm offered.
        source = pl.col("source") if shape == "totals" else pl.lit(None, pl.Int32).alias("source")
        self._cells.add(good.drop("user").with_columns(source))


def _batched(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    batch: list[pl.DataFrame] = []
    for frame in frames:
        batch.append(frame)
        if sum(map(len, batch)) > _CASES_AT_ONCE:
            yield pl.concat(batch)
            batch = []
    if batch:
        yield pl.concat(batch)


def count_log(tables: Iterable[Table], options: LogOptions | None = None) -> Counts:
    """Check and count the rows of some logs, of any shapes."""
    tally = Tally(options or LogOptions())
    for table in tables:
        tally.read(tally.enrol(table))
    return tally.counts()
