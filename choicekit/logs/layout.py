"""How to read one table, as its header and its first rows show."""

from dataclasses import replace

import polars as pl

from choicekit.errors import InputError, argument, did_you_mean, warn
from choicekit.logs.factors import with_factors
from choicekit.logs.options import LogOptions
from choicekit.logs.sales.rows import dated_layout
from choicekit.logs.shapes import LOG_COLUMNS, SHAPES
from choicekit.logs.shapes.arm import Arm
from choicekit.logs.shapes.base import OPTIONAL_COLUMNS, Layout, Shape, Slots
from choicekit.logs.shapes.sales import Sales
from choicekit.logs.shapes.wide import Wide, says_what_was_shown
from choicekit.periods import DAY
from choicekit.tables import ids, placeholders, users
from choicekit.tables.chunks import SAMPLE_ROWS
from choicekit.tables.faults import refuse_merged_cells
from choicekit.tables.numbers import decimal_mark, parse_flags, parse_numbers
from choicekit.tables.table import Table, fold
from choicekit.tables.times import date_order

_MOST_PARTING_COLUMNS = 24
_MEASURES = ("count", "sampling_weight", "design_effect", "bucket_counts")
_ONCE_EACH = 0.9  # of the rows of a table of totals, those that no other row repeats
_LARGE_WEIGHT = 20


def find_layout(table: Table, options: LogOptions) -> Layout | None:
    """None if the table has no rows."""
    stated = options.shape or ("wide" if options.available else None)
    if not (candidates := [shape for shape in SHAPES if stated in (None, shape.name)]):
        raise InputError(
            f"{argument('shape')} must be one of {sorted({s.name for s in SHAPES})}, not {stated!r}."
        )
    if (sample := table.sample()) is None:
        return None
    found = found_columns(table)
    kind = next((shape for shape in candidates if shape.fits(table, found, options)), None)
    if kind is None and not stated:
        raise not_a_log(table)
    first = sample.head(SAMPLE_ROWS).collect()
    rows = table.without_filler(first)
    if kind is Arm and options.design and not stated and says_what_was_shown(table, rows, options.design):
        kind = Wide
    shape, own = (kind or candidates[-1]).locate(table, found, rows, options)
    if isinstance(shape, Sales):
        return with_factors(table, dated_layout(table, shape, own, options), rows, options, by_day=True)
    if options.visits:
        raise InputError(
            f"{argument('visits')} goes with a table of sales, but {table.name} is a log of choices. Give its "
            f"non-buyers rows of their own, or use {argument('outside_share', metavar='P')} instead."
        )
    slots = own | {name: found[name] for name in OPTIONAL_COLUMNS if name in found and name != "time"}
    if any(options.period) or DAY in (options.within or ()) or (options.by_day and "time" in found):
        slots["time"] = table.slot("time")
    if options.design and "arm" in found and found["arm"] not in own.values():
        slots["assigned"] = found["arm"]
    twins = {name: table.twin(name) for name in LOG_COLUMNS if found.get(name) in slots.values()}

    decimal, order = None, options.date_order
    if weights := [slots[name] for name in ("count", "sampling_weight") if name in slots]:
        marks = [decimal_mark(table, sample.select(slot).collect().to_series(), True) for slot in weights]
        decimal = next(filter(None, marks), None)
    if "time" in slots and not order:
        order = date_order(sample.select(slots["time"]).collect().to_series(), table.name)
    layout = Layout(
        shape,
        slots,
        decimal,
        order,
        twins={
            found[name]: (name, twin) for name, twin in twins.items() if twin and twin not in slots.values()
        },
        blank_flags=blank_flags(shape, own, rows),
        sparse_times=shape.spans_rows and "time" in slots and (table.ids(rows[slots["time"]]) == "").any(),
        parting=_parting_columns(table, shape, own, found, rows, is_whole=len(first) < SAMPLE_ROWS),
    )
    refuse_misread_groups(table, layout, rows)
    names_arms = options.design is not None or ("arm" in found and found["arm"] != own.get("case"))
    layout = with_factors(table, layout, rows, options, by_day=names_arms)
    return _with_users(table, replace(layout, looks_weighted=looks_weighted(table, layout, rows)), rows)


def found_columns(table: Table) -> Slots:
    found = {name: slot for name in LOG_COLUMNS if (slot := table.find(name))}
    # If the user's name for `choice` is `item`, that column is not also our `item`.
    taken = {slot for name, slot in found.items() if name in table.columns}
    return {name: slot for name, slot in found.items() if name in table.columns or slot not in taken}


