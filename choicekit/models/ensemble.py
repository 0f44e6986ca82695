"""The model that `fit --model auto` gives: the mean of many draws, from nested logit and the second-choice model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, relabel
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, Model, Nests
from choicekit.models.nested import NestedLogit, nest_names, nests_field, read_nests
from choicekit.models.second_choice.model import SecondChoice, pack, unpack


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble(Model):
    """A family's weight is its part of the draws."""

    nested: tuple[NestedLogit, ...] = ()
    second_choice: tuple[SecondChoice, ...] = ()
    found: Nests | None = None  # those that the search reports; the draws have their own

    averaged = True

    @property
    def kind(self) -> str:
        return "auto"

    @cached_property
    def draws(self) -> tuple[Model, ...]:
        return (*self.nested, *self.second_choice)

    @property
    def family_weights(self) -> dict[str, float]:
        return {
            "nested": len(self.nested) / len(self.draws),
            "second-choice": len(self.second_choice) / len(self.draws),
        }

    def probabilities(self, offered: Bools) -> Floats:
        total = np.zeros((len(offered), len(self.items) + 1))
        for draw in self.draws:
            total += draw.probabilities(offered)
        return total / len(self.draws)

    def nests(self) -> Nests | None:
        return self.found

    def parameters(self) -> Document:
        draws: Document = {}
        if self.nested:
            draws["nested"] = {
                "weights": fields.packed([draw.weights for draw in self.nested]),
                "labels": fields.packed([draw.labels for draw in self.nested]),
                "lambdas": fields.packed([draw.lambdas[draw.labels] for draw in self.nested]),
            }
        if self.second_choice:
            draws["second-choice"] = pack(self.second_choice)
        nests = {} if self.found is None else {"nests": nests_field(self.items, self.found)}
        return {"families": self.family_weights, **nests, "draws": draws}

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        draws = fields.typed(document, "draws", dict)
        if not draws or not set(draws) <= {"nested", "second-choice"}:
            raise InputError("the field 'draws' must hold those of 'nested', of 'second-choice' or of both")
        nested, second_choice = [], []
        if "nested" in draws:
            arrays = fields.unpacked(
                draws["nested"], dict.fromkeys(["weights", "labels", "lambdas"], (len(items),))
            )
            nested = [_nested(items, outside, *row) for row in zip(*arrays.values(), strict=True)]
        if "second-choice" in draws:
            second_choice = unpack(items, outside, fields.typed(draws, "second-choice", dict))
        found = read_nests(items, document) if "nests" in document else None
        return cls(
            items=items,
            outside=outside,
            nested=tuple(nested),
            second_choice=tuple(second_choice),
            found=found,
        )


def _nested(
    items: tuple[str, ...], outside: bool, weights: Floats, nest: Floats, lambdas: Floats
) -> NestedLogit:
    """From each item's weight, nest and that nest's lambda."""
    labels = relabel(nest)
    by_nest = lambdas[np.unique(labels, return_index=True)[1]]
    return NestedLogit(
        items=items,
        outside=outside,
        weights=weights,
        labels=labels,
        nest_names=nest_names(labels),
        lambdas=by_nest,
    )
