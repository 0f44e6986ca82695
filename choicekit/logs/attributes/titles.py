"""The columns of a wide table that give one thing for each item, such as `price.tea` or `tea_price`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from choicekit.tables.table import Table, fold

_AVAILABLE = ("available", "availability", "avail", "av", "offered")


def item_columns(
    table: Table, name: str, known: Iterable[str], others: Collection[str] = ()
) -> dict[str, str]:
    """The slot for each item, in the one spelling that names the most `known` items.

    If none names any, as when the choices are numbers, it takes two columns and no plain one. The columns of `others`
    of a longer name, such as `price_per_kg` beside `price`, are theirs.
    """
    forms = _forms(table, name)
    for other in (other for other in others if len(other) > len(name)):
        theirs = {table.find(other), *(s for own in _forms(table, other) for s in own.values())}
        forms = [{item: slot for item, slot in own.items() if slot not in theirs} for own in forms]
    folded = {fold(item) for item in known}
    best = max(forms, key=lambda own: (len(folded & {*map(fold, own)}), len(own)), default={})
    is_sure = folded & {*map(fold, best)} or (len(best) > 1 and not table.find(name))
    return best if is_sure else {}


def availability_columns(
    table: Table, known: Collection[str], attributes: Collection[str] = ()
) -> dict[str, str]:
    """Such as `available.tea` or `tea_av`."""
    taken = {*map(fold, attributes)}
    found = (item_columns(table, name, known, attributes) for name in _AVAILABLE if name not in taken)
    return next(filter(None, found), {})


def _forms(table: Table, name: str) -> list[dict[str, str]]:
    if not (theirs := table.columns.get(name.lower(), name)):
        return []
    stem = r"[\s_-]+".join(map(re.escape, fold(theirs).split("_")))
    patterns = [rf"{stem}(?P<mark>[._: -])(?P<item>.+)", rf"(?P<item>.+)(?P<mark>[._: -]){stem}"]
    forms = defaultdict[tuple[str, str], dict[str, str]](dict)
    for pattern in patterns:
        for slot, title in table.titles.items():
            if match := re.fullmatch(pattern, title, re.IGNORECASE):
                table.titled(title)  # refuses a title that stands twice
                forms[pattern, match["mark"]][match["item"].strip()] = slot
    return list(forms.values())
