"""The table of model families: the class that reads each from a model file, and how to draw one at random."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.models import empirical, ensemble, exponomial, latent_class, markov, nested, ranked, tree
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.mixed import MixedAttributes
from choicekit.models.attributes.nested import NestedAttributes
from choicekit.models.base import Model


@dataclass(frozen=True)
class Family:
    model: type[Model]
    draw: Callable[[tuple[str, ...], bool, np.random.Generator], Model] | None = None


FAMILIES = {
    "nested": Family(nested.NestedLogit, nested.draw_nested),
    "nested-tree": Family(tree.NestedTree, tree.draw_tree),
    "mnl": Family(nested.Logit, nested.draw_logit),
    "markov": Family(markov.MarkovChain, markov.draw_markov),
    "exponomial": Family(exponomial.Exponomial, exponomial.draw_exponomial),
    "latent-class": Family(latent_class.LatentClass, latent_class.draw_latent_class),
    "empirical": Family(empirical.Empirical),
    "ranked-list": Family(ranked.RankedLists, ranked.draw_ranked_lists),
    "auto": Family(ensemble.Ensemble),
}
# For a file that has `terms`.
ATTRIBUTE_FAMILIES: dict[str, type[AttributeModel]] = {
    "mnl": AttributeModel,
    "nested": NestedAttributes,
    "cross-nested": NestedAttributes,
    "latent-class": ClassAttributes,
    "mixed": MixedAttributes,
}
