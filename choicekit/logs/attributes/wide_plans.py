"""Which columns of a table with a row for each customer are of which item, and which say what was on offer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from choicekit.errors import InputError, argument, did_you_mean, name_some
from choicekit.logs.attributes.draft import Draft
from choicekit.logs.attributes.plans import Plan, make_plan, no_attribute, own_columns
from choicekit.logs.attributes.titles import availability_columns, item_columns
from choicekit.logs.shapes.all_offered import AllOffered
from choicekit.logs.shapes.arm import Arm, no_design
from choicekit.logs.shapes.base import Shape, Slots
from choicekit.logs.shapes.offered import Offered
from choicekit.logs.shapes.wide import Wide, flag_columns, in_other_case, stated_items
from choicekit.tables import ids
from choicekit.tables.numbers import parse_flags
from choicekit.tables.table import Table, fold


def wide_plan(draft: Draft, table: Table, rows: pl.DataFrame, found: Slots, plain: Slots) -> Plan:
    """The shape is `Wide` if the header names the items, whether or not it has flags for them."""
    request, options = draft.request, draft.options
    own = {} if request.is_scenario else {"choice": found.get("choice") or table.slot("choice")}
    choices = table.ids(rows[own["choice"]].unique()).to_list() if own else []
    known = [*(request.known_items or ids.apply(ids.without_point, pl.Series(choices, dtype=pl.String)))]
    known = [item for item in (*known, *options.available.values()) if item not in options.outside_names]
    by_item = {
        name: _respelled(columns, known, draft)
        for name in request.columns
        if (columns := item_columns(table, name, known, request.columns))
    }
    plain = {name: slot for name, slot in plain.items() if name not in by_item}
    found = own_columns(table, plain) | own
    for name in () if request.is_scenario else request.columns:
        if name not in {*plain, *by_item, *draft.designed}:
            raise no_attribute(
                table, name, f", nor one for each item, such as '{name}.{max(known, default='ITEM')}'"
            )
    titled = list(dict.fromkeys(item for columns in by_item.values() for item in columns))
    flags = _flags(draft, table, rows, [*known, *titled], plain) if options.shape in (None, "wide") else {}
    shape: Shape
    if options.shape == "offered" or ("offered" in found and not (options.shape or options.available)):
        shape, own["offered"] = Offered(), table.slot("offered")
    elif options.shape == "arm" or ("arm" in found and options.design and not (options.shape or flags)):
        if not options.design:
            raise no_design(table)
        shape, own["arm"] = Arm(), table.slot("arm")
    elif not (flags or titled) and (options.all_offered or request.is_scenario):
        shape = AllOffered()
    else:
        if not (flags or titled):
            flags = flag_columns(table, rows, found, options, plain.values())
        items = list(flags if options.available else dict.fromkeys([*titled, *flags]))
        _refuse_strangers(draft, table, items)
        shape = Wide(tuple(items), _first_position(draft, table, items, choices))
        if absent := [item for item in request.items or () if item not in items]:
            draft.say(f"Not on offer, as {table.name} has no column for them: {name_some(absent)}.")
        own |= {f"offers {item}": slot for item, slot in flags.items()}
    if options.all_offered and (len(own) > 1):
        raise InputError(f"{table.name} says what was on offer. Leave out {argument('all_offered', True)}.")
    if not request.is_scenario and {*request.columns} - {*plain, *by_item}:
        own["arm"] = table.slot("arm")  # for the design's attributes
    if request.is_scenario and (case := found.get("case") or table.find("scenario")):
        own["name"] = case
    flagged = Wide(tuple(flags), None) if isinstance(shape, Wide) else shape
    plan = make_plan(draft, table, rows, flagged, own, plain, by_item)
    return replace(plan, layout=replace(plan.layout, shape=shape))


def _respelled(columns: Mapping[str, str], known: Sequence[str], draft: Draft) -> Slots:
    """With the items as the choices spell them, as headers are often changed in case and spacing."""
    folded = {fold(item): item for item in known}
    names = ids.match_all(list(columns), known)
    names = [name if name in known or fold(name) not in folded else folded[fold(name)] for name in names]
    if len({*names}) < len(names):
        names = list(columns)
    pairs = zip(names, columns.values(), strict=True)
    return {name: slot for name, slot in pairs if name not in draft.options.outside_names}


def _flags(draft: Draft, table: Table, rows: pl.DataFrame, known: Sequence[str], plain: Slots) -> Slots:
    """The columns that say whether an item was on offer, as far as their titles are sure to."""
    if draft.options.available:
        return stated_items(table, draft.options)
    if columns := availability_columns(table, known, draft.request.columns):
        return _respelled(columns, known, draft)
    ours = {*plain.values(), *own_columns(table, plain).values()}
    columns = _respelled(
        {title: slot for slot, title in table.titles.items() if slot not in ours}, known, draft
    )
    columns = {item: slot for item, slot in columns.items() if item in known}
    flags = [parse_flags(rows[slot]) for slot in columns.values()]
    if len(flags) > 1 and not draft.request.is_scenario and (pl.DataFrame(flags).sum_horizontal() <= 1).all():
        return {}  # they only repeat the choice
    # Where nothing else names the items, those that nobody chose have flags too.
    has_all = draft.request.known_items or any(
        item_columns(table, name, known) for name in draft.request.columns
    )
    return columns if has_all else {}


def _refuse_strangers(draft: Draft, table: Table, items: Sequence[str]) -> None:
    known = draft.request.known_items
    if known and (unknown := [item for item in items if item not in {*known, *draft.options.outside_names}]):
        owner = "model" if draft.request.is_scenario else "design"
        raise InputError(
            f"{table.name} has columns for {name_some(map(repr, unknown))}, which the {owner} lacks"
            f"{did_you_mean(unknown[0], known)}. Rename or remove them. The {owner} has {name_some(known)}."
        )


def _first_position(draft: Draft, table: Table, items: Sequence[str], choices: Sequence[str]) -> int | None:
    """Whether the choices count the items from 0 or from 1; None if they name them."""
    options = draft.options
    written = pl.Series([own for own in choices if own not in options.outside_names], dtype=pl.String)
    is_named = {*ids.match_all(written.to_list(), items), *in_other_case(written, items).values()} & {*items}
    numbers = ids.apply(ids.without_point, written).cast(pl.Int64, strict=False).drop_nulls()
    if options.first_position is not None or is_named or numbers.is_empty():
        return options.first_position
    fitting = [first for first in (0, 1) if numbers.is_between(first, len(items) - 1 + first).all()]
    if len(fitting) != 1:
        raise InputError(
            f"{table.name}: the choices are numbers that name none of the items {name_some(items)}. If they are "
            f"positions among those, say where they start with {argument('first_position', 0)} or "
            f"{argument('first_position', 1)}. Else put the choices' own names in the titles."
        )
    order = name_some(f"{number} is {item}" for number, item in enumerate(items, fitting[0]))
    draft.say(f"The choices of {table.name} are taken as positions among its columns: {order}.")
    return fitting[0]