def not_a_log(table: Table) -> InputError:
    title = table.columns.get("choice") or "choice"
    return InputError(
        f"{table.name} is not a choice log: it has no column {title!r}{did_you_mean(title, table.header)}, "
        f"nor arm, item and count. {table.how_to_map('choice')}"
    )


def blank_flags(shape: Shape, slots: Slots, rows: pl.DataFrame) -> frozenset[str]:
    """The flags in which a blank is false, as none of their kind is written as false."""
    return frozenset(
        name
        for kind in shape.flags(slots)
        if all(parse_flags(rows[slots[name]]).all() for name in kind)
        for name in kind
    )


def _parting_columns(
    table: Table, shape: Shape, own: Slots, found: Slots, rows: pl.DataFrame, is_whole: bool
) -> dict[str, str] | None:
    """The slots of the further columns of what may be a table of totals, such as its days and its stores.

    None for any other log. A long one is told from its first rows, as keeping those columns would slow it.
    """
    if "count" not in found or shape.spans_rows:
        return None
    used = {*own.values(), *(found.get(name) for name in _MEASURES)}
    others = [
        s for s, title in table.titles.items() if title and s not in used and not rows[s].dtype.is_nested()
    ]
    if not is_whole:
        others = [slot for slot in others if 2 * rows[slot].n_unique() <= len(rows)]
        cells = rows.select(pl.struct(*{*own.values(), *others}).hash().n_unique()).item()
        if not shape.lists_unchosen and ("user" in found or cells < _ONCE_EACH * len(rows)):
            return None
    others.sort(key=lambda slot: (slot != found.get("time"), table.ids(rows[slot]).n_unique()))
    names = table.titles | {slot: name for name, slot in found.items()}
    return {f"by {fold(names[slot])}": slot for slot in others[:_MOST_PARTING_COLUMNS]}


def refuse_misread_groups(table: Table, layout: Layout, rows: pl.DataFrame) -> None:
    key = "case" if "case" in layout.slots else layout.shape.keys[0]
    grouping = {key: layout.slots[key]} if key in {"arm", "case", "offered"} & layout.slots.keys() else {}
    if layout.parting is not None and "time" in layout.slots:
        grouping["time"] = layout.slots["time"]
    for noun, slot in grouping.items():
        if not rows[slot].dtype.is_nested():
            written = table.ids(rows[slot])
            refuse_merged_cells(written, noun, table.name)
            if noun == "case":
                ids.refuse_rounded(written, noun, table.name)


def looks_weighted(table: Table, layout: Layout, rows: pl.DataFrame) -> bool:
    """Whether `count` holds fractions, or large numbers in rows that a table of totals would have added up."""
    slots = layout.slots
    if "count" not in slots or "count" in table.columns or slots.keys() & {*_MEASURES[1:], "user_bucket"}:
        return False
    counts = parse_numbers(rows[slots["count"]], layout.decimal).drop_nulls()
    if (counts != counts.floor()).any():
        return True
    if layout.shape.spans_rows or layout.shape.lists_unchosen or not len(counts):
        return False
    others = rows.select(
        slot for slot in table.titles if slot != slots["count"] and not rows[slot].dtype.is_object()
    )
    return 2 * others.n_unique() < len(rows) and counts.to_numpy().min() >= _LARGE_WEIGHT


def _with_users(table: Table, layout: Layout, rows: pl.DataFrame) -> Layout:
    if "user" not in layout.slots or layout.slots.keys() & {"user_bucket", "bucket_counts"}:
        return layout
    names = users.tidy_keys(rows[layout.slots["user"]]).drop_nulls().alias("user")
    if len(rounded := names.filter(names.str.contains(ids.ROUNDED))):
        warn(
            f"{table.name}: the user {rounded[0]!r} is a long number that was rounded, so different users may look "
            f"the same. Export the ids again as text, or add {argument('column', {'user': ''})}."
        )
    seen = names.value_counts().sort("count", "user", descending=True)
    is_guest = pl.col("user").str.to_lowercase().is_in(placeholders.NO_USER)
    guests = {user: count / len(names) for user, count in seen.filter(is_guest).iter_rows()}
    return replace(layout, guests=guests, commonest_users=tuple(seen.filter(~is_guest)["user"].head(3)))
