"""The items table, and its columns as the arrays that models, designs and decisions take."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.arrays import Floats, Ints
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.names import positions
from choicekit.nests.features import Features, feature_groupings, is_numeric
from choicekit.tables import ids
from choicekit.tables.chunks import ROW
from choicekit.tables.faults import require
from choicekit.tables.inputs import ITEM_RULES, LISTED_ONCE, id_column, number_column
from choicekit.tables.numbers import parse_numbers
from choicekit.tables.table import Table, fold

_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"]


@dataclass(frozen=True, eq=False)
class Items:
    names: tuple[str, ...]
    features: pl.DataFrame  # a row for each name; columns of numbers are Float64, the others text
    source: str  # what messages call the table


def read_items(table: Table) -> Items:
    frame = table.collect("item")
    limits.ITEMS.check(len(frame), table.name)
    names = frame.select(ROW, item=id_column(table, frame, "item"))
    require(names, table.name, [*ITEM_RULES, LISTED_ONCE])
    ids.warn_of_slips(names["item"], "item", table.name)
    ours = {slot: name for name in ["revenue", *table.columns] if (slot := table.find(name))}
    features: dict[str, pl.Series] = {}
    for slot, title in table.titles.items():
        if title and slot != table.slot("item") and not frame[slot].dtype.is_nested():
            name = ours.get(slot, fold(title))
            if slot in ours or name not in {*ours.values(), *features}:
                features[name] = _feature(table, frame[slot])
    return Items(tuple(names["item"]), pl.DataFrame(features), table.name)


def _feature(table: Table, column: pl.Series) -> pl.Series:
    """A column as numbers if every cell is a number, an amount in one currency or missing; else as text."""
    text = table.ids(column)
    one_currency = text.str.extract(r"(\p{Sc})").drop_nulls().n_unique() == 1
    amounts = text.str.replace(r"^\p{Sc}\s*|\s*\p{Sc}$", "") if one_currency else text
    numbers = number_column(table, column if column.dtype.is_numeric() else amounts)
    if numbers.count() and (numbers.is_not_null() | text.str.to_lowercase().is_in(_MISSING)).all():
        return numbers
    return text.replace("", None)


def features_of(table: Items, items: Sequence[str]) -> Features:
    """The features in the order of `items`, all of which the table must list."""
    rows = positions(items, table.names, source="the log", owner=table.source)
    return {
        column.name: (column if column.dtype.is_numeric() else column.fill_null("")).to_numpy()[rows]
        for column in table.features
    }


def sales_of(table: Items) -> Floats | None:
    """The `share` column, if there is one."""
    if "share" not in table.features.columns:
        return None
    sales = item_numbers(table, "share", table.names)
    if (sales < 0).any() or not sales.any():
        raise InputError(
            f"the shares in {table.source} must be 0 or more, and not all 0. Check the share column."
        )
    return sales


def categories_of(table: Items) -> list[Ints]:
    """The items' labels by each column of text that puts some of them together."""
    texts = {name: own for name, own in features_of(table, table.names).items() if not is_numeric(own)}
    return [labels for labels in feature_groupings(texts) if 1 < len(set(labels.tolist())) < len(labels)]


def item_numbers(table: Items, column: str, items: Sequence[str], excused: Collection[str] = ()) -> Floats:
    """A value for each of `items`, in their order. An excused item may lack one, and then has NaN."""
    if column not in table.features.columns:
        mapping = argument("column", {column: "YOURS"})
        raise InputError(f"{table.source} has no column {column!r}. Add it, or name yours with {mapping}.")
    cells = table.features[column]
    if cells.dtype == pl.String and cells.count():
        cells = _from_text(cells, table.names, table.source)
    values = dict(zip(table.names, cells.cast(pl.Float64).to_numpy(), strict=True))
    numbers = np.array([values.get(item, np.nan) for item in items], dtype=np.float64)
    lacking = [item for item in compress(items, np.isnan(numbers)) if item not in excused]
    if lacking:
        raise InputError(
            f"{table.source} has no {column} for {name_some(map(repr, lacking))}. Give every item one."
        )
    return numbers


def with_margins(table: Items) -> Items:
    """Where the table has no revenue, one sale earns its price, less its cost if that is given."""
    if "revenue" in (columns := table.features.columns) or "price" not in columns:
        return table
    price, cost = (
        item_numbers(table, name, table.names, table.names) if name in columns else np.zeros(len(table.names))
        for name in ("price", "cost")
    )
    return replace(
        table, features=table.features.with_columns(revenue=pl.Series(price - cost, nan_to_null=True))
    )


def optional_revenues(table: Items, items: Sequence[str], meanwhile: str) -> Floats | None:
    """For a command whose other results are worth having without them."""
    try:
        return item_numbers(table, "revenue", items) if "revenue" in table.features.columns else None
    except InputError as error:
        warn(f"{error.message} Until then {meanwhile}.")
        return None


def _from_text(cells: pl.Series, items: Sequence[str], source: str) -> pl.Series:
    """Percentages pass; any other text is an error."""
    mark = "," if cells.str.contains(r",[0-9]+\s*%$").any() else "."
    numbers = parse_numbers(cells.str.strip_chars_end("% \u00a0"), mark)
    if len(bad := (numbers.is_null() & cells.is_not_null()).arg_true()):
        raise InputError(
            f"{source} gives {items[bad[0]]!r} the {cells.name} {cells[bad[0]]!r}. Write a plain number, with no unit."
        )
    return numbers / (1 + 99 * cells.str.ends_with("%").cast(pl.Int64))
