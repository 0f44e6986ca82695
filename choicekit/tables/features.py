"""The items table as the arrays that models, designs and the description of nests take."""

from collections.abc import Sequence

from choicekit.arrays import Floats, Ints
from choicekit.errors import InputError
from choicekit.names import positions
from choicekit.nests.features import Features, feature_groupings, is_numeric
from choicekit.tables.inputs import Items
from choicekit.tables.item_numbers import item_numbers


def features_of(table: Items, items: Sequence[str], source: str) -> Features:
    """In the order of `items`, all of which the table must list."""
    rows = positions(items, table.names, source="the log", owner=source)
    return {
        column.name: (column if column.dtype.is_numeric() else column.fill_null("")).to_numpy()[rows]
        for column in table.features
    }


def sales_of(table: Items, source: str) -> Floats | None:
    """The `share` column, if there is one."""
    if "share" not in table.features.columns:
        return None
    sales = item_numbers(table, "share", table.names, source)
    if (sales < 0).any() or not sales.any():
        raise InputError(f"the shares in {source} must be 0 or more, and not all 0. Check the share column.")
    return sales


def categories_of(table: Items) -> list[Ints]:
    """The items' labels by each column of text that puts some of them together."""
    texts = {name: own for name, own in features_of(table, table.names, "").items() if not is_numeric(own)}
    return [labels for labels in feature_groupings(texts) if 1 < len(set(labels.tolist())) < len(labels)]
