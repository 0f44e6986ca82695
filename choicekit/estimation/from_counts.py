"""The table of fitters: every way from counts to a model that `fit`, `compare` and `study` know."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from choicekit.arrays import Ints
from choicekit.auto import fit_auto
from choicekit.counts import Counts
from choicekit.errors import argument, name_some, silenced, warn
from choicekit.models.base import Model
from choicekit.models.check import checked
from choicekit.models.closed_form import fit_closed_form
from choicekit.models.dispersion import design_effect
from choicekit.models.empirical import fit_empirical, refit_empirical
from choicekit.models.exponomial import fit_exponomial
from choicekit.models.latent_class import fit_latent_class, refit_latent_class
from choicekit.models.markov import fit_markov, refit_markov
from choicekit.models.nested import NestedLogit
from choicekit.models.nested_fit import fit_logit, fit_nested
from choicekit.models.sandwich import ENOUGH_CLUSTERS, clusters
from choicekit.models.stratified import Stratified, is_nested_logit
from choicekit.models.tree import Path, Tree
from choicekit.models.tree_fit import fit_tree
from choicekit.models.undetermined import unsettled_nest
from choicekit.models.within.fit import WithinFit, fit_logit_within, fit_within
from choicekit.models.within.panel import Panel
from choicekit.models.within.score import held_out_within
from choicekit.models.within.standardise import comparable_counts, standardised
from choicekit.names import DEFAULT_SEED, positions
from choicekit.nests.benson import benson_nests
from choicekit.nests.constraints import Groups
from choicekit.nests.features import Features, feature_nests
from choicekit.nests.pair_tests import nests_by_tests
from choicekit.nests.partition import SearchResult
from choicekit.nests.tree_search import search_tree

_SEARCH_PART = 0.4  # of auto's time
_FEWEST_IN_CONTROL = 30  # so that every training part has some
_FEWEST_REFITS, _MOST_REFITS, _REFITTED_CELLS = 10, 40, 50_000
_MOST_VALUES_REFITTED = 1_000_000


@dataclass(eq=False)
class Training:
    """All that a fitter sees: the counts, and what the user said. Fitters that share one also share its search."""

    counts: Counts
    seed: int = DEFAULT_SEED
    nests: Sequence[Path] | None = None  # each item's; nested logit takes them as given, and auto as a hint
    features: Features | None = None
    classes: int | None = None  # None to choose by BIC
    alpha: float = 0.05  # of the methods that find nests by tests
    together: Groups = ()
    apart: Groups = ()
    time_limit: float | None = None
    threads: int | None = None
    progress: Callable[[float], None] = lambda done: None
    found: SearchResult | None = None  # the search for nests, once a fitter has asked for it
    panel: Panel | None = None  # if the counts must not be pooled
    within: WithinFit | None = None  # the panel's strata, as the last fitter took them

    def search(self, part: float = 1.0) -> SearchResult:
        """The likelihood search, which takes this `part` of the progress."""
        from choicekit.nests.likelihood import search_nests  # numba is slow to load

        self.found = self.found or search_nests(
            self.counts,
            panel=self.panel,
            seed=self.seed,
            together=self.together,
            apart=self.apart,
            time_limit=self.time_limit,
            progress=lambda done: self.progress(part * done),
            threads=self.threads,
        )
        return self.found

    def tree(self) -> Tree:
        """The nests that were given, or else those that the search finds."""
        if self.nests is not None:
            return Tree(tuple(self.nests))
        found = self.search()
        return Tree(tuple((found.model.nest_names[label],) for label in found.labels))

    def fit_nests(self, labels: Ints, names: Sequence[str] | None = None) -> NestedLogit:
        if self.panel is None:
            return fit_nested(self.counts, labels, names)
        self.within = fit_within(self.panel, labels, names)
        return self.within.shared

    @cached_property
    def comparable(self) -> Counts:
        """The counts, without the differences between strata, which would pass for substitution."""
        return self.counts if self.panel is None else comparable_counts(self.panel)

    @cached_property
    def _chain(self) -> tuple[WithinFit, "Training"]:
        found = self.search(_SEARCH_PART)
        assert self.panel is not None
        assert found.within is not None
        fitted = fit_within(self.panel, found.labels) if found.among_buyers else found.within
        return fitted, replace(self, counts=standardised(fitted, fitted.model), panel=None, within=None)

    def pooled(self) -> "Training":
        """The same for the chain as one population."""
        if self.panel is None:
            return self
        self.within, chain = self._chain
        return chain


Refit = Callable[[Model, Counts, np.random.Generator], Model]


@dataclass(frozen=True)
class Fitter:
    fit: Callable[[Training], Model]
    # For a fit without a covariance, whose draws are fits to resampled counts.
    refit: Callable[[Training], Refit] | None = None
    # Which of the arguments `nests`, `classes` and `items` it uses.
    takes: tuple[str, ...] = ()
    # Unless models are named, `compare` tries those that suit the log and are not too slow for its items.
    suits: Callable[[Training], bool] = lambda training: True
    most_items: int | None = None
    # Whether it fits the strata of a panel itself. Any other is given the chain as one population.
    takes_strata: bool = False


def _nested(training: Training) -> Model:
    if training.nests is None and not (found := training.search()).among_buyers and not found.timed_out:
        training.within = found.within
        return found.model
    tree = training.tree()
    if any(len(path) > 1 for path in tree.paths):
        return fit_tree(training.pooled().counts, tree)
    numbers = {path: number for number, path in enumerate(dict.fromkeys(tree.paths))}
    labels = np.array([numbers[path] for path in tree.paths])
    return training.fit_nests(labels, [path[0] for path in numbers])


def _logit(training: Training) -> Model:
    if training.panel is None:
        return fit_logit(training.counts)
    training.within = fit_logit_within(training.panel)
    return training.within.shared


def _nested_by(find: Callable[[Training], Ints], **settings: Any) -> Fitter:
    return Fitter(lambda training: training.fit_nests(find(training)), takes_strata=True, **settings)


def _halves(training: Training) -> Ints:
    """The arbitrary two nests of Berbeglia, Garassino and Vulcano."""
    n_items = len(training.counts.items)
    return 2 * np.arange(n_items) // n_items


def _auto(training: Training) -> Model:
    return fit_auto(
        training.counts,
        training.search(_SEARCH_PART),
        training.seed,
        training.features,
        None if training.nests is None else training.tree().lowest(),
        lambda done: training.progress(_SEARCH_PART + (1 - _SEARCH_PART) * done),
        training.threads,
    )


def _has_control(training: Training) -> bool:
    counts, control = training.comparable, training.comparable.control
    return (
        control is not None
        and counts.offered[control].all()
        and counts.customers[control] >= _FEWEST_IN_CONTROL
    )


def _only_by_name(_: Training) -> bool:
    return False


# Where two models predict equally well, `compare` prefers the earlier.
FITTERS = {
    "mnl": Fitter(_logit, takes_strata=True),
    "nested": Fitter(_nested, takes=("nests",), takes_strata=True),
    "nested-tree": Fitter(
        lambda t: fit_tree(t.counts, search_tree(t.counts, 3, t.search().labels)), most_items=24
    ),
    "nested-closed-form": Fitter(
        lambda t: fit_closed_form(t.counts, t.tree()).simplest(),
        lambda t: lambda _, resample, __: fit_closed_form(resample, t.tree()).simplest(),
        takes=("nests",),
        suits=_only_by_name,
    ),
    "nested-tests": _nested_by(lambda t: nests_by_tests(t.comparable, t.alpha).labels, suits=_has_control),
    "nested-benson": _nested_by(lambda t: benson_nests(t.comparable, t.alpha).labels, most_items=300),
    "nested-benson-greedy": _nested_by(
        lambda t: benson_nests(t.comparable, t.alpha, greedy=True).labels, suits=_only_by_name
    ),
    "nested-features": _nested_by(
        lambda t: feature_nests(t.features or {}, seed=t.seed).labels,
        takes=("items",),
        suits=lambda t: t.features is not None,
    ),
    "nested-halves": _nested_by(_halves, suits=_only_by_name),
    "markov": Fitter(lambda t: fit_markov(t.counts), lambda _: refit_markov, most_items=150),
    "exponomial": Fitter(lambda t: fit_exponomial(t.counts)),
    "latent-class": Fitter(
        lambda t: fit_latent_class(t.counts, t.classes, t.seed),
        lambda _: refit_latent_class,
        takes=("classes",),
    ),
    "empirical": Fitter(lambda t: fit_empirical(t.counts), lambda _: refit_empirical),
    "auto": Fitter(_auto, takes=("nests", "items")),
}


def fit_to_score(name: str, training: Training) -> Model:
    """The fitter's model alone, as a score needs neither draws nor a check."""
    fitter = FITTERS[name]
    return _with_strata(fitter.fit(training if fitter.takes_strata else training.pooled()), training)


