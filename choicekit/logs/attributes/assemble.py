"""From a `Draft` to `Cases`. Neither the order of a log's rows nor its shape shows in the result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from choicekit.arrays import Bools, Ints
from choicekit.cases import Cases
from choicekit.errors import InputError, argument, percent, plural, warn
from choicekit.logs.attributes.codes import NO_KEY
from choicekit.logs.attributes.draft import NOTHING, Draft
from choicekit.logs.attributes.heads import DAY_LENGTH, days_of
from choicekit.logs.attributes.piles import (
    Array,
    Hashes,
    changes,
    firsts,
    hashed,
    numbered,
    paired,
    pieces,
    sort_with_order,
)
from choicekit.logs.attributes.plans import WEEK
from choicekit.logs.factors import BLANK, in_order
from choicekit.periods import DAY, STORE
from choicekit.tables import ids
from choicekit.tables.table import fold

_MANY_GUESTS = 0.1


def log_cases(draft: Draft, clustered_by: str | None) -> Cases:
    """It empties the draft as it goes, so that the values are never held twice."""
    offers, choices, heads = draft.offers.columns, draft.choices.columns, draft.heads.columns
    _drop_idle(draft)
    items, places = draft.items.in_order(offers["item"])
    outside = bool((choices["item"] == NOTHING).any())
    offers["item"], choices["item"] = places[offers["item"]], places[choices["item"]]
    levels = {}
    for name, attribute in draft.attributes.items():
        if attribute.is_text:
            codes = offers[f"={name}"].astype(np.int16)
            levels[name], places = attribute.levels.in_order(codes)
            offers[f"={name}"] = places[codes]
            _warn_of_levels(name, levels[name], draft.where)
    within = _factors(draft, levels)
    own = {"weight": np.nan_to_num(heads["sampling_weight"], nan=1)} if "sampling_weight" in heads else {}
    if draft.options.by_day and "time" in heads:
        if np.isnan(heads["time"]).any():
            warn(f"only some of {draft.where} have a 'time' column, so the choices are not split by day.")
        else:
            own["day"] = days_of(heads["time"])
    content = _contents(draft, [*within.values(), *own.values()])
    own |= _groups(draft, content, clustered_by)
    heads.clear()
    merged, first = _merged(content, own.get("user", own.get("cluster")))
    cases = _laid_out(draft, items, merged, first, outside, within)
    own = {name: column[first] for name, column in own.items()}
    by = clustered_by or ("user" if "user" in own else None)
    return replace(cases, levels=levels, within=tuple(within), clustered_by=by, **own)  # type: ignore[arg-type]


def scenario_cases(draft: Draft) -> Cases:
    """In the order of their table, with each one's customers in its first row."""
    request, offers, heads = draft.request, draft.offers.columns, draft.heads.columns
    order = np.argsort(heads["place"], kind="stable")
    first = order[np.bincount(offers["case"], minlength=len(order))[order] > 0]
    number, customers = np.full(len(order), -1), np.zeros(len(order))
    number[first] = np.arange(len(first))
    customers[draft.choices.columns["case"]] = draft.choices.columns["count"]
    draft.choices.columns = {name: column[:0] for name, column in draft.choices.columns.items()}
    offers["item"] = offers["item"] - 1
    cases = _laid_out(draft, tuple(request.items or ()), number, first, False, {})
    cases.chosen[cases.starts[:-1]] = customers[first]
    user = None
    if "user" in heads:
        keys = heads["user"][first]
        is_new = changes(keys) | (keys == NO_KEY)
        named = keys[is_new & (keys != NO_KEY)]
        user = np.cumsum(is_new) - 1 if 0 < len(named) == len(np.unique(named)) else None
    weight = heads["sampling_weight"][first] if "sampling_weight" in heads else None
    levels = {name: tuple(own) for name, own in request.levels.items()}
    return replace(cases, levels=levels, user=user, weight=weight, names=heads["name"][first])


def _warn_of_levels(name: str, levels: Sequence[str], where: str) -> None:
    ids.warn_of_slips(levels, "attribute level", where)
    if 2 * len(amounts := [level for level in levels if re.search(r"\d[.,]\d", level)]) > len(levels):
        warn(
            f"{where}: {name!r} was read as text, with levels such as {amounts[0]!r}. If it holds numbers, write them "
            "without a unit."
        )


def _drop_idle(draft: Draft) -> None:
    """The cases without a customer."""
    choices, heads = draft.choices.columns, draft.heads.columns
    counts = (choices["count"] > 0) & ((choices["item"] != NOTHING) | (not draft.options.no_outside))
    if "sampling_weight" in heads:
        counts &= heads["sampling_weight"][choices["case"]] != 0
    if not (counts & (choices["item"] != NOTHING)).any():
        cause = "Every choice was the outside option" if choices["count"].any() else "Every count is 0"
        raise InputError(f"{draft.where} holds no choice of an item. {cause}.")
    _keep(choices, counts)
    is_used = np.zeros(draft.heads.length, dtype=bool)
    is_used[choices["case"]] = True
    if not is_used.all():
        _keep(heads, is_used)
        _keep(draft.offers.columns, is_used[draft.offers.columns["case"]])
        for rows in (draft.offers.columns, choices):
            rows["case"] = (np.cumsum(is_used, dtype=np.int32) - 1)[rows["case"]]


def _keep(columns: dict[str, Array], rows: Bools) -> None:
    for name in () if rows.all() else columns:
        columns[name] = columns[name][rows]


