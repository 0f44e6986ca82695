"""Fit a model of any family, with nests that are given or yet to be found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from choicekit.auto import fit_auto
from choicekit.counts import Counts
from choicekit.errors import InputError, name_some, silenced, warn
from choicekit.models.base import Model
from choicekit.models.check import checked
from choicekit.models.closed_form import fit_closed_form
from choicekit.models.dispersion import design_effect
from choicekit.models.families import FAMILIES, FitSettings, Refit
from choicekit.models.nested_fit import fit_nested
from choicekit.models.tree import Path, Tree
from choicekit.models.tree_fit import fit_tree
from choicekit.names import positions
from choicekit.nests.methods import METHODS, NestSettings
from choicekit.nests.partition import Search

NestPaths = Mapping[str, Path]

FITTED_KINDS = ("auto", "nested", *(name for name, family in FAMILIES.items() if family.fit))
_SEARCH_PART = 0.4  # of auto's time
_FEWEST_REFITS, _MOST_REFITS, _REFITTED_CELLS = 10, 40, 50_000
_MOST_VALUES_REFITTED = 1_000_000


def aligned_nests(nests: NestPaths, items: Sequence[str], source: str) -> list[Path]:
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


def find_nests(counts: Counts, settings: NestSettings) -> Search:
    found = METHODS["likelihood"].find(counts, settings)
    assert isinstance(found, Search)
    return found


def fit_model(
    counts: Counts,
    kind: str,
    settings: FitSettings,
    nest_settings: NestSettings,
    nests: Sequence[Path] | None = None,
) -> tuple[Model, Search | None]:
    """The model with its draws and its check; and the search for nests, if there was one.

    `nests` has each item's path. Nested logit takes them as given, and `auto` as a hint.
    """
    if kind not in FITTED_KINDS:
        raise InputError(f"the model must be one of {', '.join(FITTED_KINDS)}, not {kind!r}.")
    progress = nest_settings.progress
    if kind == "auto":
        search = find_nests(
            counts, replace(nest_settings, progress=lambda done: progress(_SEARCH_PART * done))
        )

        def after_search(done: float) -> None:
            progress(_SEARCH_PART + (1 - _SEARCH_PART) * done)

        given = None if nests is None else Tree(tuple(nests)).lowest()
        return fit_auto(counts, search, settings.seed, nest_settings.features, given, after_search), search
    found = find_nests(counts, nest_settings) if kind == "nested" and nests is None else None
    if found is not None and not found.among_buyers and not found.timed_out and not settings.closed_form:
        return found.model, found
    if found is not None:
        nests = [(found.model.nest_names[label],) for label in found.labels]

    refit = FAMILIES[kind].refit
    if nests is None:
        fit = FAMILIES[kind].fit
        assert fit is not None
        model = fit(counts, settings)
    elif settings.closed_form:
        tree = Tree(tuple(nests))
        model = fit_closed_form(counts, tree).simplest()
        refit = lambda _, resample, __: fit_closed_form(resample, tree).simplest()  # noqa: E731
    else:
        model = _fit_given_nests(counts, nests)
    if refit is not None:
        model = _with_refits(model, counts, refit, settings.seed, progress)
    return checked(model, counts), found


def _fit_given_nests(counts: Counts, paths: Sequence[Path]) -> Model:
    if any(len(path) > 1 for path in paths):
        return fit_tree(counts, Tree(tuple(paths)))
    numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
    return fit_nested(counts, np.array([numbers[path] for path in paths]), [path[0] for path in numbers])


def _with_refits(
    model: Model, counts: Counts, refit: Refit, seed: int, progress: Callable[[float], None]
) -> Model:
    """Draws by the Bayesian bootstrap (Rubin, 1981): each refit gives every choice a random weight."""
    assert model.fit is not None
    rng, effect = np.random.default_rng([seed, 5]), design_effect(counts)
    size = sum(getattr(model, name).size for name in model.estimated)
    if size > _MOST_VALUES_REFITTED:
        warn(
            f"a {model.kind} model of this size has no draws, so its answers have no intervals. Try --model auto."
        )
        return model
    count = int(np.clip(_REFITTED_CELLS // (size + counts.chosen.size), _FEWEST_REFITS, _MOST_REFITS))
    # Rounded up from 0, so that a refit has the same assortments and options as the fit.
    least, refits = 1e-9 * (counts.chosen > 0), list[Model]()
    for done in range(count):
        with silenced():
            refits.append(
                refit(model, counts.with_chosen(rng.gamma(counts.chosen / effect, effect) + least), rng)
            )
        progress((done + 1) / count)
    draws = model.with_each(
        {name: np.array([getattr(own, name) for own in refits]) for name in model.estimated}
    )
    return replace(model, fit=replace(model.fit, draws=draws))
