"""Every way from counts to a fitted model that `compare` and `study` know, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicekit.arrays import Ints
from choicekit.auto import fit_auto
from choicekit.counts import Counts
from choicekit.models.base import Model
from choicekit.models.families import FAMILIES, FitSettings
from choicekit.models.nested_fit import fit_nested
from choicekit.models.tree_fit import fit_tree
from choicekit.names import DEFAULT_SEED
from choicekit.nests.benson import benson_nests
from choicekit.nests.features import Features, feature_nests
from choicekit.nests.pair_tests import nests_by_tests
from choicekit.nests.partition import Search
from choicekit.nests.tree_search import search_tree


@dataclass(frozen=True, eq=False)
class Training:
    """All that an estimator sees, so its nests cannot come from the test part."""

    counts: Counts
    seed: int = DEFAULT_SEED
    features: Features | None = None
    alpha: float = 0.05

    @cached_property
    def search(self) -> Search:
        from choicekit.nests.likelihood import search_nests

        return search_nests(self.counts, seed=self.seed, threads=1)


Estimator = Callable[[Training], Model]


def _family(name: str) -> Estimator:
    fit = FAMILIES[name].fit
    assert fit is not None
    return lambda training: fit(training.counts, FitSettings(seed=training.seed))


def _nested(find: Callable[[Training], Ints]) -> Estimator:
    return lambda training: fit_nested(training.counts, find(training))


def _halves(training: Training) -> Ints:
    """The arbitrary two nests of Berbeglia, Garassino and Vulcano."""
    n_items = len(training.counts.items)
    return 2 * np.arange(n_items) // n_items


ESTIMATORS: dict[str, Estimator] = {
    "mnl": _family("mnl"),
    "nested": _nested(lambda t: t.search.labels),
    "nested-tree": lambda t: fit_tree(t.counts, search_tree(t.counts, 3, t.search.labels)),
    "nested-tests": _nested(lambda t: nests_by_tests(t.counts, t.alpha).labels),
    "nested-benson": _nested(lambda t: benson_nests(t.counts, t.alpha).labels),
    "nested-benson-greedy": _nested(lambda t: benson_nests(t.counts, t.alpha, greedy=True).labels),
    "nested-features": _nested(lambda t: feature_nests(t.features or {}, seed=t.seed).labels),
    "nested-halves": _nested(_halves),
    **{name: _family(name) for name in ("markov", "exponomial", "latent-class", "empirical")},
    "auto": lambda t: fit_auto(t.counts, t.search, t.seed, t.features, threads=1),
}