def fit_model(name: str, training: Training) -> Model:
    """The fitter's model, with its draws and its check."""
    fitter = FITTERS[name]
    model = _fit_whole(fitter, training if fitter.takes_strata else training.pooled())
    if (within := training.within) is not None and not (fitter.takes_strata and is_nested_logit(model)):
        model = _scored_on_periods(model, within)
    return _with_strata(model, training)


def _scored_on_periods(model: Model, within: WithinFit) -> Model:
    """For a model of the whole chain: the likelihood of the log itself, so that it compares with any other's."""
    assert model.fit is not None
    own = within.shared.fit
    assert own is not None
    of_strata = own.n_parameters - within.shared_parameters
    report = replace(
        model.fit,
        log_likelihood=held_out_within(Stratified.of(model, within.strata), within)[1],
        choices=own.choices,
        n_parameters=model.fit.n_parameters + max(of_strata, 0),
    )
    return replace(model, fit=report)


def _with_strata(model: Model, training: Training) -> Model:
    if (within := training.within) is None:
        return model
    assert model.fit is not None
    return Stratified.of(replace(model, fit=replace(model.fit, provenance=within.provenance)), within.strata)


def _fit_whole(fitter: Fitter, training: Training) -> Model:
    model = fitter.fit(training)
    if model.averaged:
        return model  # it comes with both, as do the search's and those within strata
    if fitter.refit is not None:
        model = _with_refits(model, fitter.refit(training), training)
    found, within = training.found, training.within
    if not ((found and model is found.model) or (within and model is within.shared)):
        model = checked(model, training.pooled().counts)
    if found is None or training.nests is not None or model.nests() is None or model.fit is None:
        return model
    from choicekit.nests.diagnosis import unsettled_groups

    open_groups = unsettled_groups(training.comparable, found.labels)
    names = (unsettled_nest([model.items[item] for item in group]) for group in open_groups)
    return replace(model, fit=replace(model.fit, undetermined=(*model.fit.undetermined, *names)))


