"""A linear utility: the sum of some terms, each times its coefficient. The outside option's is 0."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.cases import Cases
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.attributes.matrices import Matrix, scattered
from choicekit.models.base import Document
from choicekit.names import positions

_PRICE, _SAVING = (
    re.compile(r"(price|cost)s?(?![a-z])|(?<![a-z])fare"),
    re.compile(r"discount|saving|reduction|(?<![a-z])(cut|off|drop)(?![a-z])"),
)
_NARROW, _CELLS_PER_OPTION = 48, 8
_BLOCK_ROWS, _BLOCK_CELLS = 2**15, 2**20


@dataclass(frozen=True)
class Term:
    """What one coefficient multiplies."""

    name: str
    column: str | None = None  # None for a constant
    items: tuple[str, ...] | None = None  # those that it applies to; by default all
    level: str | None = None  # of a column of text: the term is 1 at this level, and else 0
    log: bool = False

    @property
    def is_price(self) -> bool:
        """By its name, for the warning of a wrong sign."""
        name = (self.column or "").lower()
        return self.level is None and bool(_PRICE.search(name)) and not _SAVING.search(name)


@dataclass(frozen=True, eq=False)
class Utility:
    """The terms, and the items, columns and levels of the `Cases` that they can be applied to."""

    items: tuple[str, ...]
    columns: tuple[str, ...]
    levels: Mapping[str, tuple[str, ...]]
    terms: tuple[Term, ...]
    strata: tuple[str, ...] = ()  # the columns, such as `store`, whose levels have their own constants

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @property
    def telling(self) -> Bools:
        """(terms,): those worth a person's look. With strata, no one constant means anything alone."""
        return np.array([term.column not in (*self.strata, None) or not self.strata for term in self.terms])

    @cached_property
    def _layers(self) -> list[tuple[str | None, bool, Ints]]:
        """Terms of one column that never share a row go together: (levels, options) gives a row's term, or -1.

        The level -1 is one that the fit did not see, and has no term.
        """
        layers: list[tuple[str | None, bool, Ints]] = []
        places = {item: place for place, item in enumerate(self.items)}
        for number, term in enumerate(self.terms):
            levels = self.levels.get(term.column or "", (None,))
            cells = levels.index(term.level), [places[item] for item in term.items or self.items]
            free = (own for *key, own in layers if key == [term.column, term.log] and (own[cells] < 0).all())
            if (index := next(free, None)) is None:
                layers.append(
                    (term.column, term.log, index := np.full((len(levels) + 1, len(places) + 1), -1))
                )
            index[cells] = number
        return layers

    def matrix(self, cases: Cases, slope_in: str | None = None) -> Matrix:
        """(rows, terms): the value of each term; or with `slope_in`, its derivative in that column."""
        places, values = [np.full(len(cases.option), -1)], list[Floats | float]([0.0])
        for column, log, index in self._layers:
            if slope_in not in (None, column):
                continue
            cells = 1.0 if column is None else cases.values[:, self.columns.index(column)]
            if column in self.levels:
                place, cells = index[np.asarray(cells, dtype=np.int64), cases.option], 1.0
            else:
                place = index[0, cases.option]
            if log:
                cells = self._positive(np.where(place < 0, 1.0, cells), cases, column)
                cells = 1 / cells if slope_in else np.log(cells)
            places.append(place)
            values.append(1.0 if slope_in and not log else cells)
        is_dense = self.width(cases) == len(self.terms)
        return scattered(places[len(places) > 1 :], values[len(values) > 1 :], len(self.terms), is_dense)

    def width(self, cases: Cases) -> int:
        """About the cells that a row takes. Centred, even a sparse row has some for each option of its case."""
        return min(len(self.terms), max(_NARROW, _CELLS_PER_OPTION * len(cases.option) // len(cases)))

    def block_rows(self, cases: Cases) -> int:
        return min(_BLOCK_ROWS, _BLOCK_CELLS // self.width(cases))

    def _positive(self, values: Floats, cases: Cases, column: str | None) -> Floats:
        if values[row := values.argmin()] <= 0:
            raise InputError(
                f"{self.items[cases.option[row]]!r} has the {column} {values[row]:g}, which has no logarithm. Correct "
                f"such rows, or use {column} itself."
            )
        return values

    def as_fields(self) -> Document:
        terms = {
            term.name: {key: list(own) if key == "items" else own for key, own in vars(term).items() if own}
            for term in self.terms
        }
        return {
            "attributes": list(self.columns),
            "levels": {column: list(levels) for column, levels in self.levels.items()},
            "strata": list(self.strata),
            "terms": {
                name: {key: own for key, own in term.items() if key != "name"} for name, term in terms.items()
            },
        }

    @classmethod
    def from_fields(cls, items: tuple[str, ...], document: Document) -> Self:
        columns, listed = (
            fields.names(document, "attributes"),
            fields.typed({"levels": {}} | document, "levels", dict),
        )
        levels = {column: fields.names(listed, column) for column in columns if column in listed}
        entries, terms = fields.typed(document, "terms", dict), []
        for name in entries:
            entry = fields.typed(entries, name, dict)
            column, level = (
                fields.typed(entry, key, str) if key in entry else None for key in ("column", "level")
            )
            if column not in (None, *columns) or level not in levels.get(column or "", (None,)):
                raise InputError(f"the term {name!r} has a column or a level that the model does not list")
            own = fields.names(entry, "items") if "items" in entry else None
            positions(own or (), items, source=f"the term {name!r}", owner="the model")
            terms.append(Term(name, column, own, level, "log" in entry and fields.typed(entry, "log", bool)))
        if not terms:
            raise InputError("the field 'terms' is empty")
        strata = fields.names({"strata": []} | document, "strata")
        return cls(
            items, columns, levels, tuple(terms), tuple(column for column in strata if column in levels)
        )
