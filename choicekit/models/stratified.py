"""A model whose stores, days or segments share their substitution, and each have their own popularity of the items."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from choicekit.arrays import Bools, Floats, divide, row_chunks
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, Model, Nests, full_shares
from choicekit.models.nested import Logit, NestedLogit, choice_shares, nest_sums

_MANY_LEVELS = 200  # whose own errors average out
_LOYALTY_POWER = 3  # of a uniform number: a quarter on average, and anything up to all


@dataclass(frozen=True, eq=False)
class Strata:
    """The levels of one column. A level's `popularity` multiplies each item's odds against choosing nothing."""

    column: str
    levels: tuple[str, ...]
    customers: Floats  # (levels,)
    popularity: Floats  # (levels, items); 0 for an item that is not carried
    errors: Floats | None = None  # of the log of each popularity


def is_nested_logit(model: Model) -> bool:
    return type(model) in (NestedLogit, Logit)


def tilted_probabilities(model: Model, popularity: Floats, offered: Bools) -> Floats:
    """`model.probabilities`, where each row of `offered` has its own row of `popularity`, (assortments, items).

    In nested logit the popularity multiplies the weights. In any other family it multiplies the first choices, and
    also the model's flows of displaced customers, which are then scaled to add up to those displaced.
    """
    if is_nested_logit(model):
        assert isinstance(model, NestedLogit)
        weights = model.weights * popularity
        fraction = divide(nest_sums(weights * offered, model.labels), nest_sums(weights, model.labels), 1.0)
        boost = np.where(fraction > 0, fraction, 1.0) ** (model.lambdas - 1)
        return choice_shares(weights * offered * boost[:, model.labels], model.outside, offered)
    usual, tilt = full_shares(model), np.column_stack([popularity, np.ones(len(offered))])
    first = divide(usual * tilt, (tilt @ usual)[:, None])
    left = tilt * np.column_stack([offered, np.ones(len(offered))])
    flows = np.maximum(model.probabilities(offered | (popularity == 0)) - usual, 1e-12 * usual) * left
    shares: Floats = first * (left > 0)
    shares += (1 - shares.sum(axis=1, keepdims=True)) * divide(flows, flows.sum(axis=1, keepdims=True))
    return shares


@dataclass(frozen=True, eq=False, kw_only=True)
class Stratified(Model):
    """It answers for the whole chain, in which each store offers what it carries of an assortment.

    For nested logit that is the mean over the first of the `strata`. Any other family is fitted to the chain as a
    whole, and needs the strata only to answer for one of them.
    """

    shared: Model
    strata: tuple[Strata, ...]
    is_local: bool = False  # it answers for the single level of `strata`
    is_given: bool = False  # it was drawn or written by hand, and is the mean over its strata in any family
    reach: float = 1.0  # multiplies all sales, in a draw whose share of non-buyers is not the model's
    # (items,): in a draw, the part of an item's customers who take no substitute.
    leaving: Floats | None = None

    @classmethod
    def of(cls, shared: Model, strata: Sequence[Strata]) -> "Stratified":
        model = cls(
            items=shared.items, outside=shared.outside, fit=shared.fit, shared=shared, strata=(*strata,)
        )
        return replace(model, is_given=shared.fit is None and not shared.averaged)

    @property
    def kind(self) -> str:
        return self.shared.kind

    @property
    def averaged(self) -> bool:  # type: ignore[override]
        return self.shared.averaged

    @property
    def mixes(self) -> bool:
        """Whether its answers differ from those of `shared`."""
        return self.is_local or (bool(self.strata) and (self.is_given or is_nested_logit(self.shared)))

    def nests(self) -> Nests | None:
        return self.shared.nests()

    def probabilities(self, offered: Bools) -> Floats:
        if self.averaged:
            return sum((draw.probabilities(offered) for draw in self.draws), np.zeros(())) / len(self.draws)
        shares = self._unaltered(offered)
        if self.leaving is not None:
            usual = self._usual[:-1]
            leave = divide(~offered @ (usual * self.leaving), ~offered @ usual)
            shares[:, :-1] -= leave[:, None] * (shares[:, :-1] - usual * offered)
        if self.reach != 1 or self.leaving is not None:
            shares[:, :-1] *= self.reach
            shares[:, -1] = 1 - shares[:, :-1].sum(axis=1)
        return shares

    @cached_property
    def _usual(self) -> Floats:
        usual: Floats = self._unaltered(np.ones((1, len(self.items)), dtype=bool))[0]
        return usual

    def _unaltered(self, offered: Bools) -> Floats:
        if not self.mixes:
            return self.shared.probabilities(offered)
        strata = self.strata[0]
        parts, levels = strata.customers / strata.customers.sum(), len(strata.levels)
        shares = np.empty((len(offered), len(self.items) + 1))
        for rows in row_chunks(len(offered), 16 * strata.popularity.size):
            popularity = np.tile(strata.popularity, (rows.stop - rows.start, 1))
            each = tilted_probabilities(self.shared, popularity, np.repeat(offered[rows], levels, axis=0))
            shares[rows] = parts @ each.reshape(-1, levels, shares.shape[1])
        return shares

    def at(self, levels: dict[str, int]) -> "Stratified":
        """The model of one store, day or segment, or of one of each. `levels` has its place in each such column."""
        picked = [(strata, levels[strata.column]) for strata in self.strata if strata.column in levels]
        popularity = np.prod([strata.popularity[level] for strata, level in picked], axis=0)
        variances = [strata.errors[level] ** 2 for strata, level in picked if strata.errors is not None]
        errors = np.sqrt(np.sum(variances, axis=0))[None] if variances else None
        name = " and ".join(f"{strata.column} {strata.levels[level]}" for strata, level in picked)
        return replace(
            self, strata=(Strata("", (name,), np.ones(1), popularity[None], errors),), is_local=True
        )

    @cached_property
    def draws(self) -> tuple[Model, ...]:
        """Those of `shared`, with three more doubts.

        They are the levels' popularity, an estimated share of non-buyers, and the loyalty of the customers of an item
        that was seldom missing.
        """
        shared, rng = self.shared.draws, np.random.default_rng(0)
        half = rng.standard_normal((len(shared) // 2 + 1, len(self.items) + 1))
        normals = np.stack([half, -half], axis=1).reshape(-1, half.shape[1])
        error = self.fit.provenance.outside_error if self.fit else 0.0
        none = full_shares(self.shared)[-1] if error else 0.0
        seldom = np.isin(self.items, self.fit.provenance.seldom_missing if self.fit and self.outside else ())
        draws = []
        for draw, normal in zip(shared, normals, strict=False):
            strata = self._shaken(normal[:-1], rng) if self.is_local or is_nested_logit(draw) else self.strata
            reach = 1 / (1 - none + none * np.exp(error * normal[-1]))
            # The weights of a nested draw vary with that share already.
            reach = (
                min(reach, 1 / full_shares(draw)[:-1].sum()) if error and not is_nested_logit(draw) else 1.0
            )
            leaving = seldom * rng.random(len(seldom)) ** _LOYALTY_POWER if seldom.any() else None
            draws.append(replace(self, fit=None, shared=draw, strata=strata, reach=reach, leaving=leaving))
        return tuple(draws)

    def _shaken(self, normal: Floats, rng: np.random.Generator) -> tuple[Strata, ...]:
        """The strata of one draw. The chain's own weights vary in `shared`, so they do not here."""
        if not self.strata or (strata := self.strata[0]).errors is None or len(strata.levels) > _MANY_LEVELS:
            return self.strata
        popularity = strata.popularity * np.exp(
            strata.errors * (normal if self.is_local else rng.standard_normal(strata.errors.shape))
        )
        if not self.is_local:
            popularity *= divide(strata.customers @ strata.popularity, strata.customers @ popularity)
        return (replace(strata, popularity=popularity),)

    def parameters(self) -> Document:
        return self.shared.parameters()

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> NoReturn:
        raise TypeError("it is stored as its shared model, with the field 'within'")