def _with_refits(model: Model, refit: Refit, training: Training) -> Model:
    """Draws by the Bayesian bootstrap (Rubin, 1981): each refit gives every choice a random weight.

    With enough users, each of their buckets gets one weight. Else a cell of n choices gets a weight from
    Gamma(n / d, d), where d is its design effect.
    """
    assert model.fit is not None
    counts = training.counts
    rng, effect = np.random.default_rng([training.seed, 5]), design_effect(counts)
    effects = effect if counts.buckets or counts.effects is None else counts.effects
    size = sum(getattr(model, name).size for name in model.estimated)
    if size > _MOST_VALUES_REFITTED:
        warn(
            f"a {model.kind} model of this size has no draws, so its answers have no intervals. "
            f"Try {argument('model', 'auto')}."
        )
        return model
    count = int(np.clip(_REFITTED_CELLS // (size + counts.chosen.size), _FEWEST_REFITS, _MOST_REFITS))
    # Rounded up from 0, so that a refit has the same assortments and options as the fit.
    least, refits = 1e-9 * (counts.chosen > 0), list[Model]()
    for done in range(count):
        if (buckets := counts.buckets) and clusters(counts) >= ENOUGH_CLUSTERS:
            chosen, weights = np.zeros(counts.chosen.shape), rng.exponential(size=len(buckets.labels))
            np.add.at(chosen, (buckets.arm, buckets.option), buckets.count * weights[buckets.part])
        else:
            chosen = rng.gamma(counts.chosen / effects, effects)
        resample = counts.with_chosen(chosen + least)
        with silenced():
            refits.append(refit(model, resample, rng))
        training.progress((done + 1) / count)
    draws = model.with_each(
        {name: np.array([getattr(own, name) for own in refits]) for name in model.estimated}
    )
    return replace(model, fit=replace(model.fit, draws=draws))


def aligned_nests(nests: Mapping[str, Path], items: Sequence[str], source: str) -> list[Path]:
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
