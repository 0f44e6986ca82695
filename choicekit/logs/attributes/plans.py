"""How to read one table with attributes, as its header and its first rows show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import polars as pl

from choicekit.errors import InputError, argument, did_you_mean, warn
from choicekit.logs.attributes.draft import Draft, Request
from choicekit.logs.factors import asked_slot
from choicekit.logs.layout import blank_flags, found_columns, looks_weighted, refuse_misread_groups
from choicekit.logs.rows import Cells
from choicekit.logs.shapes.base import Layout, Shape, Slots
from choicekit.periods import DAY, STORE
from choicekit.tables.chunks import ROW, SAMPLE_ROWS, Chunk, in_threads
from choicekit.tables.numbers import decimal_mark
from choicekit.tables.table import Table, fold
from choicekit.tables.times import date_order

Part = TypeVar("Part")

WEEK = "week"
_THREADS = 2  # each holds a chunk, beside all the rows that have been read
_YIELDING = ("count", "user", "time", "sampling_weight", "available")  # to an attribute of the same column
_OF_COUNT_FILES = ("design_effect", "bucket_counts", "user_bucket")


@dataclass(frozen=True)
class Plan:
    """An attribute is in one column, or in one for each item, or else in the design. A scenario may lack it."""

    table: Table
    source: int
    layout: Layout
    plain: Mapping[str, str]
    by_item: Mapping[str, Slots] = field(default_factory=dict)
    decimals: Mapping[str, str | None] = field(default_factory=dict)

    @property
    def wanted(self) -> list[str]:
        own = (slot for slots in self.by_item.values() for slot in slots.values())
        return list(dict.fromkeys([*self.layout.wanted.values(), *self.plain.values(), *own]))

    def parts(
        self, parse: Callable[[Cells], Part], broken: Callable[[int, pl.DataFrame], None]
    ) -> Iterator[tuple[Part, pl.Series, pl.Series | None]]:
        """What `parse` makes of each chunk, the numbers of its rows, and their flaws if any has one."""
        table, layout, wanted = self.table, self.layout, self.wanted

        def read(chunk: Chunk) -> tuple[pl.DataFrame | None, Part | None, pl.Series, pl.Series | None]:
            cells = Cells(table, chunk.frame.select(ROW, *wanted).collect(), layout.slots, layout.blank_flags)
            part = parse(cells) if len(cells.frame) else None
            may_be_blank = all(cells.frame[slot].has_nulls() for slot in wanted)
            if table.separator and (cells.flaws or may_be_blank):
                rows = table.without_filler(chunk.frame.collect())
                if len(rows) < len(cells.frame):
                    cells = replace(cells, frame=rows, flaws=[])
                    part = parse(cells) if len(rows) else None
            flaws = pl.select(pl.coalesce(cells.flaws)).to_series() if cells.flaws else None
            return chunk.broken, part, cells.frame[ROW].cast(pl.Int64) + chunk.start, flaws

        repeating = [layout.slots["item"]] if "item" in layout.slots and len(wanted) > 1 else []
        with table.reading():
            for lines, part, numbers, flaws in in_threads(read, table.chunks(wanted, repeating), _THREADS):
                if lines is not None:
                    broken(self.source, lines)
                if part is not None:
                    yield part, numbers, flaws


def first_rows(table: Table) -> pl.DataFrame | None:
    if (sample := table.sample()) is None:
        return None
    with table.reading():
        rows = sample.head(SAMPLE_ROWS).collect()
        # Finding filler takes every cell, and a full row that is no header shows at a glance.
        last = rows[f"c{len(table.rows.header) - 1}"]
        if last.dtype == pl.String and last.str.contains(r"^[0-9.]+$").fill_null(False).all():
            return rows
        return table.without_filler(rows)


def column_named(table: Table, name: str) -> str | None:
    """The slot of a column that the user names, such as an attribute."""
    return table.find(name.lower()) if name.lower() in table.columns else table.titled(name)


def plain_columns(table: Table, names: Sequence[str]) -> Slots:
    return {name: slot for name in names if (slot := column_named(table, name))}


def own_columns(table: Table, plain: Slots) -> Slots:
    """Ours, as far as no attribute has taken them."""
    found = found_columns(table)
    return {name: slot for name, slot in found.items() if name not in _YIELDING or slot not in plain.values()}


def no_attribute(table: Table, name: str, or_else: str = "") -> InputError:
    title = table.columns.get(name.lower()) or name
    return InputError(
        f"{table.name} has no column {title!r}{did_you_mean(title, table.header)}{or_else}. "
        f"{table.how_to_map(name)}"
    )


def make_plan(
    draft: Draft,
    table: Table,
    rows: pl.DataFrame,
    shape: Shape,
    own: Slots,
    plain: Slots,
    by_item: Mapping[str, Slots],
) -> Plan:
    """For the last of the draft's tables. `own` are the columns of its shape; those that any may have are added."""
    request, found = draft.request, own_columns(table, plain)
    slots = {name: found[name] for name in ("count", "user", "sampling_weight") if name in found} | own
    cluster = request.cluster and column_named(table, request.cluster)
    if cluster and cluster != found.get("user") and not is_dated(request.cluster, table):
        slots["cluster"] = cluster
    elif request.cluster and not cluster and not is_dated(request.cluster, table):
        raise no_attribute(table, request.cluster, f" for {argument('cluster')}")
    if "time" not in slots and (time := _time_slot(table, request, found, plain)):
        slots["time"] = time
    if lost := [name for name in _OF_COUNT_FILES if name in found and not request.is_scenario]:
        warn(
            f"{table.name}: {lost[0]!r} is not read with attributes, so intervals do not allow for repeat customers. "
            "Give the log with its users instead."
        )
    counted = [slots[name] for name in ("count", "sampling_weight", "visitors", "on_hand") if name in slots]
    decimal = next(filter(None, (decimal_mark(table, rows[slot], True) for slot in counted)), None)
    order = request.options.date_order or (
        date_order(rows[slots["time"]], table.name) if "time" in slots else None
    )
    layout = Layout(shape, slots, decimal, order, {}, blank_flags(shape, own, rows), False, None)
    refuse_misread_groups(table, layout, rows)
    if not request.is_scenario:
        factors = _factors(table, layout, request)
        layout = replace(layout, factors=factors, looks_weighted=looks_weighted(table, layout, rows))
    return studied(draft, Plan(table, len(draft.tables) - 1, layout, plain, by_item), rows)


