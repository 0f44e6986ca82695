"""The table of model families: how each is read from a file, drawn at random and fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.counts import Counts
from choicekit.models import (
    empirical,
    ensemble,
    exponomial,
    latent_class,
    markov,
    nested,
    nested_fit,
    ranked,
    tree,
)
from choicekit.models.base import Model
from choicekit.names import DEFAULT_SEED

Refit = Callable[[Model, Counts, np.random.Generator], Model]


@dataclass(frozen=True)
class FitSettings:
    """What the user may say about a fit. Each family takes what applies to it."""

    seed: int = DEFAULT_SEED
    classes: int | None = None  # None to choose by BIC
    closed_form: bool = False  # for nested logit, in place of maximum likelihood


@dataclass(frozen=True)
class Family:
    model: type[Model]
    draw: Callable[[tuple[str, ...], bool, np.random.Generator], Model] | None = None
    # None where a fit needs more than counts (nests), or is not offered.
    fit: Callable[[Counts, FitSettings], Model] | None = None
    # For the families without a covariance, whose draws are fits to resampled counts.
    refit: Refit | None = None


FAMILIES = {
    "nested": Family(nested.NestedLogit, nested.draw_nested),
    "nested-tree": Family(tree.NestedTree, tree.draw_tree),
    "mnl": Family(nested.Logit, nested.draw_logit, lambda counts, _: nested_fit.fit_logit(counts)),
    "markov": Family(
        markov.MarkovChain,
        markov.draw_markov,
        lambda counts, _: markov.fit_markov(counts),
        markov.refit_markov,
    ),
    "exponomial": Family(
        exponomial.Exponomial, exponomial.draw_exponomial, lambda counts, _: exponomial.fit_exponomial(counts)
    ),
    "latent-class": Family(
        latent_class.LatentClass,
        latent_class.draw_latent_class,
        lambda counts, settings: latent_class.fit_latent_class(counts, settings.classes, settings.seed),
        latent_class.refit_latent_class,
    ),
    "empirical": Family(
        empirical.Empirical,
        fit=lambda counts, _: empirical.fit_empirical(counts),
        refit=empirical.refit_empirical,
    ),
    "ranked-list": Family(ranked.RankedLists, ranked.draw_ranked_lists),
    "auto": Family(ensemble.Ensemble),
}
