"""The auto model: the mean of many draws from up to three families. `choicekit.auto` fits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, row_chunks
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, Model, Nests
from choicekit.models.loyal import LoyalNested
from choicekit.models.nested import NestedLogit, by_nest, nests_field, read_nests
from choicekit.models.second_choice.model import SecondChoice, pack, unpack

_FAMILIES = "nested", "loyal-nested", "second-choice"


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble(Model):
    """`p(i | S)` is the mean of the draws' probabilities, so a family's weight is its part of the draws."""

    nested: tuple[NestedLogit, ...] = ()
    loyal: tuple[LoyalNested, ...] = ()
    second_choice: tuple[SecondChoice, ...] = ()
    found: Nests | None = None  # those that the search reports; the draws have their own

    averaged = True

    @property
    def kind(self) -> str:
        return "auto"

    @cached_property
    def draws(self) -> tuple[Model, ...]:
        return (*self.nested, *self.loyal, *self.second_choice)

    @property
    def family_weights(self) -> dict[str, float]:
        families = zip(_FAMILIES, (self.nested, self.loyal, self.second_choice), strict=True)
        return {name: len(draws) / len(self.draws) for name, draws in families}

    def probabilities(self, offered: Bools) -> Floats:
        total = np.zeros((len(offered), len(self.items) + 1))
        # Small chunks stay in the processor's cache.
        for rows in row_chunks(len(offered), 30 * len(self.items)):
            for draw in self.draws:
                total[rows] += draw.probabilities(offered[rows])
        return total / len(self.draws)

    def nests(self) -> Nests | None:
        return self.found

    def parameters(self) -> Document:
        draws: Document = {}
        if self.nested:
            draws["nested"] = _pack_nested(self.nested)
        if self.loyal:
            draws["loyal-nested"] = _pack_nested(self.loyal) | {
                "loyal": fields.packed([draw.loyal for draw in self.loyal])
            }
        if self.second_choice:
            draws["second-choice"] = pack(self.second_choice)
        nests = {} if self.found is None else {"nests": nests_field(self.items, self.found)}
        return {"families": self.family_weights, **nests, "draws": draws}

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        draws = fields.typed(document, "draws", dict)
        if not draws or not set(draws) <= set(_FAMILIES):
            raise InputError(f"the field 'draws' must hold those of one or more of {', '.join(_FAMILIES)}")
        nested, loyal, second_choice = [], [], []
        if "nested" in draws:
            nested = [
                NestedLogit(items=items, outside=outside, **own)
                for own in _unpack_nested(items, draws["nested"])
            ]
        if "loyal-nested" in draws:
            rows = _unpack_nested(items, draws["loyal-nested"], "loyal")
            if not outside or any(own["loyal"].sum() > 1 + 1e-5 for own in rows):
                raise InputError(
                    "loyal customers need an outside option, and cannot be more than all customers"
                )
            loyal = [LoyalNested(items=items, outside=outside, **own) for own in rows]
        if "second-choice" in draws:
            second_choice = unpack(items, outside, fields.typed(draws, "second-choice", dict))
        found = read_nests(items, document) if "nests" in document else None
        return cls(
            items=items,
            outside=outside,
            nested=tuple(nested),
            loyal=tuple(loyal),
            second_choice=tuple(second_choice),
            found=found,
        )


def _pack_nested(draws: Sequence[NestedLogit]) -> Document:
    return {
        "weights": fields.packed([draw.weights for draw in draws]),
        "labels": fields.packed([draw.labels for draw in draws]),
        "lambdas": fields.packed([draw.lambdas[draw.labels] for draw in draws]),
    }


def _unpack_nested(items: tuple[str, ...], document: Document, *more: str) -> list[Document]:
    """The constructor arguments of each nested draw, with the per-item fields `more` as well."""
    arrays = fields.unpacked(document, dict.fromkeys(["weights", *more, "labels", "lambdas"], (len(items),)))
    nests = map(by_nest, arrays.pop("labels"), arrays.pop("lambdas"))
    return [own | {name: rows[draw] for name, rows in arrays.items()} for draw, own in enumerate(nests)]