def unstratified(model: Model) -> Model:
    """What the strata share, or the model itself if it has none."""
    return model.shared if isinstance(model, Stratified) else model


def within_field(strata: Sequence[Strata], items: tuple[str, ...]) -> Document:
    def rounded(values: Floats) -> Document:
        return {item: float(f"{value:.6g}") for item, value in zip(items, values.tolist(), strict=True)}

    return {
        own.column: {
            level: {"customers": float(own.customers[row]), "popularity": rounded(own.popularity[row])}
            | ({} if own.errors is None else {"errors": rounded(own.errors[row])})
            for row, level in enumerate(own.levels)
        }
        for own in strata
    }


def read_within(items: tuple[str, ...], document: Document) -> list[Strata]:
    """The inverse of `within_field`."""
    strata, within = [], fields.typed(document, "within", dict)
    for column in within:
        levels = fields.typed(within, column, dict)
        rows = [fields.typed(levels, level, dict) for level in levels]
        customers = np.array([fields.number(row.get("customers"), "customers", 0, 1e30) for row in rows])
        if not customers.any():
            raise InputError(f"no level of {column!r} in the field 'within' has customers")
        popularity = np.array([fields.by_name(row, "popularity", items, 0, 1e30) for row in rows])
        errors = None
        if any("errors" in row for row in rows):
            errors = np.array([fields.by_name(row, "errors", items, 0, 10) for row in rows])
        strata.append(Strata(column, tuple(levels), customers, popularity, errors))
    return strata
