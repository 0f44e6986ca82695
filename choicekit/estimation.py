"""Fit a model of any family, with nests that are given or yet to be found."""

from collections.abc import Mapping, Sequence

import numpy as np

from choicekit.counts import Counts
from choicekit.errors import InputError, name_some, warn
from choicekit.models.base import Model
from choicekit.models.closed_form import fit_closed_form
from choicekit.models.families import FAMILIES, FitSettings
from choicekit.models.nested_fit import fit_nested
from choicekit.models.tree import Tree
from choicekit.models.tree_fit import fit_tree
from choicekit.names import positions
from choicekit.nests.methods import METHODS, NestSettings
from choicekit.nests.partition import Search

NestPaths = Mapping[str, tuple[str, ...]]


def aligned_nests(nests: NestPaths, items: Sequence[str], source: str) -> list[tuple[str, ...]]:
    """Each item's path. An item that is not listed gets a nest of its own, named after it."""
    positions(nests, items, source=source, owner="the log")
    if missing := [item for item in items if item not in nests]:
        warn(f"{source} does not list {name_some(missing)}; each is taken as a nest of its own.")
    taken = {path[0] for path in nests.values()}
    paths = dict(nests)
    for item in missing:
        name = item
        while name in taken:
            name += " alone"
        taken.add(name)
        paths[item] = (name,)
    return [paths[item] for item in items]


def fit_given_nests(counts: Counts, nests: NestPaths, source: str, closed_form: bool = False) -> Model:
    paths = aligned_nests(nests, counts.items, source)
    if closed_form:
        return fit_closed_form(counts, Tree(tuple(paths))).simplest()
    if any(len(path) > 1 for path in paths):
        return fit_tree(counts, Tree(tuple(paths)))
    numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
    return fit_nested(counts, np.array([numbers[path] for path in paths]), [path[0] for path in numbers])


def fit_model(
    counts: Counts, kind: str, settings: FitSettings, nest_settings: NestSettings
) -> tuple[Model, Search | None]:
    """Nested logit finds its own nests, and also returns that search."""
    if kind == "nested":
        search = METHODS["likelihood"].find(counts, nest_settings)
        assert isinstance(search, Search)
        if not settings.closed_form:
            return search.model, search
        tree = Tree(tuple((search.model.nest_names[label],) for label in search.labels))
        return fit_closed_form(counts, tree).simplest(), search
    fit = FAMILIES[kind].fit if kind in FAMILIES else None
    if fit is None:
        kinds = ["nested", *(name for name, family in FAMILIES.items() if family.fit)]
        raise InputError(f"the model must be one of {', '.join(kinds)}, not {kind!r}.")
    return fit(counts, settings), None