def _factors(draft: Draft, levels: dict[str, tuple[str, ...]]) -> dict[str, Array]:
    """Each case's level of the columns that have two or more. Their names are added to `levels`."""
    heads, asked, factors = draft.heads.columns, draft.options.within or (), {}
    by_day = DAY in asked and DAY not in map(fold, draft.attributes)
    for name in in_order([*(own[3:] for own in heads if own.startswith("of ")), *[DAY] * by_day]):
        if name == DAY:
            days, codes = numbered(days_of(heads["time"]).astype(np.int64))
            names = [str(day) for day in days.astype("datetime64[D]")]
        else:
            keys, codes = draft.keys.ranked(heads[f"of {name}"])  # type: ignore[assignment]
            names = draft.keys.names(keys).replace("", BLANK).to_list()
        if name == STORE:
            ids.warn_of_slips(names, STORE, draft.where)
        if len(names) > 1:
            factors[name], levels[name] = codes, tuple(names)
    return factors


def _contents(draft: Draft, further: Sequence[Array]) -> Hashes:
    """A hash of all that each case offers, and of its `further` columns."""
    offers, sums = draft.offers.columns, np.zeros(len(draft.heads.columns["source"]), dtype=np.uint64)
    columns = [offers["item"], *(offers[f"={name}"] for name in draft.attributes)]
    for rows in pieces(len(offers["case"])):
        np.add.at(sums, offers["case"][rows], hashed(*(column[rows] for column in columns)))
    return hashed(sums, *further)


def _groups(draft: Draft, content: Hashes, clustered_by: str | None) -> dict[str, Ints]:
    """Each case's `cluster` and `user`, as far as there are any, numbered from 0 in the order that they will have."""
    heads, groups = draft.heads.columns, {}
    if "cluster" in heads:
        groups["cluster"] = draft.keys.ranked(heads["cluster"])[1]
    elif clustered_by and "time" in heads and fold(clustered_by) in (DAY, WEEK, "time"):
        days = (heads["time"] // DAY_LENGTH).astype(np.int64)
        groups["cluster"] = numbered(weeks_of(days) if fold(clustered_by) == WEEK else days)[1].astype(
            np.int64
        )
    if "user" not in heads or not (heads["user"].any() or clustered_by):
        return groups
    keys, user = draft.keys.ranked(heads["user"])
    if len(guests := np.flatnonzero(heads["user"] == NO_KEY)):
        choices, chose = draft.choices.columns, np.zeros(len(user), dtype=np.uint64)
        np.add.at(chose, choices["case"], hashed(choices["item"], choices["count"]))
        user[guests[np.argsort(hashed(content[guests], chose[guests]))]] = len(keys) + np.arange(len(guests))
        if len(guests) > _MANY_GUESTS * len(user):
            draft.say(
                f"{percent(len(guests) / len(user))} of the cases have no user, and each counts as a new one."
            )
    users = int(user.max()) + 1
    pairs, numbers = numbered(paired(groups["cluster"], user, users) if groups else user)
    if groups and len(twice := np.flatnonzero(np.bincount(pairs % users) > 1)):
        raise InputError(
            f"{draft.where} has {plural(len(twice), 'user')}, such as {draft.keys.names(keys[twice[:1]])[0]!r}, in "
            f"more than one {clustered_by}. Leave out {argument('cluster')} to cluster by user, or add "
            f"{argument('column', {'user': ''})} to ignore the users."
        )
    user = numbers.astype(np.int64)
    return {"cluster": user} | groups | {"user": user}


def weeks_of(days: Ints) -> Ints:
    """Weeks start on Monday, and day 0 was a Thursday."""
    return (days + 3) // 7


def _merged(content: Hashes, group: Array | None) -> tuple[Array, Ints]:
    """The number of each case once the equal ones are merged, and one case for each number."""
    distinct, number = numbered(content)
    if group is None:
        return number, firsts(number, len(distinct))
    pairs = paired(group, number, len(distinct))
    order = sort_with_order(pairs)
    is_new = changes(pairs)
    number[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return number, order[is_new].astype(np.int64)


def _laid_out(
    draft: Draft,
    items: tuple[str, ...],
    number: Array,
    first: Ints,
    outside: bool,
    within: Mapping[str, Array],
) -> Cases:
    """Each case of the draft is that `number` in the result, which takes its rows from the `first` ones."""
    offers, choices, width = draft.offers.columns, draft.choices.columns, len(items) + 1
    if len(first) < len(number):
        is_first = np.zeros(len(number), dtype=bool)
        is_first[first] = True
        _keep(offers, is_first[offers["case"]])
    pairs = paired(number[offers.pop("case")], offers.pop("item"), width)
    offered = len(pairs)
    if outside:
        pairs = np.concatenate([pairs, np.arange(len(first)) * width + len(items)])
    order = sort_with_order(pairs)
    starts = np.searchsorted(pairs, np.arange(len(first) + 1) * width)
    picks = paired(number[choices["case"]], choices["item"], width)
    count = choices["count"][sort_with_order(picks)]
    chosen = np.bincount(np.searchsorted(pairs, picks), count, len(pairs)).astype(float, copy=False)
    pairs %= width
    option = pairs.astype(np.int32)
    del pairs, picks, count
    choices.clear()
    # By columns, so that each takes memory only once its source is given up.
    values = np.empty((len(order), len(draft.attributes) + len(within)), order="F")
    for place, name in enumerate(draft.attributes):
        column = offers.pop(f"={name}")
        for rows in pieces(len(order)):
            values[rows, place] = column.take(np.minimum(order[rows], offered - 1))
        del column
    for place, codes in enumerate(within.values(), len(draft.attributes)):
        values[:, place] = np.repeat(codes[first], np.diff(starts))
    if outside:
        values[starts[1:] - 1] = 0
    return Cases(items, (*draft.attributes, *within), starts, option, values, chosen, outside)
