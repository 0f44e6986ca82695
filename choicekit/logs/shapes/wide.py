"""The wide shape: `choice`, and a 0/1 column for each item that says whether it was on offer."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from choicekit import limits
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, did_you_mean, name_some, warn
from choicekit.logs.assortments import assortments_of, in_slices
from choicekit.logs.attributes.titles import families
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import Cells, is_blank
from choicekit.logs.shapes.arm import no_design
from choicekit.logs.shapes.base import FLAW, OPTION, OPTIONAL_COLUMNS, Reading, Shape, Slots, option
from choicekit.logs.shapes.offered import against_assortment
from choicekit.periods import STORE
from choicekit.tables import ids, placeholders
from choicekit.tables.numbers import parse_flags
from choicekit.tables.table import Table, fold

_ALWAYS = f"If every item was always on offer, add {argument('all_offered', True)}."
_PROMOTIONS = {"feat", "feature", "featured", "disp", "promo", "promotion", "discount", "coupon", "deal"}
_FEW_EMPTY = 0.05  # of the rows; flags of which so many rows have none are not those of what was on offer
_POSITION = ids.without_point(OPTION).cast(pl.Int64, strict=False)


@dataclass(unsafe_hash=True)
class Wide(Shape):
    """A summary has the flags of a row as its `pattern`: bytes, with a bit for each item."""

    name = "wide"
    columns = ("choice",)
    keys = ("pattern", "choice")

    titles: tuple[str, ...]  # the items as the table names them, in the order of positions
    first_position: int | None = field(compare=False)  # set once the choices are known to be positions

    @classmethod
    def fits(cls, table: Table, found: Slots, options: LogOptions) -> bool:
        return "choice" in found

    @classmethod
    def locate(
        cls, table: Table, found: Slots, sample: pl.DataFrame, options: LogOptions
    ) -> tuple[Self, Slots]:
        choice = table.slot("choice")
        items = (
            stated_items(table, options) if options.available else flag_columns(table, sample, found, options)
        )
        limits.ITEMS.check(len(items), table.name)
        ids.refuse_rounded(pl.Series(list(items), dtype=pl.String), "item", table.name)
        flags = {f"offers {item}": slot for item, slot in items.items()}
        return cls(tuple(items), options.first_position), {"choice": choice, **flags}

    def flags(self, slots: Slots) -> list[list[str]]:
        return [[f"offers {item}" for item in self.titles]]

    def row_keys(self, cells: Cells) -> dict[str, pl.Series]:
        packed = np.zeros(((len(self.titles) + 7) // 8 + 1, len(cells.frame)), dtype=np.uint8)
        for position, flags in enumerate(cells.flags([f"offers {item}" for item in self.titles])):
            packed[position // 8] |= flags.to_numpy().view(np.uint8) * np.uint8(1 << position % 8)
        packed[-1] = 1  # numpy would drop zero bytes from the end
        patterns = np.ascontiguousarray(packed.T).view(f"S{len(packed)}").ravel()
        return {"pattern": pl.Series(patterns), "choice": cells["choice"]}

    def read(self, summary: pl.DataFrame, options: LogOptions, where: str) -> Iterator[Reading]:
        designed = options.design.items if options.design else ()
        items = ids.match_all(self.titles, designed)
        items = [*map(in_other_case(items, designed).get, items, items)]
        real = [None if item in options.outside_names else item for item in items]
        summary = summary.with_columns(option=option("choice", options, items))
        summary = summary.with_columns(
            option=OPTION.replace(in_other_case(summary["option"].unique(), items))
        )
        if self.first_position is None and not summary["option"].is_in(items).any():
            self.first_position = _first_position(summary, items, options, where)
        if self.first_position is not None:
            names = {position: item or "" for position, item in enumerate(real, self.first_position)}
            summary = summary.with_columns(option=_POSITION.replace_strict(names, default=OPTION))
        for part in in_slices(summary, len(items) * len(summary)):
            patterns = part["pattern"].unique()
            offered = np.unpackbits(_packed(patterns), axis=1, count=len(items), bitorder="little").view(bool)
            assortments = assortments_of(offered, real).with_columns(patterns)
            yield against_assortment(part.join(assortments, on="pattern"), items, options)

    def warn(self, counts: Counts, options: LogOptions, where: str) -> None:
        sales, guessed = counts.chosen[:, :-1].sum(axis=0), set(self.titles)
        unsold = [
            item for item, sold in zip(counts.items, sales, strict=True) if not sold and item in guessed
        ]
        if unsold and not (options.available or options.design):
            warn(
                f"the 0/1 columns {name_some(map(repr, unsold))} were read as items, though never chosen. "
                f"If they are not items, name those that are with {argument('available', {'COLUMN': 'ITEM'})}."
            )


def in_other_case(names: Iterable[str], known: Sequence[str]) -> dict[str, str]:
    """For each unknown name, the one known name that differs from it only in case, as headers are often changed so."""
    alike = Counter(name.casefold() for name in known)
    by_folded, exact = {name.casefold(): name for name in known}, set(known)
    return {
        name: by_folded[name.casefold()]
        for name in names
        if name not in exact and alike[name.casefold()] == 1
    }


def says_what_was_shown(table: Table, sample: pl.DataFrame, design: Design) -> bool:
    """For a log that names arms: whether it also has a flag for each item, which is not just that of the choice."""
    by_title = {title: slot for slot, title in table.titles.items()}
    if not by_title.keys() >= {*design.items} or sample.is_empty():
        return False
    flags = pl.DataFrame([parse_flags(sample[by_title[item]]) for item in design.items])
    filled = sum((~is_blank(table, sample[by_title[item]])).sum() for item in design.items)
    return bool(
        flags.count().sum_horizontal().item() == filled
        and 2 * (flags.sum_horizontal() > 1).sum() > len(sample)
    )


def _packed(patterns: pl.Series) -> NDArray[np.uint8]:
    return np.frombuffer(b"".join(patterns), dtype=np.uint8).reshape(len(patterns), -1)


def _first_position(summary: pl.DataFrame, items: list[str], options: LogOptions, where: str) -> int | None:
    """Whether the choices count the item columns from 0 or from 1; None if no choice is a number."""
    rows = summary.select("pattern", "rows", "flaw", position=_POSITION).drop_nulls("position")
    if rows.is_empty():
        return None
    packed, is_outside = _packed(rows["pattern"]), np.isin(items, options.outside_names)

    def misfits(first: int) -> int:
        stated = rows["position"].to_numpy() - first
        column = stated.clip(0, len(items) - 1)
        offered = (packed[np.arange(len(rows)), column // 8] >> column % 8) & 1 | is_outside[column]
        return int(rows.filter((column != stated) | (offered == 0), ~FLAW.broken)["rows"].sum())

    from_zero, from_one = misfits(0), misfits(1)
    if 2 * min(from_zero, from_one) > rows["rows"].sum() and not (options.available or options.design):
        raise _not_items(where, items)
    # Rows are dropped only on the user's word for where positions start, or on overwhelming evidence.
    close = options.on_invalid == "drop" and 10 * min(from_zero, from_one) > max(from_zero, from_one)
    if from_zero == from_one or close:
        fit = f"{from_zero:,} rows misfit from 0 and {from_one:,} from 1" if from_zero else "both fit"
        raise InputError(
            f"{where}: 'choice' is a position among {name_some(items)}, but it is ambiguous whether it counts "
            f"from 0 or 1 ({fit}). Say which with {argument('first_position', 0)} or {argument('first_position', 1)}."
        )
    return int(from_one < from_zero)


def _not_items(where: str, titles: Iterable[str]) -> InputError:
    return InputError(
        f"{where}: the 0/1 columns {name_some(map(repr, titles))} are not items, as the choices do not name them. "
        f"{_ALWAYS} If they say what was, name the item of each with {argument('available', {'COLUMN': 'ITEM'})}."
    )


def stated_items(table: Table, options: LogOptions) -> Slots:
    items = {}
    for title, item in options.available.items():
        if (slot := table.titled(title)) is None:
            lack = f"which {table.name} lacks{did_you_mean(title, table.header)}"
            raise InputError(f"{argument('available')} names the column {title!r}, {lack}.")
        if (item := ids.tidy_id(item)) in items:
            raise InputError(f"{argument('available')} gives the item {item!r} two columns. Keep one.")
        items[item] = slot
    return items


def _attributes(
    sample: pl.DataFrame, names: Slots, choices: Sequence[str], items: set[str]
) -> dict[str, list[str]]:
    """The titles, by their attribute, of columns such as `feat.tea`, which say nothing of what was on offer.

    `names` has the title of each slot, and `items` are the titles that are known to be items.
    """
    slots = {name: slot for slot, name in names.items()}
    kinds, chosen = families(slots.keys() - items), {*choices, *items}
    named = {stem for stem, own in kinds.items() if 2 * len(own.keys() & chosen) > len(own)}
    alike = Counter(frozenset(own) for own in kinds.values())
    flags = {
        stem: pl.DataFrame([parse_flags(sample[slots[title]]) for title in own.values()])
        for stem, own in kinds.items()
        if stem in named or alike[frozenset(own)] > 1
    }
    found = {stem for stem, own in flags.items() if 2 * sum(own.count().row(0)) < own.width * own.height}
    measured = {frozenset(kinds[stem]) for stem in found}
    for stem, own in kinds.items():
        is_suspect = not items and (stem in named or frozenset(own) in measured)
        if fold(stem) in _PROMOTIONS or (
            is_suspect and (flags[stem].sum_horizontal() == 0).sum() > _FEW_EMPTY * len(sample)
        ):
            found.add(stem)
    return {stem: list(kinds[stem].values()) for stem in sorted(found)}


def flag_columns(
    table: Table, sample: pl.DataFrame, found: Slots, options: LogOptions, taken: Iterable[str] = ()
) -> Slots:
    """The columns that say whether an item was on offer. One with a few bad cells is kept, to be refused."""
    reserved = {found.get(name) for name in ("choice", "arm", "case", *OPTIONAL_COLUMNS)} | {
        *taken,
        table.twin("choice"),
        *(table.find(name) for name in options.within or ()),
        *(slot for slot, title in table.titles.items() if title in table.constants and fold(title) == STORE),
    }
    others = {slot: title for slot, title in table.titles.items() if title and slot not in reserved}
    names = dict(zip(others, table.ids(pl.Series(list(others.values()), dtype=pl.String)), strict=True))
    choices = table.ids(sample[found["choice"]]).unique().to_list()

    def titles_among(written: Sequence[str]) -> set[str]:
        titles = list(names.values())
        return {*ids.match_all(written, titles), *in_other_case(written, titles).values()} & {*titles}

    named, designed = titles_among(choices), titles_among(options.design.items if options.design else ())
    attributes = _attributes(sample, names, choices, named | designed)
    of_attributes = {title for titles in attributes.values() for title in titles}
    items: dict[str, str] = {}
    for slot, name in names.items():
        if name in of_attributes:
            continue
        flags, filled = parse_flags(sample[slot]).count(), (~is_blank(table, sample[slot])).sum()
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
        raise no_design(table)
    if attributes and not taken and not named and len(items) < 2:
        raise InputError(
            f"{table.name} does not say what was on offer: columns such as {min(of_attributes)!r} are attributes of "
            f"the items. To use them, add {argument('attribute', list(attributes))}; to ignore them, add "
            f"{argument('all_offered', True)}. If some 0/1 columns do say it, name the item of each with "
            f"{argument('available', {'COLUMN': 'ITEM'})}."
        )
    sales = {c for c in choices if c not in options.outside_names and c.lower() not in placeholders.NO_ITEM}
    if (
        items
        and sales
        and not (named or designed or any(re.fullmatch(r"[0-9]+(\.0+)?", sale) for sale in sales))
    ):
        raise _not_items(table.name, items)
    if len(items) < (1 if named else 2) and len(sample):
        raise InputError(
            f"{table.name} does not say what was on offer: beside 'choice' it needs 'arm' (with "
            f"{argument('design')}), 'offered', or a 0/1 column per item. {table.how_to_map('arm', 'offered')} "
            f"{_ALWAYS}"
        )
    return items
