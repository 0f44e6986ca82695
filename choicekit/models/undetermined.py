"""How far an answer could move with the parameters that the data did not determine."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.models.base import Document, Model, full_shares
from choicekit.models.nested import choice_shares
from choicekit.models.stratified import Stratified

_FIELDS = {"lambda": "lambdas", "weight": "weights", "utility": "utilities"}
_FAR = 4.0  # in a log weight or a utility
_MOST_TRIED = 16
_UNSEEN = 1e-6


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

    They are moved one at a time if they are few, and last all together. Where the data tie several together, that
    moves more answers than need be. The ends of a Markov chain's row are its main options, one after another.
    """
    names = model.fit.undetermined if model.fit else ()
    alone = [(name,) for name in names] if 1 < len(names) <= _MOST_TRIED else []
    rows = (
        min(len(model.items) + model.outside, _MOST_TRIED)
        if any(n.startswith("transitions:") for n in names)
        else 2
    )
    ends = [*((moved, end) for moved in alone for end in range(2)), *((names, end) for end in range(rows))]
    return [(moved, _at_end(model, moved, end)) for moved, end in ends if moved]


def _at_end(model: Model, names: Sequence[str], end: int) -> Model:
    if isinstance(model, Stratified):
        return _stratified_at_end(model, names, end)
    values, twins = dict[str, Floats](), list[Bools]()
    favourites, high = np.zeros(len(model.items), dtype=bool), bool(end % 2)
    shares, step = full_shares(model), _FAR if high else -_FAR
    items = _places(model.items)
    places = {field: _places(model.names_of(field)) for field in model.estimated}
    for kind, _, name in (name.partition(":") for name in names):
        field = _FIELDS.get(kind, kind)
        if kind == "nest" and not high:
            members = {re.sub(r"(?s)\\(.)", r"\1", item) for item in re.findall(r"(?s)(?:\\.|[^|])+", name)}
            twins.append(np.array([item in members for item in model.items]))
        elif (
            kind in ("weight", "utility", "arrival")
            and name in items
            and _is_unseen(model, field, shares[items[name]])
        ):
            favourites[items[name]] = high
        elif name in places.get(field, ()):
            if field not in values:
                values[field] = getattr(model, field).copy()
            own, place = values[field], places[field][name]
            if kind == "transitions" and (target := np.argsort(-shares)[end % len(shares)]) != place:
                own[place] += (1 - _UNSEEN) * ((np.arange(len(shares)) == target) - own[place])
            elif own.ndim == 1:
                own[place] = {"lambda": float(high), "weight": own[place] * np.exp(step)}.get(
                    kind, own[place] + step
                )
    moved = replace(model, **values, fit=None) if values else model  # type: ignore[arg-type]
    for group in twins:
        moved = _WithTwins(items=model.items, outside=model.outside, model=moved, altered=group)
    if favourites.any():
        moved = _WithFavourites(items=model.items, outside=model.outside, model=moved, altered=favourites)
    return moved


def _stratified_at_end(model: Stratified, names: Sequence[str], end: int) -> Model:
    """The strata mix the moved parameters, and are then altered as a whole."""
    mixed = replace(model, fit=None, shared=_unaltered(moved := _at_end(model.shared, names, end)))
    return _altered_like(moved, mixed)


def _unaltered(model: Model) -> Model:
    return _unaltered(model.model) if isinstance(model, _Altered) else model


def _altered_like(example: Model, model: Model) -> Model:
    return (
        replace(example, model=_altered_like(example.model, model))
        if isinstance(example, _Altered)
        else model
    )


def _places(names: Sequence[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _is_unseen(model: Model, field: str, share: float) -> bool:
    """Whether an item with this share has no number of its own to move."""
    is_vector = field in model.estimated and getattr(model, field).ndim == 1
    return not is_vector or share < _UNSEEN


def widened(
    model: Model, answer: Callable[[Model], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """An interval of an answer, so that it takes in that of each of the model's `extremes`. NaN stays NaN."""
    for _, other in extremes(model):
        own = answer(other)
        low, high = np.where(own < low, own, low), np.where(own > high, own, high)
    return low, high
