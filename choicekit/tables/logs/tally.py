"""The running totals of a log. Their size depends on the distinct assortments, not on the rows."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from choicekit import limits
from choicekit.counts import Counts
from choicekit.errors import InputError, name_some, warn
from choicekit.tables import ids
from choicekit.tables.faults import Faults, judge
from choicekit.tables.logs.assemble import assemble
from choicekit.tables.logs.layout import Layout, find_layout
from choicekit.tables.logs.options import LogOptions
from choicekit.tables.logs.shapes import read_shape
from choicekit.tables.logs.sightings import Sightings
from choicekit.tables.logs.summary import TOTALS, merge, summarise
from choicekit.tables.shelf import Scratch, Shelf
from choicekit.tables.table import ROW, Table, no_rows

_PILE_ROWS = 100_000


class Pile:
    """Summaries, merged whenever they have doubled."""

    def __init__(self) -> None:
        self._frames: list[pl.DataFrame] = []
        self.rows = self._merged_rows = 0

    def add(self, frame: pl.DataFrame) -> None:
        self._frames.append(frame)
        self.rows += len(frame)
        if self.rows > 2 * self._merged_rows + _PILE_ROWS // 4:
            self.merged()

    def merged(self) -> pl.DataFrame:
        self._frames = [merge(self._frames)]
        self.rows = self._merged_rows = len(self._frames[0])
        return self._frames[0]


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
        self._sightings = Sightings(scratch)
        self._cells = Pile()

    def read(self, table: Table) -> None:
        source, layout = len(self.sources), None
        self.sources.append((table, None))
        for chunk in table.chunks():
            self.add_broken(chunk.broken, source)
            with table.reading():
                layout = layout or find_layout(table, chunk.frame, self.options)
                summary = summarise(table, chunk, layout, self.options, source)
            self.sources[source] = table, layout
            self.add(summary, layout)

    def add_broken(self, lines: pl.DataFrame | None, source: int) -> None:
        if lines is not None:
            self.faults.add(lines.with_columns(source=source, rows=1))

    def add(self, summary: pl.DataFrame, layout: Layout) -> None:
        if summary.is_empty():
            return
        if layout.shape == "cases":
            self._cases.put(summary)
            return
        kind = layout.shape, tuple(layout.items), tuple(summary.columns)
        self._waiting[kind].add(summary)
        # Whether the wide shape counts from 0 or 1 is judged on all its rows at once.
        if self._waiting[kind].rows > _PILE_ROWS and layout.shape != "wide":
            self._interpret(layout.shape, (), self._waiting.pop(kind).merged())

    def settle(self) -> None:
        """Judge all that has been added."""
        while self._waiting:
            (shape, items, _), pile = self._waiting.popitem()
            self._interpret(shape, items, pile.merged())
        for part in _batched(_whole_cases(fragments) for fragments in self._cases.parts()):
            self._interpret("cases", (), part)
        self._cases = Shelf("case", io.BytesIO)

    def counts(self) -> Counts:
        self.settle()
        names = [table.name for table, _ in self.sources]
        if self.faults.rows:
            summary, examples = self.faults.describe(names)
            if self.options.on_invalid != "drop" or not self._cells.rows:
                cure = (
                    "No valid row is left."
                    if not self._cells.rows
                    else "Or go on without: --on-invalid drop."
                )
                raise InputError(f"{summary}:{examples}\nCorrect the log. {cure}")
            warn(f"dropped {summary}:{examples}")
        if not self._cells.rows:
            if any(self.options.period):
                raise InputError(
                    f"{name_some(names, 3)}: no row is in the period. Widen --since and --until."
                )
            raise no_rows(names)
        counts = assemble(self._cells.merged(), self.options, names)
        return replace(counts, users=self._sightings.users(counts, self.options))

    def _interpret(self, shape: str, items: tuple[str, ...], summary: pl.DataFrame) -> None:
        where = name_some((self.sources[source][0].name for source in summary["source"].unique().sort()), 3)
        frame, rules = read_shape(shape, items, summary, self.options, where)
        good, bad = judge(frame, rules)
        if len(bad):
            self.faults.add(bad, rules)
            if self._keep_rejects:
                for (source,), rows in bad.partition_by("source", as_dict=True).items():
                    self.rejects[source].append(rows.select(*summary.columns, "reason"))
        if good.is_empty():
            return
        self._sightings.add(good)
        # Tables of totals keep their source, to see whether they agree on what an arm offered.
        source = pl.col("source") if shape == "totals" else pl.lit(None, pl.Int32).alias("source")
        self._cells.add(good.select(source, "name", "menu", "option", "day", "bucket", *TOTALS))
        if self._cells.rows > limits.ASSORTMENTS.most:
            limits.ASSORTMENTS.check(good["menu"].n_unique(), where)


def _whole_cases(fragments: pl.DataFrame) -> pl.DataFrame:
    """A case id may be spread over files, or be used again in each. It is spread if it has one choice in all."""
    if fragments["case"].is_unique().all():
        return fragments.with_columns(pl.col("choices") * pl.col("case").is_not_null())
    choices = pl.col("choices")
    home = pl.when(choices.sum().over("case") > 1).then("source").alias("home")
    ordered = fragments.with_columns(home).sort("choices", "source", ROW, descending=[True, False, False])
    whole = ordered.group_by("case", "home").agg(
        pl.col("source", "choice", "day", "bucket", "user", "count", "fine", "effect").first(),
        pl.col(ROW).filter(pl.col("source") == pl.col("source").first()).min(),
        pl.col("rows", "choices").sum(),
        pl.col("flaw").max(),
        pl.col("offered").str.join(ids.JOINER),
    )
    return whole.select(fragments.columns).with_columns(choices * pl.col("case").is_not_null())


def _batched(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    batch: list[pl.DataFrame] = []
    for frame in frames:
        batch.append(frame)
        if sum(map(len, batch)) > _PILE_ROWS // 2:
            yield pl.concat(batch)
            batch = []
    if batch:
        yield pl.concat(batch)


def count_log(tables: Iterable[Table], options: LogOptions | None = None) -> Counts:
    """Check and count the rows of some logs, of any shapes."""
    tally = Tally(options or LogOptions())
    for table in tables:
        tally.read(table)
    return tally.counts()
