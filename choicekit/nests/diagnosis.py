"""What to hold against a set of nests: a model that does not fit, and pairs that the arms cannot tell about."""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats, Ints, divide, groups, log_or_zero, row_chunks
from choicekit.counts import Counts
from choicekit.models.base import Model, probabilities_by_name
from choicekit.models.dispersion import design_effect
from choicekit.models.support import assortment_numbers
from choicekit.names import OUTSIDE
from choicekit.nests.partition import Search

SURE = 0.9  # an item of lower confidence is in doubt
MISFIT_LEVEL = 0.001
_FEWEST_EXPECTED = 5.0
_CELLS_NAMED = 5


@dataclass(frozen=True)
class Gap:
    arm: str
    item: str
    observed: float
    expected: float
    z: float


@dataclass(frozen=True)
class ModelCheck:
    """The deviance of a fitted model against the shares of each arm."""

    deviance: float
    freedom: int
    p_value: float
    worst_cells: list[Gap]
    worst_arms: list[str]
    worst_items: list[str]

    @property
    def fits(self) -> bool:
        return self.p_value >= MISFIT_LEVEL


def check_model(model: Model, counts: Counts) -> ModelCheck | None:
    """None if the arms are too thin, or too few, to test the model. Within an arm, rare options are pooled."""
    from scipy.special import chdtrc

    effect = design_effect(counts)
    arms = np.flatnonzero(counts.customers >= 2 * _FEWEST_EXPECTED * effect)
    deviance = freedom = 0.0
    z = np.zeros((len(arms), len(counts.items) + 1))
    for rows in row_chunks(*z.shape):
        observed = counts.chosen[arms[rows]] / effect
        shares = probabilities_by_name(model, counts.items, counts.offered[arms[rows]], "the log")
        expected = shares * observed.sum(axis=1, keepdims=True)
        z[rows] = divide(observed - expected, np.sqrt(expected * (1 - shares))) * (
            expected >= _FEWEST_EXPECTED
        )
        observed, expected = _pool_rare(observed, expected)
        deviance += 2 * (observed * log_or_zero(divide(observed, expected))).sum()
        freedom += (expected > 0).sum() - len(expected)
    # Parameters are spent on the arms in proportion to their customers.
    spent = (
        (model.fit.n_parameters if model.fit else 0) * counts.customers[arms].sum() / counts.customers.sum()
    )
    if (freedom := round(freedom - spent)) < 1:
        return None
    options = (*counts.items, OUTSIDE)
    cells = []
    for row, option in zip(
        *np.unravel_index(_largest(np.abs(z).ravel(), _CELLS_NAMED), z.shape), strict=True
    ):
        arm = arms[row]
        share = probabilities_by_name(model, counts.items, counts.offered[[arm]], "the log")[0, option]
        seen, due = counts.chosen[arm, option], share * counts.customers[arm]
        cells.append(Gap(counts.arms[arm], options[option], seen, due, z[row, option]))
    return ModelCheck(
        deviance=max(deviance, 0.0),
        freedom=int(freedom),
        p_value=float(chdtrc(freedom, max(deviance, 0.0))),
        worst_cells=cells,
        worst_arms=[counts.arms[arms[row]] for row in _largest((z**2 - (z != 0)).sum(axis=1), 3)],
        worst_items=[options[option] for option in _largest((z**2 - (z != 0)).sum(axis=0), 3)],
    )


def _largest(values: Floats, how_many: int) -> Ints:
    order = np.argsort(-values, kind="stable")[:how_many]
    return order[values[order] > 0]


def _pool_rare(observed: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The rare options of an arm become one cell, which takes in the next rarest until it is large enough."""
    order = np.argsort(expected, axis=1, kind="stable")
    observed, expected = (np.take_along_axis(table, order, axis=1) for table in (observed, expected))
    rare = (expected < _FEWEST_EXPECTED) | (np.cumsum(expected, axis=1) - expected < _FEWEST_EXPECTED)
    observed, expected = (np.column_stack([t * ~rare, (t * rare).sum(axis=1)]) for t in (observed, expected))
    return observed, expected


def in_doubt(confidence: Floats) -> Ints:
    """The items whose place is in doubt, the least sure first."""
    return np.argsort(confidence, kind="stable")[: (confidence < SURE).sum()]


def too_little_data(found: Search) -> bool:
    """Most items cannot be placed, and not because there are no nests."""
    return bool((found.confidence < 0.7).mean() > 0.5 and found.no_nests < 0.9)


def unsettled_groups(counts: Counts, labels: Ints) -> list[Ints]:
    """Groups of items of which no number of customers in these arms could say whether they share a nest.

    They are always offered together, and none is nested with an item that is ever offered without it.
    """
    twins = assortment_numbers(counts.offered[counts.customers > 0].T)
    unmixed = np.ones(len(labels), dtype=bool)
    for members in groups(labels):
        unmixed[members] = (twins[members] == twins[members[0]]).all()
    return [open_items for members in groups(twins) if len(open_items := members[unmixed[members]]) > 1]
