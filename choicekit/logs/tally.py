"""The running totals of a log. Their size depends on the distinct assortments, not on the rows."""

import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from choicekit import limits
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.logs.assemble import assemble
from choicekit.logs.assortments import Assortments
from choicekit.logs.cautions import about_reading
from choicekit.logs.clusters import by_bucket, without_giants
from choicekit.logs.copies import Copies
from choicekit.logs.held import PLACE, HeldTotals
from choicekit.logs.layout import find_layout
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import KEPT, Store, SummaryBuffer, factor_columns, grouped
from choicekit.logs.sales.assemble import sales_counts
from choicekit.logs.sales.ledger import Ledger
from choicekit.logs.sales.shop import Shop
from choicekit.logs.shapes.base import Layout, Shape
from choicekit.logs.shapes.sales import Sales, refuse_mixed
from choicekit.logs.spill import Scratch
from choicekit.logs.strata import Strata
from choicekit.logs.summary import summaries
from choicekit.logs.users import UsersByArm
from choicekit.logs.versions import UnheldTotals
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import Faults, Rule, judge
from choicekit.tables.table import Table, no_rows

_FEW_IF_CURABLE = 0.02


def report_faults(faults: Faults, names: Sequence[str], valid_rows: int, options: LogOptions) -> None:
    """Refuse a log for its invalid rows, or warn that they were dropped. One without a valid row is refused."""
    if invalid := faults.rows.total():
        summary, examples = faults.describe(names)
        if not valid_rows or options.on_invalid != "drop":
            # So many invalid rows show a misreading, and what is left would not stand for the log.
            many = invalid > valid_rows * (_FEW_IF_CURABLE if faults.has_cure else 1)
            cure = "" if many else f", or leave these rows out with {argument('on_invalid', 'drop')}"
            raise InputError(
                f"{summary}:{examples}\nCorrect the log{cure if valid_rows else ': no row is valid'}."
            )
        warn(f"dropped {summary}:{examples}")
    if not valid_rows and any(options.period):
        cure = f"Widen {argument('since')} and {argument('until')}."
        raise InputError(f"{name_some(names, 3)}: no row is in the period. {cure}")
    if not valid_rows:
        raise no_rows(names)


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
        self._valid_rows = 0
        self._copies = Copies()
        self._held: HeldTotals | None = HeldTotals()
        self._doubted: list[tuple[pl.DataFrame, Sequence[Rule], Shape]] = []  # the held rows that are invalid
        self._unheld = UnheldTotals()
        self._strata = Strata(options)
        self._ledger = Ledger()
        self.notes: list[str] = []  # what was done with the ordinary oddities of sales

    def enrol(self, table: Table) -> int:
        """Find a table's shape, and give the number under which it can then be read, here or elsewhere."""
        with table.reading():
            layout = find_layout(table, self.options)
        first = next(((other, own) for other, own in self.sources if own), None)
        if layout and first:
            refuse_mixed(*first, table, layout)
        self._strata.asked.update((layout and layout.within) or ())
        self.sources.append((table, layout))
        return len(self.sources) - 1

    def read(self, source: int) -> None:
        table, layout = self.sources[source]
        if layout:
            broken = partial(self.add_broken, source)
            for summary in summaries(
                table,
                layout,
                self.options,
                source,
                broken,
                lambda: self._held is not None,
                self._strata.wants,
            ):
                self.add(layout.shape, summary)

    def add_broken(self, source: int, lines: pl.DataFrame) -> None:
        self.faults.add(lines.with_columns(source=source, rows=1))
        if self._held and self._may_be_totals(source):
            self._held.add_broken(source, lines["text"])

    def add(self, shape: Shape, summary: pl.DataFrame) -> None:
        if summary.is_empty():
            return
        if isinstance(shape, Sales):
            self._add_sales(shape, summary)
            return
        shape, store = self._stores.setdefault(shape, (shape, shape.store(self._scratch)))
        store.add(summary)
        if store.is_full:
            self._count(shape, store)

    def settle(self) -> None:
        """Judge all that has been added."""
        for shape in self._shapes:
            self._count(*self._stores[shape])
        self._release()

    def counts(self, shop: Shop | None = None) -> Counts:
        """The result, or an error that lists the invalid rows. It can be asked for only once.

        `shop` has the tables that go with a log of sales.
        """
        self.settle()
        names, valid = self._names, next(self._valid.parts(), None)
        report_faults(self.faults, names, self._valid_rows, self.options)
        where = name_some(names, 3)
        layouts = [(table.name, layout) for table, layout in self.sources if layout]
        if valid is None:
            counts = sales_counts(self._ledger, shop or Shop(), layouts, self.options, self.notes.append)
            counts = replace(counts, copies=self._ledger.copies.found([table for table, _ in self.sources]))
            about_reading(counts, layouts, self.options)
            return counts
        suspects = [user for _, layout in layouts for user in layout.commonest_users]
        valid, crowds = without_giants(valid, suspects, where)
        counts, finer = assemble(valid, self._strata.cells(valid), self._assortments, self.options, names)
        counts = self._strata.with_periods(counts, finer, layouts)
        counts = replace(counts, copies=self._copies.found([table for table, _ in self.sources]))
        self._unheld.refuse_doubts(counts, where)
        for shape in self._shapes:
            shape.warn(counts, self.options, where)
        about_reading(counts, layouts, self.options)
        return replace(counts, users=self._users.users(counts, crowds)) if self._users else counts

    @property
    def _names(self) -> list[str]:
        return [table.name for table, _ in self.sources]

    @property
    def _shapes(self) -> list[Shape]:
        """Those that have rows, in the order of the files, whichever came first."""
        shapes = (layout.shape for _, layout in self.sources if layout)
        return [shape for shape in dict.fromkeys([*shapes, *self._stores]) if shape in self._stores]

    def _may_be_totals(self, source: int) -> bool:
        return (layout := self.sources[source][1]) is not None and layout.parting is not None

    def _add_sales(self, shape: Sales, rows: pl.DataFrame) -> None:
        for good, rules in shape.read(rows, self.options, ""):
            if rules:
                good, bad = judge(good, rules)
                self._reject(bad, rules, shape)
            self._valid_rows += self._ledger.add(good, name_some(self._names, 3))

    def _count(self, shape: Shape, store: Store) -> None:
        for summary in store.parts():
            sources = summary["source"].unique().sort()
            where = name_some((self.sources[source][0].name for source in sources), 3)
            totals = pl.col("source").is_in([source for source in sources if self._may_be_totals(source)])
            for frame, rules in shape.read(summary, self.options, where):
                good, bad = judge(frame, rules)
                if "is_echo" in frame:
                    self._strata.add(good.filter("is_echo"))
                    good, bad = (own.filter(pl.col("is_echo").ne_missing(True)) for own in (good, bad))
                self._copies.add(good)
                if self._held and frame.select(totals.any()).item():
                    self._check_size(good, shape.lists_unchosen, where)
                    self._held.add(good.filter(totals), valid=True)
                    self._held.add(bad.filter(totals), valid=False)
                    self._doubted.append((bad.filter(totals), rules, shape))
                    good, bad = good.filter(~totals), bad.filter(~totals)
                self._reject(bad, rules, shape)
                self._keep(good.with_columns(compared=shape.lists_unchosen), where)
                if self._held and self._held.is_full:
                    self._overflow()

    def _release(self) -> None:
        """Judge the rows that were held."""
        if self._held and self._held.frames:
            settled = self._held.settled(self.options, self._names, self._assortments)
            self._held = HeldTotals()
            for bad, rules, shape in self._doubted:
                self._reject(bad.join(settled.sums, on=PLACE, how="anti"), rules, shape)
            self._doubted.clear()
            self._reject(settled.dropped, (), None)
            self._keep(settled.valid, name_some(self._names, 3))

    def _overflow(self) -> None:
        """Too many rows to hold: from now on each is judged alone."""
        assert self._held is not None
        held, self._held = self._held, None
        for bad, rules, shape in self._doubted:
            self._reject(bad, rules, shape)
        for listed in held.assortments.frames:
            self._assortments.add(listed)
        while held.frames:
            rows = held.frames.pop()
            self._keep(
                rows.filter("valid").with_columns(compared="available" in rows), name_some(self._names, 3)
            )

    def _reject(self, bad: pl.DataFrame, rules: Sequence[Rule], shape: Shape | None) -> None:
        """Without a shape, the rows are known by their numbers."""
        if bad.is_empty():
            return
        self.faults.add(bad, rules)
        if self._held is None and shape and shape.lists_unchosen and self.options.on_invalid == "drop":
            self._unheld.add_dropped(bad)
        if not self._keep_rejects:
            return
        known_by = [*(shape.identity() if shape else [ROW]), "reason"]
        for (source,), rows in bad.partition_by("source", as_dict=True).items():
            self.rejects[source].append(rows.select(known_by))
        # The rows of a case that is spread may be in any file.
        if "spread" in bad and len(spread := bad.filter("spread").select(known_by)):
            for source, (_, layout) in enumerate(self.sources):
                self.rejects[source] += [spread] if layout and layout.shape == shape else []

    def _keep(self, rows: pl.DataFrame, where: str) -> None:
        """A row is `compared` if its table lists what its arm offered, and must agree on that with other tables."""
        if "available" in rows and not rows["available"].all():
            rows = self._unheld.available(rows)
        if rows.is_empty():
            return
        if "assortment" in rows:
            self._assortments.add(rows)
        if self._users:
            self._users.add(rows)
        self._check_size(rows, rows["compared"].any(), where)
        self._valid_rows += int(rows["rows"].sum())
        factors = factor_columns(rows)
        rows = rows.with_columns(source=pl.when("compared").then("source")).select(
            n for n in (*KEPT, *factors, "is_echo") if n in rows
        )
        rows = by_bucket(rows) if "bucket_counts" in rows else rows
        self._strata.add(rows.filter(pl.col("is_echo").is_null()) if "is_echo" in rows else rows)
        self._valid.add(grouped(rows.drop(*factors, "is_echo", strict=False)) if factors else rows)

    def _check_size(self, rows: pl.DataFrame, names_arms: bool, where: str) -> None:
        self._items.update(rows["option"].unique())
        self._arms.update(rows["name"].unique() if names_arms else ())
        items = (self._items | self._assortments.items) - {""}
        limits.check_size(max(len(self._assortments.names), len(self._arms)), len(items), where)
