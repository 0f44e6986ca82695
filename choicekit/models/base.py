"""The interface that every choice model has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from choicekit.arrays import Bools, Floats, Ints, row_chunks
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, name_some
from choicekit.models import draws as sampling
from choicekit.names import positions

Document = dict[str, Any]

MISFIT_LEVEL = 0.001


@dataclass(frozen=True)
class Residual:
    """One option in one arm: its observed and expected choices, and their standardised difference."""

    arm: str
    item: str
    observed: float
    expected: float
    z: float


@dataclass(frozen=True)
class ModelCheck:
    """The result of `check.check_model`: a deviance test of a fitted model against the shares of each arm."""

    deviance: float
    freedom: int
    p_value: float
    worst_arms: tuple[str, ...]
    worst_items: tuple[str, ...]
    worst_cells: tuple[Residual, ...] = ()  # not kept in a model file

    @property
    def fits(self) -> bool:
        return self.p_value >= MISFIT_LEVEL


@dataclass(frozen=True, eq=False)
class Nests:
    """One level of nests. For a deeper tree, these are the innermost nests."""

    labels: Ints  # (items,): an index into the others
    names: tuple[str, ...]
    lambdas: Floats  # NaN where one number does not describe a nest


NonBuyers = Literal["logged", "stated", "estimated"]


@dataclass(frozen=True)
class Provenance:
    """What the log was like, as far as that limits a model's answers."""

    observed: bool = False  # nobody chose its assortments at random
    non_buyers: NonBuyers = "logged"  # where their share comes from, if the model has any
    outside_error: float = 0.0  # of the log odds of an estimated share
    seldom_missing: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FitReport:
    """What a fit reports beside its estimates. Parameters are named `weight:tea`, `lambda:nest1`, and so on."""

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
    draws: tuple["Model", ...] = ()  # read them through `Model.draws`
    check: ModelCheck | None = None  # None if the log could not test the model
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(max(self.choices, 1.0)) - 2 * self.log_likelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """A choice model: it gives the choice probabilities for any assortment of `items`.

    `outside` says whether a customer may choose nothing. `fit` describes the fit, and is None for a model that was
    drawn at random or written by hand.
    """

    items: tuple[str, ...]
    outside: bool
    fit: FitReport | None = None  # None for a model that was drawn or written by hand

    # The array fields that a fit estimates. A draw is the same model with other values in them.
    estimated: ClassVar[tuple[str, ...]] = ()
    # Whether the model is the mean of its draws. Advice from such a model weighs their spread.
    averaged: ClassVar[bool] = False
    # The earliest format of the model file that can hold it, of those that are still written.
    format_version: ClassVar[int] = 2

    @property
    @abstractmethod
    def kind(self) -> str:
        """The name of the model's family, as in the `model` field of a model file."""

    @abstractmethod
    def probabilities(self, offered: Bools) -> Floats:
        """The probability of each option in each assortment.

        `offered` is an (assortments, items) mask. The result is (assortments, items + 1) with the outside option
        last, and its rows sum to 1. Without an outside option the last column is 0, and no assortment may be empty.
        """

    @abstractmethod
    def parameters(self) -> Document:
        """The model's parameters as plain data, by the names of items and nests.

        These are the family's own fields of a model file, such as `weights` and `nests`. `docs/model-files.md`
        lists them.
        """

    @classmethod
    @abstractmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        """The inverse of `parameters`. A missing or impossible value raises `InputError`."""

    @property
    def check(self) -> ModelCheck | None:
        """How well the model described its log. None if it was not fitted, or the log could not test it."""
        return None if self.fit is None else self.fit.check

    @property
    def knows_its_risk(self) -> bool:
        """Whether the draws can be trusted to show risk. Those of one family that failed its check cannot."""
        return bool(self.draws) and (self.averaged or self.check is None or self.check.fits)

    @property
    def effort(self) -> int:
        """About how many times the work of a logit it takes to predict an assortment."""
        return 1

    def nests(self) -> Nests | None:
        """The model's nests, or None for a family that has none."""
        return None

    def partition(self) -> Ints | None:
        """(items,): the number of each item's nest, or None for a family that has none."""
        nests = self.nests()
        return None if nests is None else nests.labels

    def names_of(self, estimate: str) -> Sequence[str]:
        """What the entries of one of the `estimated` fields are called in `fit.standard_errors`."""
        return self.items

    @cached_property
    def draws(self) -> tuple["Model", ...]:
        """Other models that the log allows, all equally likely. A model that was not fitted has none.

        Where the fit stored no draws, they come from its covariance, or else from its standard errors.
        """
        vectors = {getattr(self, name).ndim for name in self.estimated} == {
            1
        }  # only they have standard errors
        if self.fit is None or self.fit.draws or not (self.fit.standard_errors and vectors):
            return self.fit.draws if self.fit else ()
        return self.normal_draws(sampling.DRAWS, np.random.default_rng(0))

    def normal_draws(self, count: int, rng: np.random.Generator) -> tuple[Self, ...]:
        """`count` models from the normal approximation of the fit. See `draws.normal_draws`."""
        assert self.fit is not None
        values = {name: getattr(self, name) for name in self.estimated}
        errors = {
            name: sampling.stated_errors(self.fit.standard_errors, name, self.names_of(name))
            for name in values
        }
        return self.with_each(sampling.normal_draws(values, errors, self.fit.covariance, count, rng))

    def with_each(self, estimates: dict[str, Floats]) -> tuple[Self, ...]:
        """Copies of the model, one for each row of `estimates`, which maps a field to its values as (draws, ...)."""
        rows: list[Document] = [
            dict(zip(estimates, row, strict=True)) for row in zip(*estimates.values(), strict=True)
        ]
        return tuple(replace(self, fit=None, **row) for row in rows)

    def probabilities_and_draws(self, offered: Bools) -> tuple[Floats, Floats]:
        """The model's `probabilities`, and those of each draw as (draws, assortments, items + 1)."""
        drawn = np.empty((len(self.draws), len(offered), len(self.items) + 1))
        for own, draw in zip(drawn, self.draws, strict=True):
            own[:] = draw.probabilities(offered)
        return drawn.mean(axis=0) if self.averaged else self.probabilities(offered), drawn

    def draw_chunks(self, assortments: int) -> list[slice]:
        """Slices of so many assortments, for which `probabilities_and_draws` takes under 100 MB or so."""
        return list(row_chunks(assortments, (len(self.items) + 1) * max(len(self.draws) // 4, 1)))


def require_matching(model: Model, counts: Counts, source: str) -> None:
    """Refuse a model whose items, or whose outside option, are not the log's."""
    positions(counts.items, model.items, source="the log", owner=source)
    if extra := sorted(set(model.items) - set(counts.items)):
        raise InputError(f"{source} has items that the log lacks: {name_some(extra)}. Fit it on this log.")
    if model.outside != counts.outside:
        owner, cure = (source, "Drop") if model.outside else ("the log", "Add")
        raise InputError(
            f"only {owner} has an outside option. {cure} {argument('no_outside', True)}, or fit the model on this log."
        )


def probabilities_by_name(model: Model, items: Sequence[str], offered: Bools, source: str) -> Floats:
    """`model.probabilities` for a mask whose columns are `items`, which are any of the model's in any order.

    The result is (assortments, len(items) + 1). `source` names the items' origin in an error.
    """
    columns = positions(items, model.items, source=source, owner="the model")
    result = np.empty((len(offered), len(items) + 1))
    for rows in row_chunks(len(offered), len(model.items)):
        aligned = np.zeros((rows.stop - rows.start, len(model.items)), dtype=bool)
        aligned[:, columns] = offered[rows]
        result[rows] = model.probabilities(aligned)[:, [*columns, -1]]
    return result


def log_likelihood(chosen: Floats, probabilities: Floats) -> float:
    """The multinomial log-likelihood, `sum(chosen * log(probabilities))`, of two arrays of one shape.

    It is minus infinity if an option of probability 0 was chosen.
    """
    seen = chosen > 0
    with np.errstate(divide="ignore"):
        return float(chosen[seen] @ np.log(probabilities[seen]))


def log_likelihood_of(model: Model, counts: Counts) -> float:
    return log_likelihood(
        counts.chosen, probabilities_by_name(model, counts.items, counts.offered, "the log")
    )


def parameter_names(parameter: str, names: Sequence[str], which: ArrayLike) -> tuple[str, ...]:
    """`utility:tea` and so on, for the `names` that the mask `which` selects, as a `FitReport` lists them."""
    return tuple(f"{parameter}:{names[index]}" for index in np.flatnonzero(which).tolist())


def full_shares(model: Model) -> Floats:
    """(items + 1,): each option's share when every item is on offer."""
    shares: Floats = model.probabilities(np.ones((1, len(model.items)), dtype=bool))[0]
    return shares