def studied(draft: Draft, plan: Plan, rows: pl.DataFrame) -> Plan:
    """With the decimal mark of each attribute."""
    slots = {name: [slot] for name, slot in plan.plain.items()}
    slots |= {name: list(own.values()) for name, own in plan.by_item.items()}
    marks = {
        name: draft.attributes[name].study(plan.table, [rows[s] for s in own]) for name, own in slots.items()
    }
    return replace(plan, decimals=marks)


def is_dated(cluster: str | None, table: Table) -> bool:
    """Whether the clusters are the days or the weeks of the times, and not a column of their own."""
    if cluster is None:
        return False
    return fold(cluster) == "time" or (fold(cluster) in (DAY, WEEK) and not column_named(table, cluster))


def _time_slot(table: Table, request: Request, found: Slots, plain: Slots) -> str | None:
    options = request.options
    if request.is_scenario:
        return found.get("time") if DAY in request.levels and DAY not in plain else None
    by_day = DAY in (options.within or ()) and DAY not in map(fold, request.columns)
    if not (any(options.period) or by_day or is_dated(request.cluster, table)):
        return found.get("time") if options.by_day else None
    if (slot := table.slot("time")) in plain.values():
        title = table.titles[slot]
        raise InputError(
            f"{table.name}: {title!r} is an attribute, so it cannot also give the dates. Call the attribute by another "
            f"name, as in {argument('column', {'duration': title})} with {argument('attribute', 'duration')}, and "
            f"name the dates with {argument('column', {'time': 'YOURS'})}."
        )
    return slot


def _factors(table: Table, layout: Layout, request: Request) -> Slots:
    """The columns, but for the days, within whose levels the choices are compared."""
    within, attributes = request.options.within, {*map(fold, request.columns)}
    # A store may well be a cluster, or a part of a case, too.
    layout = replace(
        layout,
        slots={
            name: slot for name, slot in layout.slots.items() if name.split()[0] not in ("cluster", "part")
        },
    )
    factors = {
        name: asked_slot(table, layout, name) for name in within or () if name not in {DAY, *attributes}
    }
    store = table.find(STORE) if within != () else None
    taken = {*layout.slots.values(), *plain_columns(table, request.columns).values()}
    return {STORE: store} | factors if store and store not in taken else factors
