"""The table of model families: how each is read from a file, drawn at random and fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.counts import Counts
from choicekit.models import nested, ranked
from choicekit.models.base import Model
from choicekit.names import DEFAULT_SEED


@dataclass(frozen=True)
class FitSettings:
    """What the user may say about a fit. Each family takes what applies to it."""

    seed: int = DEFAULT_SEED


@dataclass(frozen=True)
class Family:
    model: type[Model]
    draw: Callable[[tuple[str, ...], bool, np.random.Generator], Model] | None = None
    # None where a fit needs more than counts (nests), or is not offered.
    fit: Callable[[Counts, FitSettings], Model] | None = None


FAMILIES = {
    "nested": Family(nested.NestedLogit, nested.draw_nested),
    "mnl": Family(nested.Logit, nested.draw_logit),
    "ranked-list": Family(ranked.RankedLists, ranked.draw_ranked_lists),
}
