"""Columns of the items table that must be numbers: revenues and current shares."""

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np
import polars as pl

from choicekit.arrays import Floats
from choicekit.errors import InputError, argument, name_some
from choicekit.tables.inputs import Items
from choicekit.tables.numbers import parse_numbers


def item_numbers(
    table: Items, column: str, items: Sequence[str], source: str, excused: Collection[str] = ()
) -> Floats:
    """A value for each of `items`, in their order. An excused item may lack one, and then has NaN."""
    if column not in table.features.columns:
        mapping = argument("column", {column: "YOURS"})
        raise InputError(f"{source} has no column {column!r}. Add it, or name yours with {mapping}.")
    cells = table.features[column]
    if cells.dtype == pl.String and cells.count():
        cells = _from_text(cells, table.names, source)
    values = dict(zip(table.names, cells.cast(pl.Float64).to_numpy(), strict=True))
    numbers = np.array([values.get(item, np.nan) for item in items], dtype=np.float64)
    lacking = [item for item in compress(items, np.isnan(numbers)) if item not in excused]
    if lacking:
        raise InputError(
            f"{source} has no {column} for {name_some(map(repr, lacking))}. Give every item one."
        )
    return numbers


def _from_text(cells: pl.Series, items: Sequence[str], source: str) -> pl.Series:
    """Percentages pass; any other text is an error."""
    mark = "," if cells.str.contains(r",[0-9]+\s*%$").any() else "."
    numbers = parse_numbers(cells.str.strip_chars_end("% \u00a0"), mark)
    if len(bad := (numbers.is_null() & cells.is_not_null()).arg_true()):
        raise InputError(
            f"{source} gives {items[bad[0]]!r} the {cells.name} {cells[bad[0]]!r}. Write a plain number, with no unit."
        )
    return numbers / (1 + 99 * cells.str.ends_with("%").cast(pl.Int64))
