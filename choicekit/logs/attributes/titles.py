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

    If none names any, the table must have no plain column of the name, and the titles must have a dot unless the
    choices are numbers. The columns of `others` of a longer name, such as `price_per_kg` beside `price`, are theirs.
    """
    forms = _forms(table, name)
    for other in (other for other in others if len(other) > len(name)):
        theirs = {table.find(other), *(s for own in _forms(table, other) for s in own.values())}
        forms = [{item: slot for item, slot in own.items() if slot not in theirs} for own in forms]
    folded = {fold(item) for item in known}
    best = max(forms, key=lambda own: (len(folded & {*map(fold, own)}), len(own)), default={})
    are_numbers = all(item.isdigit() for item in folded)
    is_dotted = any(table.titles[slot].endswith(f".{item}") for item, slot in best.items())
    is_likely = (is_dotted or (are_numbers and len(best) > 1)) and not table.find(name)
    return best if is_likely or folded & {*map(fold, best)} else {}


def availability_columns(
    table: Table, known: Collection[str], attributes: Collection[str] = ()
) -> dict[str, str]:
    """Such as `available.tea` or `tea_av`."""
    taken = {*map(fold, attributes)}
    found = (item_columns(table, name, known, attributes) for name in _AVAILABLE if name not in taken)
    return next(filter(None, found), {})


def has_column(table: Table, name: str, items: Collection[str]) -> bool:
    """Whether the header has a column of this name, or such columns for two of the items. It refuses nothing."""
    if not (theirs := fold(table.columns.get(name, name))):
        return False
    titles = [title for title in map(fold, table.header) if theirs in title]
    rests = {title.replace(theirs, "", 1).strip("._: ") for title in titles}
    return theirs in titles or (bool(titles) and len(rests & {*map(fold, items)}) > 1)


def families(titles: Iterable[str]) -> dict[str, dict[str, str]]:
    """The titles that share a first or a last word, as `feat.tea` and `feat.cola` do: by that, and then by the rest.

    Those of availability are not among them.
    """
    found = defaultdict[str, dict[str, str]](dict)
    for title in titles:
        for pattern in (r"(?P<stem>[^._]+)[._](?P<item>.+)", r"(?P<item>.+)[._](?P<stem>[^._]+)"):
            if (match := re.fullmatch(pattern, title)) and fold(match["stem"]) not in _AVAILABLE:
                found[match["stem"]][match["item"]] = title
    return {stem: own for stem, own in found.items() if len(own) > 1}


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
