"""How far an answer could move with the parameters that the data did not determine."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.models.base import Document, Model, full_shares
from choicekit.models.nested import choice_shares

_FIELDS = {"lambda": "lambdas", "weight": "weights", "utility": "utilities"}
_FAR = 4.0  # in a log weight or a utility
_MOST_TRIED_ALONE = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class _Altered(Model):
    """A model of any family, with other probabilities for some `altered` items."""

    model: Model
    altered: Bools  # (items,)

    @property
    def kind(self) -> str:
        return f"altered {self.model.kind}"

    def parameters(self) -> Document:
        return self.model.parameters()

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> NoReturn:
        raise TypeError("it is never stored")


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithFavourites(_Altered):
    """For items that nobody was shown: where one is on offer, nearly all take it."""

    def probabilities(self, offered: Bools) -> Floats:
        shares = full_shares(self.model)
        taken = choice_shares(np.where(self.altered, 1e4, shares[:-1]) * offered, shares[-1], offered)
        return np.where(
            (offered & self.altered).any(axis=1, keepdims=True), taken, self.model.probabilities(offered)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithTwins(_Altered):
    """For items that were never apart: they are perfect substitutes, so any of them on offer sell as all would."""

    def probabilities(self, offered: Bools) -> Floats:
        shown = offered & self.altered
        shares = self.model.probabilities(offered | (self.altered & shown.any(axis=1, keepdims=True)))
        own = shares[:, :-1] * self.altered
        shares[:, :-1] += (
            divide(own * shown, (own * shown).sum(axis=1, keepdims=True)) * own.sum(axis=1, keepdims=True)
            - own
        )
        return shares


def unsettled_nest(items: Sequence[str]) -> str:
    """The name, among undetermined parameters, for whether some items share a nest: `nest:tea|chai`."""
    return "nest:" + "|".join(re.sub(r"[|\\]", r"\\\g<0>", item) for item in items)


def extremes(model: Model) -> list[tuple[tuple[str, ...], Model]]:
    """The model with undetermined parameters at either end of their range, each with the names of those moved.

    They are moved all together and, if they are few, one at a time. Where the data tie several together, that moves
    more answers than need be.
    """
    names = model.fit.undetermined if model.fit else ()
    alone = [(name,) for name in names] if 1 < len(names) <= _MOST_TRIED_ALONE else []
    return [
        (moved, _at_end(model, moved, high)) for moved in [*alone, names] if moved for high in (False, True)
    ]


def _at_end(model: Model, names: Sequence[str], high: bool) -> Model:
    values, favourites = dict[str, Floats](), np.zeros(len(model.items), dtype=bool)
    twins: list[Bools] = []
    for kind, _, name in (name.partition(":") for name in names):
        field = _FIELDS.get(kind, "")
        is_vector = field in model.estimated and getattr(model, field).ndim == 1
        if is_vector and name in (known := list(model.names_of(field))):
            own, place = values.setdefault(field, getattr(model, field).copy()), known.index(name)
            step = _FAR if high else -_FAR
            own[place] = {"lambda": float(high), "weight": own[place] * np.exp(step)}.get(
                kind, own[place] + step
            )
        if kind == "nest" and not high:
            members = {re.sub(r"\\(.)", r"\1", item) for item in re.findall(r"(?s)(?:\\.|[^|])+", name)}
            twins.append(np.array([item in members for item in model.items]))
        elif kind not in ("lambda", "nest") and name in model.items:
            item = model.items.index(name)
            favourites[item] = high and (not is_vector or full_shares(model)[item] < 1e-6)
    moved = replace(model, **values, fit=None) if values else model  # type: ignore[arg-type]
    for group in twins:
        moved = _WithTwins(items=model.items, outside=model.outside, model=moved, altered=group)
    if not favourites.any():
        return moved
    return _WithFavourites(items=model.items, outside=model.outside, model=moved, altered=favourites)


def widened(
    model: Model, answer: Callable[[Model], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """An interval of an answer, so that it takes in that of each of the model's `extremes`. NaN stays NaN."""
    for _, other in extremes(model):
        own = answer(other)
        low, high = np.where(own < low, own, low), np.where(own > high, own, high)
    return low, high
