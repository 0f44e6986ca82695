"""The items table as the arrays that k-means and the description of nests take."""

from collections.abc import Sequence

from choicekit.names import positions
from choicekit.nests.features import Features
from choicekit.tables.inputs import Items


def features_of(table: Items, items: Sequence[str], source: str) -> Features:
    """In the order of `items`, all of which the table must list."""
    rows = positions(items, table.names, source="the log", owner=source)
    return {
        column.name: (column if column.dtype.is_numeric() else column.fill_null("")).to_numpy()[rows]
        for column in table.features
    }
