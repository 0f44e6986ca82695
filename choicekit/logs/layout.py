"""Which shape a log has, and which of its columns means what."""

from dataclasses import dataclass

import polars as pl

from choicekit import limits
from choicekit.errors import InputError, did_you_mean, name_some, warn
from choicekit.logs.options import LOG_COLUMNS, LogOptions
from choicekit.tables import ids
from choicekit.tables.numbers import decimal_mark, parse_flags
from choicekit.tables.table import SAMPLE_ROWS, Table
from choicekit.tables.times import date_order


@dataclass(frozen=True)
class Layout:
    """The long shape is two here: `totals` has counts, and `cases` has a true/false column."""

    shape: str
    slots: dict[str, str]  # by role: `arm`, `offered`, `choice`, `item`, `case`, `chosen`, `count`, ...
    items: dict[str, str]  # the wide shape's slots by item, in the order of positions
    decimal: str | None
    date_order: str | None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.slots.values(), *self.items.values()]))

    @property
    def repetitive(self) -> bool:
        """Whether many rows are likely to be equal in all those columns."""
        return not self.slots.keys() & {"case", "user", "time", "count"}


def find_layout(table: Table, options: LogOptions) -> Layout | None:
    """From the header and the first rows; None if there are no rows."""
    with table.reading():
        first = table.rows.sample()
        return None if first is None else _layout(table, first, options)


def _layout(table: Table, first: pl.LazyFrame, options: LogOptions) -> Layout:
    found = {name: slot for name in LOG_COLUMNS if (slot := table.find(name))}
    # With --column choice=item, their `item` is not also ours.
    taken = {slot for name, slot in found.items() if name in table.columns}
    found = {name: slot for name, slot in found.items() if name in table.columns or slot not in taken}
    shape = options.shape or _shape(table, found, options)
    shape, slots = _long_slots(table, found) if shape == "long" else (shape, _plain_slots(table, shape))
    if any(options.period):
        table.slot("time")
    optional = ["count", "user", "user_bucket", "design_effect"]
    optional += ["time"] if options.by_day or any(options.period) else []
    slots |= {name: found[name] for name in optional if name in found}

    def column(name: str) -> pl.Series:
        return first.select(slots[name]).collect().to_series()

    items = {}
    if shape == "wide":
        sample = table.without_filler(first.head(SAMPLE_ROWS).collect())
        items = (
            _stated_items(table, options)
            if options.available
            else _flag_columns(table, sample, found, options)
        )
        limits.ITEMS.check(len(items), table.name)
    if shape == "arm" and options.design is None:
        raise InputError(f"{table.name} names arms, but not what they offered. Add --design FILE.")
    decimal = decimal_mark(table, column("count")) if "count" in slots else None
    order = options.date_order or (date_order(column("time"), table.name) if "time" in slots else None)
    return Layout(shape, slots, items, decimal, order)


def _shape(table: Table, found: dict[str, str], options: LogOptions) -> str:
    has = found.keys()
    if options.available:
        return "wide"
    if has >= {"offered", "choice"}:
        return "offered"
    if has & {"arm", "case"} and has & {"item", "alt"} and has & {"count", "chosen", "choice"}:
        if has >= {"arm", "choice"} and not has & {"case", "chosen"} and options.design:
            raise InputError(f"{table.name} has the columns of two shapes. Say --shape arm or --shape long.")
        return "long"
    if "choice" not in has:
        raise InputError(
            f"{table.name} is not a choice log: it has no column 'choice'{did_you_mean('choice', table.header)}, "
            f"nor arm, item and count. Its columns are {name_some(map(repr, table.header), 12)}. "
            "Name yours with --column choice=YOURS."
        )
    return "arm" if "arm" in has and options.design else "wide"


def _plain_slots(table: Table, shape: str) -> dict[str, str]:
    return {name: table.slot(name) for name in (["choice"] if shape == "wide" else [shape, "choice"])}


def _long_slots(table: Table, found: dict[str, str]) -> tuple[str, dict[str, str]]:
    def either(name: str, other: str) -> str:
        return found.get(name) or found.get(other) or table.slot(name)

    slots = {"item": either("alt", "item") if "case" in found else either("item", "alt")}
    if "available" in found:
        slots["available"] = found["available"]
    if found.keys() & {"chosen", "choice"} and ("case" in found or "count" not in found):
        return "cases", {"case": either("case", "arm"), "chosen": either("chosen", "choice"), **slots}
    return "totals", {"arm": either("arm", "case"), "count": table.slot("count"), **slots}


def _stated_items(table: Table, options: LogOptions) -> dict[str, str]:
    items = {}
    for title, item in options.available.items():
        if (slot := table.titled(title)) is None:
            hint = did_you_mean(title, table.header)
            raise InputError(f"--available names the column {title!r}, which {table.name} lacks{hint}.")
        if (item := ids.tidy_id(item)) in items:
            raise InputError(f"--available gives the item {item!r} two columns. Keep one.")
        items[item] = slot
    return items


def _flag_columns(
    table: Table, sample: pl.DataFrame, found: dict[str, str], options: LogOptions
) -> dict[str, str]:
    """The columns that say whether an item was on offer. One with a few bad cells is kept, to be refused."""
    reserved = {found.get(name) for name in ("choice", "arm", "case", "count", "user", "time")}
    others = {slot: title for slot, title in table.titles.items() if title and slot not in reserved}
    names = dict(zip(others, table.ids(pl.Series(list(others.values()), dtype=pl.String)), strict=True))
    choices = table.ids(sample[found["choice"]]).unique().to_list()
    named = set(ids.match_all(choices, list(names.values()))) & set(names.values())
    designed = set(options.design.items if options.design else ()) & set(names.values())
    items: dict[str, str] = {}
    for slot, name in names.items():
        flags, filled = parse_flags(sample[slot]).count(), sample[slot].count()
        plausible = flags == filled > 0 if named else flags > filled / 2
        if name in named or (name in {*designed, *options.outside_names} if designed else plausible):
            if name in items:
                raise InputError(f"{table.name} has two columns named {name!r}. Rename or remove one.")
            items[name] = slot
        elif flags > filled / 2 and not designed:
            warn(
                f"{table.name}: the column {name!r} was not read as an item, as some of its cells are not 0 or 1."
            )
    if "arm" in found and not named and options.shape is None:
        raise InputError(f"{table.name} names arms, but not what they offered. Add --design FILE.")
    if len(items) < (1 if named else 2) and len(sample):
        raise InputError(
            f"{table.name} does not say what was on offer: beside 'choice' it needs 'arm' (with --design), "
            f"'offered', or a 0/1 column per item. Its columns are {name_some(map(repr, table.header), 12)}. "
            "Name yours with --column arm=YOURS or --column offered=YOURS."
        )
    return items
