"""The table of methods for finding nests."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from choicekit.counts import Counts
from choicekit.errors import InputError, argument
from choicekit.limits import Limit
from choicekit.models.check import checked
from choicekit.models.tree import Tree
from choicekit.models.tree_fit import fit_tree
from choicekit.models.within.panel import Panel
from choicekit.names import DEFAULT_SEED
from choicekit.nests.benson import benson_nests
from choicekit.nests.constraints import Groups
from choicekit.nests.exact import exact_nests
from choicekit.nests.features import Features, feature_nests
from choicekit.nests.finite_sample import finite_sample_nests
from choicekit.nests.pair_tests import nests_by_tests
from choicekit.nests.partition import Partition, TreePartition
from choicekit.nests.tree_exact import exact_tree
from choicekit.nests.tree_search import search_tree

TREE_ITEMS = Limit(
    200, "items in a search for a deeper tree", f"Leave out {argument('depth')}, or group the items."
)


@dataclass(frozen=True)
class NestSettings:
    """What the user may say about finding nests. A field is named as its argument, and is None unless given."""

    seed: int = DEFAULT_SEED
    progress: Callable[[float], None] = lambda done: None
    together: Groups | None = None
    apart: Groups | None = None
    time_limit: float | None = None
    alpha: float | None = None
    beta: float | None = None
    depth: int | None = None  # above 2, a tree
    clusters: int | None = None
    features: Features | None = None  # from the items table
    panel: Panel | None = None  # if the log has strata; the counts are then comparable across them


@dataclass(frozen=True)
class Method:
    """A way to find nests, and the settings that it takes."""

    find: Callable[[Counts, NestSettings], Partition]
    takes: tuple[str, ...] = ()  # the settings that apply


def _by_likelihood(counts: Counts, settings: NestSettings) -> Partition:
    from choicekit.nests.likelihood import search_nests  # numba is slow to load

    if settings.depth is not None:
        return _tree_by_likelihood(counts, settings.depth, settings)
    return search_nests(
        counts,
        panel=settings.panel,
        seed=settings.seed,
        together=settings.together or (),
        apart=settings.apart or (),
        time_limit=settings.time_limit,
        progress=settings.progress,
    )


def _fitted_tree(counts: Counts, tree: Tree) -> TreePartition:
    labels = tree.lowest()
    return TreePartition(
        labels, (labels[:, None] == labels).astype(float), checked(fit_tree(counts, tree), counts)
    )


def _tree_by_likelihood(counts: Counts, depth: int, settings: NestSettings) -> Partition:
    """Search for ordinary nests, and then for a deeper tree that starts from them."""
    if settings.together or settings.apart:
        raise InputError(
            f"{argument('together')} and {argument('apart')} are for ordinary nests; "
            f"they do not go with a {argument('depth')} above 2."
        )
    TREE_ITEMS.check(len(counts.items), "the log")
    start, limit = time.monotonic(), settings.time_limit
    first_part = replace(
        settings,
        depth=None,
        time_limit=limit and limit / 2,
        progress=lambda done: settings.progress(done / 4),
    )
    labels = _by_likelihood(counts, first_part).labels
    left = limit and limit - (time.monotonic() - start)
    return _fitted_tree(
        counts, search_tree(counts, depth, labels, left, lambda done: settings.progress((1 + 3 * done) / 4))
    )


def _exactly(counts: Counts, settings: NestSettings) -> Partition:
    if settings.depth is None:
        return exact_nests(counts)
    TREE_ITEMS.check(len(counts.items), "the log")
    return _fitted_tree(counts, exact_tree(counts, settings.depth))


def _by_features(_: Counts, settings: NestSettings) -> Partition:
    if settings.features is None:
        raise InputError(
            f"{argument('method', 'features')} groups items by their features. "
            f"Add {argument('items', metavar='FILE')}."
        )
    return feature_nests(settings.features, settings.clusters, settings.seed)


def _level(settings: NestSettings) -> float:
    return 0.05 if settings.alpha is None else settings.alpha


METHODS = {
    "likelihood": Method(_by_likelihood, ("together", "apart", "time_limit", "depth")),
    "tests": Method(lambda counts, s: nests_by_tests(counts, s.alpha, s.beta), ("alpha", "beta")),
    "exact": Method(_exactly, ("depth",)),
    "finite-sample": Method(lambda counts, s: finite_sample_nests(counts, _level(s)), ("alpha",)),
    "benson": Method(lambda counts, s: benson_nests(counts, _level(s)), ("alpha",)),
    "benson-greedy": Method(lambda counts, s: benson_nests(counts, _level(s), greedy=True), ("alpha",)),
    "features": Method(_by_features, ("clusters",)),
}


def checked_method(name: str, settings: NestSettings) -> Method:
    """The method of this name. A setting that it would ignore is refused."""
    if name not in METHODS:
        raise InputError(f"the method must be one of {', '.join(METHODS)}, not {name!r}.")
    for owner, method in METHODS.items():
        for setting in method.takes:
            if getattr(settings, setting) is not None and setting not in METHODS[name].takes:
                raise InputError(f"{argument(setting)} is for {argument('method', owner)}, not {name}.")
    return METHODS[name]
