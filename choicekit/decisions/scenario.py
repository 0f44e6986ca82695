"""What a plan assumes about customers."""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.errors import InputError, argument
from choicekit.models.base import Model, full_shares
from choicekit.models.nested import NestedLogit, draw_partition, nest_names
from choicekit.models.second_choice.posterior import prior_draws

DEFAULT_LAMBDA = 0.5
DEFAULT_OUTSIDE_SHARE = 0.5
_ROUNDING = 0.011
# Nests that are exactly alike can hide each other for ever, which real ones do not.
_LAMBDA_SPREAD = 0.2


@dataclass(frozen=True, eq=False)
class Scenario:
    """What is known about the customers before an experiment. Each truth draws the rest at random.

    That may be the items' sales, and the nests with lambdas around the one given.
    """

    items: tuple[str, ...]
    sales: Floats | None  # under the full assortment, on any scale
    outside_share: float
    lambdas: Floats | float = DEFAULT_LAMBDA  # by nest, or one for all
    labels: Ints | None = None
    fitted_draws: tuple[Model, ...] = ()  # the draws of an earlier auto fit

    def __post_init__(self) -> None:
        if not 0 <= self.outside_share < 1:
            raise InputError(
                f"{argument('outside_share')} must be at least 0 and below 1, such as 0.3, "
                f"not {self.outside_share:g}."
            )
        if isinstance(self.lambdas, float) and not 0 <= self.lambdas < 1:
            raise InputError(
                f"{argument('lambda_')} must be at least 0 and below 1, where nests vanish; not {self.lambdas:g}."
            )

    def truth(self, rng: np.random.Generator) -> NestedLogit:
        """Draw a nested logit that agrees with the scenario."""
        labels, lambdas = self.labels, self.lambdas
        if labels is None:
            labels = draw_partition(len(self.items), rng)
            spread = _LAMBDA_SPREAD * np.minimum(lambdas, 1 - lambdas)
            lambdas = lambdas + spread * rng.uniform(-1, 1, labels.max() + 1)
        sales = self._sales(rng)
        return NestedLogit(
            items=self.items,
            outside=self.outside_share > 0,
            weights=sales / (self.outside_share or 1.0),
            labels=labels,
            nest_names=nest_names(labels),
            lambdas=np.where(np.bincount(labels) > 1, lambdas, 1.0),
        )

    def lifelike_truth(self, rng: np.random.Generator) -> Model:
        """Draw customers with loyalties and overlapping tastes, from an earlier auto fit or the second-choice prior."""
        if self.fitted_draws:
            return self.fitted_draws[rng.integers(len(self.fitted_draws))]
        return prior_draws(self.items, np.append(self._sales(rng), self.outside_share), 1, rng)[0]

    def _sales(self, rng: np.random.Generator) -> Floats:
        """(items,): each item's sales with everything on offer, as a part of all customers."""
        sales = rng.uniform(1, 10, len(self.items)) if self.sales is None else self.sales
        parts: Floats = sales / sales.sum() * (1 - self.outside_share)
        return parts


def stated_outside_share(sales: Floats | None) -> float | None:
    """What shares that sum to less than 1 leave to the outside option. It is None for any other sales."""
    return float(1 - sales.sum()) if sales is not None and sales.sum() < 1 - _ROUNDING else None


def from_model(model: Model, lam: float | None) -> Scenario:
    """The scenario of an earlier model: its shares, and its nests if it has one level of them.

    `lam` replaces the model's lambdas, if it is given.
    """
    shares = full_shares(model)
    scenario = Scenario(model.items, shares[:-1], float(shares[-1]), DEFAULT_LAMBDA if lam is None else lam)
    scenario = replace(scenario, fitted_draws=model.draws if model.averaged else ())
    if (nests := model.nests()) is None:
        return scenario
    # A nest whose lambda is 1 is no nest.
    real = np.where(nests.lambdas[nests.labels] < 1, nests.labels, -1 - np.arange(len(model.items)))
    _, first, labels = np.unique(real, return_index=True, return_inverse=True)
    if len(first) == len(labels):
        return scenario
    return replace(
        scenario, labels=labels, lambdas=nests.lambdas[nests.labels[first]] if lam is None else lam
    )
