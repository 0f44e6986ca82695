"""Tables with a row for each customer. Equal rows of a chunk are merged before they are spread over their items."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Floats, Ints
from choicekit.errors import InputError
from choicekit.logs.attributes.codes import NO_KEY, UNKNOWN, Codes, Vocabulary, per_id
from choicekit.logs.attributes.draft import NOTHING, Draft
from choicekit.logs.attributes.heads import DAY_LENGTH, is_out_of_period, read_arms, read_heads, unwritten
from choicekit.logs.attributes.menus import Menus, listed_menus
from choicekit.logs.attributes.piles import Array, firsts, hashed, numbered, paired, picked
from choicekit.logs.attributes.plans import Plan
from choicekit.logs.attributes.values import note
from choicekit.logs.rows import Cells
from choicekit.logs.shapes.arm import Arm
from choicekit.logs.shapes.base import choice_hint
from choicekit.logs.shapes.offered import Offered
from choicekit.logs.shapes.wide import Wide, in_other_case
from choicekit.tables import ids
from choicekit.tables.chunks import ROW


@dataclass(frozen=True)
class _Customers:
    heads: dict[str, Array]
    menus: Menus
    arm: Codes | None
    choice: Codes
    plain: dict[str, Floats]
    by_item: dict[str, dict[int, Floats]]  # by the code of the item


def read_wide(draft: Draft, plan: Plan) -> None:
    for part, numbers, flaws in plan.parts(partial(_parse, draft, plan), draft.reject_lines):
        is_kept = np.ones(len(numbers), dtype=bool)
        if "time" in part.heads:
            is_kept = ~is_out_of_period(part.heads["time"], draft.options)
        if flaws is not None:
            bad = pl.DataFrame({"source": plan.source, ROW: numbers, "reason": flaws})
            draft.reject(bad.filter(is_kept).drop_nulls())
            is_kept &= flaws.is_null().to_numpy()
        if draft.request.is_scenario:
            place = part.heads["place"] = np.arange(len(numbers)) + draft.valid_rows
            part.heads.setdefault("name", pl.Series(place + 1).cast(pl.String).to_numpy())
        if is_kept.any():
            draft.valid_rows += int(is_kept.sum())
            _add(draft, plan, part, np.flatnonzero(is_kept))


def learn_choices(draft: Draft, plan: Plan) -> None:
    """A first pass, for a log whose items are all those that were chosen."""
    slot = plan.layout.slots["choice"]
    for frame in plan.table.chunks([slot], [slot]):
        with plan.table.reading():
            names = plan.table.ids(frame.frame.select(pl.col(slot).unique()).collect().to_series())
        draft.item_codes(
            names.filter(names.str.to_lowercase() != plan.table.titles[slot].lower()), plan.table
        )


def _parse(draft: Draft, plan: Plan, cells: Cells) -> _Customers:
    table, rows = plan.table, len(cells.frame)
    arm = read_arms(draft, cells) if "arm" in cells.slots else None
    heads, menus = read_heads(draft, plan, cells, may_be_blank=False), _menus(draft, plan, cells, arm)
    if "name" in cells.slots:
        heads["name"] = table.ids(cells["name"]).to_numpy()
    note(cells, menus.sizes == 0, "nothing was on offer")
    choice = (
        _choices(draft, plan, cells, menus) if "choice" in cells.slots else np.zeros(rows, dtype=np.int16)
    )
    plain, by_item = {}, dict[str, dict[int, Floats]]()
    for name, attribute in draft.attributes.items():
        decimal = plan.decimals.get(name)
        if slot := plan.plain.get(name):
            plain[name] = attribute.read(table, cells.frame[slot], decimal)
            attribute.complain(cells, slot, np.isnan(plain[name]), decimal)
        elif slots := plan.by_item.get(name):
            own = by_item[name] = {}
            for item, slot in zip(_codes(draft, plan, list(slots)).tolist(), slots.values(), strict=True):
                own[item] = attribute.read(table, cells.frame[slot], decimal)
                if (is_missing := np.isnan(own[item])).any():
                    attribute.complain(cells, slot, is_missing & menus.offers(item), decimal)
            if (lacking := {*menus.items.tolist()} - own.keys()) and not draft.request.is_scenario:
                raise InputError(
                    f"{table.name} has {table.titles[next(iter(slots.values()))]!r}, but no such column for the item "
                    f"{draft.items.names[min(lacking)]!r}. Add one; it may hold zeros if the item has no {name}."
                )
        elif name not in draft.designed:
            plain[name] = unwritten(draft, plan, cells, name, heads)
        elif arm is not None and not isinstance(plan.layout.shape, Arm):
            row, items = menus.spread(np.arange(rows))
            is_bare = np.bincount(row[np.isnan(draft.designed[name][arm[row], items])], minlength=rows) > 0
            note(cells, is_bare, f"an item was on offer that the design gives no {name} in this arm")
    return _Customers(heads, menus, arm, choice, plain, by_item)


def _codes(draft: Draft, plan: Plan, items: Sequence[str]) -> Codes:
    return draft.item_codes(pl.Series(items, dtype=pl.String), plan.table)


def _menus(draft: Draft, plan: Plan, cells: Cells, arm: Codes | None) -> Menus:
    shape, design, rows = plan.layout.shape, draft.options.design, len(cells.frame)
    if isinstance(shape, Offered):
        return listed_menus(draft, cells)
    if isinstance(shape, Arm) and design and arm is not None:
        return Menus.from_matrix(arm, design.offered, _codes(draft, plan, design.items))
    items = shape.titles if isinstance(shape, Wide) else draft.items.names
    names = [name for item in items if (name := f"offers {item}") in cells.slots]
    if not names:
        return Menus.from_matrix(
            np.zeros(rows, np.int32), np.ones((1, len(items)), bool), _codes(draft, plan, items)
        )
    flags = {name: own.to_numpy() for name, own in zip(names, cells.flags(names), strict=True)}
    always = np.ones(rows, dtype=bool)
    return Menus.from_flags(
        [flags.get(f"offers {item}", always) for item in items], _codes(draft, plan, items)
    )


def _choices(draft: Draft, plan: Plan, cells: Cells, menus: Menus) -> Codes:
    shape, options, known = plan.layout.shape, draft.options, draft.items.names

    def codes(written: pl.Series) -> Codes:
        names = ids.match_all(written.to_list(), options.outside_names)
        names = ["" if name in options.outside_names else name for name in names]
        if isinstance(shape, Wide) and shape.first_position is not None:
            places = {str(place): item for place, item in enumerate(shape.titles, shape.first_position)}
            names = [places.get(name, name) for name in ids.match_all(names, list(places))]
        elif isinstance(shape, Wide):
            names = [*map(in_other_case(names, shape.titles).get, names, names)]
        return Vocabulary(known).codes(["" if name in options.outside_names else name for name in names], "")

    choice = per_id(plan.table, cells["choice"], codes)
    if (absent := (choice == UNKNOWN) | ((choice != NOTHING) & ~menus.offers(choice))).any():
        text = plan.table.ids(cells["choice"])
        hint = partial(choice_hint, items=known, options=options)
        note(cells, choice == UNKNOWN, "the choice {} is not one of the items on offer", text, hint)
        note(cells, absent, "the choice {} was not on offer", text)
    return choice


def _add(draft: Draft, plan: Plan, part: _Customers, rows: Ints) -> None:
    heads = dict(part.heads)
    count = heads.pop("count", np.ones(len(part.choice)))[rows]
    case, first = np.arange(len(rows), dtype=np.int32), rows
    if not draft.request.is_scenario:
        columns = [own // DAY_LENGTH if name == "time" else own for name, own in heads.items()]
        columns += [*part.plain.values(), *(own for by in part.by_item.values() for own in by.values())]
        if "user" in heads:  # a customer without a name is like no other
            columns.append(np.where(heads["user"] == NO_KEY, np.arange(len(part.choice)), -1))
        distinct, case = numbered(
            hashed(part.menus.of, *columns, *([] if part.arm is None else [part.arm]))[rows]
        )
        first = rows[firsts(case, len(distinct))]
    limits.CASE_ROWS.check(draft.offers.length + part.menus.sizes[first].sum(), plan.table.name)
    owner, item = part.menus.spread(first)
    row, width = first[owner], len(draft.items.names)
    offers: dict[str, Array] = {"case": owner, "item": item}
    for name in draft.attributes:
        if name in part.plain:
            offers[f"={name}"] = part.plain[name][row]
        elif columns_of := part.by_item.get(name):
            place = np.full(width + 1, len(columns_of))
            place[list(columns_of)] = np.arange(len(columns_of))
            matrix = np.column_stack([*columns_of.values(), np.full(len(part.choice), np.nan)])
            offers[f"={name}"] = matrix[row, place[item]]
        elif part.arm is not None:
            offers[f"={name}"] = draft.designed[name][part.arm[row], item]
    pairs, which = numbered(paired(case, part.choice[rows], width))
    choices = {
        "case": pairs // width,
        "item": (pairs % width).astype(np.int16),
        "count": np.bincount(which, count),
    }
    draft.add(picked(heads, first) | {"source": np.full(len(first), plan.source, np.int32)}, offers, choices)
