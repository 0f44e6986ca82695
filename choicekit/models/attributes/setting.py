"""What a model remembers of its log's attributes, so that it can answer where a question does not give them all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.cases import Cases
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.attributes.terms import Utility
from choicekit.models.base import Document

_MOST_PROFILES = 48
_SAMPLED_CASES = 50_000
_BLOCK_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class Setting:
    """A column is *personal* if it never varies within a case, as a customer's income does not."""

    typical: Floats  # (items, columns): the mean, or the commonest level
    low: Floats  # (items, columns): the least that the log had
    high: Floats
    personal: Bools  # (columns,)
    profiles: Floats  # (profiles, personal columns): customers who stand for those of the log
    shares: Floats  # (profiles,)

    @classmethod
    def of(cls, cases: Cases) -> Self:
        shape = len(cases.items) + 1, len(cases.columns)
        low, high, sums = np.full(shape[::-1], np.inf), np.full(shape[::-1], -np.inf), np.zeros(shape[::-1])
        seen = {column: np.zeros((shape[0], len(levels))) for column, levels in cases.levels.items()}
        totals, personal = np.zeros(shape[0]), np.ones(shape[1], dtype=bool)
        for block in cases.blocks(_BLOCK_ROWS):
            weights, is_item = block.customers[block.case], block.option < len(cases.items)
            totals += block.by_option(weights)
            for place, values in enumerate(np.ascontiguousarray(block.values.T)):
                np.minimum.at(low[place], block.option, values)
                np.maximum.at(high[place], block.option, values)
                sums[place] += block.by_option(weights * values)
                personal[place] &= not (is_item & (values != values[block.starts[block.case]])).any()
                if (column := cases.columns[place]) in seen:
                    np.add.at(seen[column], (block.option, values.astype(np.int64)), weights)
        low, high = (np.nan_to_num(own, posinf=0, neginf=0).T[:-1] for own in (low, high))
        typical = np.clip(divide(sums, totals).T[:-1], low, high)
        for column, counted in seen.items():
            typical[:, cases.columns.index(column)] = counted[:-1].argmax(axis=1)
        return cls(typical, low, high, personal, *_profiles(cases, personal))

    def completed(self, cases: Cases) -> tuple[Cases, Ints]:
        """Scenarios with their NaNs filled in, and the row of `cases` that each row of the result comes from.

        An item gets its typical values. A case that lacks a personal column is repeated for each profile, and the
        `weight` of the copies adds up to 1.
        """
        if not np.isnan(cases.values).any():
            return replace(cases, weight=np.ones(len(cases)), user=None, cluster=None), np.arange(
                len(cases.option)
            )
        lacking = np.isnan(cases.values[:, self.personal]).any(axis=0)
        profiles, which = np.unique(self.profiles * lacking, axis=0, return_inverse=True)
        copies = cases.take(np.tile(np.arange(len(cases)), len(profiles)))
        filling = np.vstack([self.typical, np.zeros(len(self.personal))])[copies.option]
        filling[:, self.personal] = np.repeat(profiles, len(cases.option), axis=0)
        values = np.where(np.isnan(copies.values), filling, copies.values)
        weight = np.repeat(np.bincount(which, self.shares), len(cases)).astype(float)
        origin = np.tile(np.arange(len(cases.option)), len(profiles))
        return replace(copies, values=values, weight=weight, user=None, cluster=None), origin

    def beyond(self, cases: Cases) -> Bools:
        """(items, columns): where some of the cases has a value outside the range that the log had."""
        found, is_item = np.zeros(self.low.shape, dtype=bool), cases.option < len(self.low)
        option, values = cases.option[is_item], cases.values[is_item]
        slack = 1e-6 * np.maximum(np.abs(self.low), np.abs(self.high))
        row, column = np.nonzero(
            (values < (self.low - slack)[option]) | (values > (self.high + slack)[option])
        )
        found[option[row], column] = True
        return found

    def as_fields(self, utility: Utility) -> Document:
        def written(column: str, value: float) -> float | str:
            return utility.levels[column][int(value)] if column in utility.levels else value

        seen = {
            column: {
                item: {"typical": written(column, typical)}
                | ({} if column in utility.levels else {"low": low, "high": high})
                for item, typical, low, high in zip(
                    utility.items,
                    *(own[:, place].tolist() for own in (self.typical, self.low, self.high)),
                    strict=True,
                )
            }
            for place, column in enumerate(utility.columns)
        }
        personal = list(compress(utility.columns, self.personal))
        customers = [
            {
                "share": share,
                "values": {c: written(c, value) for c, value in zip(personal, values, strict=True)},
            }
            for share, values in zip(self.shares.tolist(), self.profiles.tolist(), strict=True)
        ]
        return {"seen": seen} | ({"customers": customers} if personal else {})

    @classmethod
    def from_fields(cls, utility: Utility, document: Document) -> Self:
        seen, cells = (
            fields.typed(document, "seen", dict),
            np.zeros((3, len(utility.items), len(utility.columns))),
        )
        for place, column in enumerate(utility.columns):
            for row, item in enumerate(utility.items):
                entry = fields.typed(fields.typed(seen, column, dict), item, dict)
                typical = _value(entry.get("typical"), column, utility.levels)
                if column in utility.levels:
                    cells[:, row, place] = typical, 0, len(utility.levels[column]) - 1
                else:
                    low = fields.number(entry.get("low"), f"the low {column} of {item!r}", high=typical)
                    cells[:, row, place] = (
                        typical,
                        low,
                        fields.number(entry.get("high"), f"the high {column} of {item!r}", typical),
                    )
        customers = fields.typed({"customers": [{"share": 1, "values": {}}]} | document, "customers", list)
        values = [fields.typed(customer, "values", dict) for customer in customers]
        shares = np.array([fields.number(own.get("share"), "a customer's share", 0, 1) for own in customers])
        shares = fields.whole(shares, "the customers' shares")
        personal = [column for column in utility.columns if column in values[0]]
        profiles = np.array(
            [[_value(own.get(column), column, utility.levels) for column in personal] for own in values]
        )
        return cls(cells[0], cells[1], cells[2], np.isin(utility.columns, personal), profiles, shares)


def _value(written: object, column: str, levels: Mapping[str, tuple[str, ...]]) -> float:
    if column not in levels:
        return fields.number(written, f"a value of {column}")
    if written not in levels[column]:
        raise InputError(f"{written!r:.40} is no level of {column}")
    return levels[column].index(written)


def _profiles(cases: Cases, personal: Bools) -> tuple[Floats, Floats]:
    """The distinct customers if they are few; else one from each of as many equal parts of them, in sorted order."""
    if not personal.any():
        return np.zeros((1, 0)), np.ones(1)
    if len(cases) > _SAMPLED_CASES:
        cases = cases.take(
            np.sort(np.random.default_rng(0).choice(len(cases), _SAMPLED_CASES, replace=False))
        )
    profiles, which = np.unique(cases.values[cases.starts[:-1]][:, personal], axis=0, return_inverse=True)
    shares = np.bincount(which, cases.customers) / cases.customers.sum()
    if len(profiles) <= _MOST_PROFILES:
        return profiles, shares
    middles = (np.arange(_MOST_PROFILES) + 0.5) / _MOST_PROFILES
    picked, times = np.unique(np.searchsorted(np.cumsum(shares), middles), return_counts=True)
    return profiles[picked], times / _MOST_PROFILES
