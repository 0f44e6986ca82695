"""The running totals of a log. Their size depends on the distinct assortments, not on the rows."""

import io
from collections import defaultdict
from dataclasses import replace
from functools import partial

import polars as pl

from choicekit import limits
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.logs.assemble import assemble
from choicekit.logs.assortments import Assortments
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import TOTALS, Store, SummaryBuffer
from choicekit.logs.shapes import find_layout
from choicekit.logs.shapes.base import Layout, Shape
from choicekit.logs.spill import Scratch
from choicekit.logs.summary import summaries
from choicekit.logs.users import UsersByArm
from choicekit.tables.faults import Faults, judge
from choicekit.tables.table import Table, no_rows


class Tally:
    """Takes tables, or summaries of them made elsewhere, and gives `Counts`."""

    def __init__(self, options: LogOptions, scratch: Scratch = io.BytesIO, keep_rejects: bool = False):
        self.options, self._scratch, self._keep_rejects = options, scratch, keep_rejects
        self.sources: list[tuple[Table, Layout | None]] = []
        self.faults = Faults()
        self.rejects: defaultdict[int, list[pl.DataFrame]] = defaultdict(list)  # bad summaries, by source
        self._stores: dict[Shape, tuple[Shape, Store]] = {}  # with the first of equal shapes, which reads all
        self._valid = SummaryBuffer()
        self._assortments = Assortments()
        self._users = UsersByArm(options, scratch) if options.by_user else None
        self._items: set[str] = set()
        self._arms: set[str] = set()

    def enrol(self, table: Table) -> int:
        """Find a table's shape, and give the number under which it can then be read, here or elsewhere."""
        with table.reading():
            self.sources.append((table, find_layout(table, self.options)))
        return len(self.sources) - 1

    def read(self, source: int) -> None:
        table, layout = self.sources[source]
        if layout:
            for summary in summaries(table, layout, self.options, source, partial(self.add_broken, source)):
                self.add(layout.shape, summary)

    def add_broken(self, source: int, lines: pl.DataFrame) -> None:
        self.faults.add(lines.with_columns(source=source, rows=1))

    def add(self, shape: Shape, summary: pl.DataFrame) -> None:
        if summary.is_empty():
            return
        shape, store = self._stores.setdefault(shape, (shape, shape.store(self._scratch)))
        store.add(summary)
        if store.is_full:
            self._count(shape, store)

    def settle(self) -> None:
        """Judge all that has been added."""
        for shape, store in self._stores.values():
            self._count(shape, store)

    def counts(self) -> Counts:
        """The result, or an error that lists the invalid rows. It can be asked for only once."""
        self.settle()
        names, valid = [table.name for table, _ in self.sources], next(self._valid.parts(), None)
        if self.faults.rows:
            summary, examples = self.faults.describe(names)
            if valid is None or self.options.on_invalid != "drop":
                drop = f", or leave these rows out with {argument('on_invalid', 'drop')}"
                cure = ": no row is valid" if valid is None else drop
                raise InputError(f"{summary}:{examples}\nCorrect the log{cure}.")
            warn(f"dropped {summary}:{examples}")
        if valid is None and any(self.options.period):
            cure = f"Widen {argument('since')} and {argument('until')}."
            raise InputError(f"{name_some(names, 3)}: no row is in the period. {cure}")
        if valid is None:
            raise no_rows(names)
        counts = assemble(valid, self._assortments, self.options, names)
        for shape in self._stores:
            shape.warn(counts, self.options, name_some(names, 3))
        return replace(counts, users=self._users.users(counts)) if self._users else counts

    def _count(self, shape: Shape, store: Store) -> None:
        for summary in store.parts():
            where = name_some(
                (self.sources[source][0].name for source in summary["source"].unique().sort()), 3
            )
            for frame, rules in shape.read(summary, self.options, where):
                good, bad = judge(frame, rules)
                if len(bad):
                    self.faults.add(bad, rules)
                for (source,), rows in (
                    bad.partition_by("source", as_dict=True).items() if self._keep_rejects else ()
                ):
                    self.rejects[source].append(rows.select(*shape.identity(), "reason"))
                if len(good):
                    self._keep(good, shape, where)

    def _keep(self, rows: pl.DataFrame, shape: Shape, where: str) -> None:
        if "assortment" in rows:
            self._assortments.add(rows)
        if self._users:
            self._users.add(rows)
        self._items.update(rows["option"].unique())
        self._arms.update(rows["name"].unique() if shape.lists_unchosen else ())
        items = (self._items | self._assortments.items) - {""}
        limits.check_size(max(len(self._assortments.names), len(self._arms)), len(items), where)
        # The source is kept where it is needed to see whether the tables agree on what an arm offered.
        source = pl.col("source") if shape.lists_unchosen else pl.lit(None, pl.Int32).alias("source")
        self._valid.add(rows.select(source, "name", "option", "day", "bucket", *TOTALS))
