"""The interface that every choice model has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, row_chunks
from choicekit.counts import Counts
from choicekit.names import positions

Document = dict[str, Any]


@dataclass(frozen=True, eq=False)
class FitReport:
    """How an estimate came out. Parameters are named `weight:tea`, `lambda:nest1`, and so on."""

    log_likelihood: float  # the sum over choices
    choices: float
    n_parameters: int  # the free ones that the data determine
    converged: bool
    iterations: int
    standard_errors: Document = field(default_factory=dict)  # shaped like the parameters; None if unknown
    at_bound: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    # Over the family's own parameter vector; NaN where undetermined.
    covariance: Floats | None = None

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(max(self.choices, 1.0)) - 2 * self.log_likelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """Choice probabilities for any assortment of `items`."""

    items: tuple[str, ...]
    outside: bool
    fit: FitReport | None = None  # None for a model that was drawn or written by hand

    @property
    @abstractmethod
    def kind(self) -> str:
        """The `model` field of a model file."""

    @abstractmethod
    def probabilities(self, offered: Bools) -> Floats:
        """(assortments, items) to (assortments, items + 1), the outside option last.

        Rows sum to 1. Without an outside option the last column is 0 and no assortment may be empty.
        """

    @abstractmethod
    def parameters(self) -> Document:
        """The model file's fields beside `format_version`, `model`, `items`, `outside` and the fit's."""

    @classmethod
    @abstractmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        """The inverse of `parameters`. Raises `InputError` on a missing or impossible value."""

    def partition(self) -> Ints | None:
        """Each item's nest, for the families that have nests."""
        return None


def probabilities_by_name(model: Model, items: Sequence[str], offered: Bools, source: str) -> Floats:
    """`model.probabilities` for assortments whose columns are `items`: any of the model's, in any order."""
    columns = positions(items, model.items, source=source, owner="the model")
    result = np.empty((len(offered), len(items) + 1))
    for rows in row_chunks(len(offered), len(model.items)):
        aligned = np.zeros((rows.stop - rows.start, len(model.items)), dtype=bool)
        aligned[:, columns] = offered[rows]
        result[rows] = model.probabilities(aligned)[:, [*columns, -1]]
    return result


def log_likelihood(chosen: Floats, probabilities: Floats) -> float:
    """The sum over choices; minus infinity if one of them had no chance."""
    seen = chosen > 0
    with np.errstate(divide="ignore"):
        return float(chosen[seen] @ np.log(probabilities[seen]))


def log_likelihood_of(model: Model, counts: Counts) -> float:
    return log_likelihood(
        counts.chosen, probabilities_by_name(model, counts.items, counts.offered, "the log")
    )
