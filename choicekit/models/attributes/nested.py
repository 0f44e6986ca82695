"""Nested and cross-nested logit with attributes (Vovsha, 1997; Wen and Koppelman, 2001).

Within a nest an item weighs `(allocation * exp(utility)) ** (1 / lambda)`, and the nest attracts the sum of those
weights to the power lambda. An item's allocations add up to 1. Items that stand alone and the outside option are
in a last nest, whose lambda is 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, relabel
from choicekit.cases import Cases
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.attributes.logit import AttributeModel, Block, Slopes, choice_slopes, pair_sums
from choicekit.models.attributes.matrices import (
    as_dense,
    beside,
    centred,
    gram,
    run_starts,
    scaled,
    scattered,
    softmax,
    weighted_sums,
)
from choicekit.models.attributes.terms import Utility
from choicekit.models.base import Document, Nests, full_shares
from choicekit.models.nested import NestedLogit
from choicekit.names import positions

LEAST_LAMBDA = 0.02
_MOST_LOG_ODDS = 12.0  # of an allocation
_ALONE = "(alone)"


@dataclass(frozen=True, eq=False)
class Nesting:
    """Which items are in which nests: a *membership* for each pair, by item, and last one for the outside option."""

    names: tuple[str, ...]  # of the nests of two or more items
    option: Ints  # (memberships,)
    nest: Ints  # (memberships,): `len(names)` for standing alone

    @classmethod
    def of(cls, n_items: int, nests: Mapping[str, Sequence[int]]) -> Self:
        names = tuple(name for name, members in nests.items() if len(members) > 1)
        number = {name: place for place, name in enumerate(names)}
        pairs = {
            (int(item), number.get(name, len(names))) for name, members in nests.items() for item in members
        }
        pairs |= {(item, len(names)) for item in {*range(n_items + 1)} - {item for item, _ in pairs}}
        option, nest = np.array(sorted(pairs)).T
        return cls(names, option, nest)

    @cached_property
    def starts(self) -> Ints:
        return run_starts(self.option)

    @cached_property
    def free(self) -> Bools:
        """The memberships whose allocation is a parameter: all but each item's first."""
        return np.equal(np.diff(self.option, prepend=-1), 0)


class _Members:
    """The rows of some cases, once for each of their memberships. A *group* is those of one nest in one case."""

    def __init__(self, cases: Cases, nesting: Nesting) -> None:
        times = np.diff(nesting.starts)[cases.option]
        row = np.repeat(np.arange(len(times)), times)
        membership = nesting.starts[cases.option[row]] + np.arange(len(row)) - (np.cumsum(times) - times)[row]
        keys = cases.case[row] * (len(nesting.names) + 1) + nesting.nest[membership]
        order = np.argsort(keys, kind="stable")
        self.row, self.membership, self.starts = row[order], membership[order], run_starts(keys[order])
        self.group = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        self.nest = nesting.nest[self.membership[self.starts[:-1]]]  # (groups,)
        self.case = cases.case[self.row[self.starts[:-1]]]  # (groups,)
        self.case_starts = run_starts(self.case)
        self.picked = np.argsort(order)[cases.chosen[row] > 0]  # the members that were chosen, by row
        self.picked_starts = (
            run_starts(self.row[self.picked]) if len(self.picked) else np.zeros(1, dtype=np.int64)
        )


@dataclass(frozen=True, eq=False)
class _Levels:
    lambdas: Floats  # (groups,)
    inner: Floats  # (members,): the log of each one's weight within its nest
    within: Floats  # (members,): its share of its group
    inclusive: Floats  # (groups,): the log of the sum of its weights
    among: Floats  # (groups,): its share of its case
    joint: Floats  # (members,): the log of the product of the two shares


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedAttributes(AttributeModel):
    nesting: Nesting
    lambdas: Floats  # (nests,)
    allocations: Floats  # (memberships,)
    shared_lambda: bool = False
    in_doubt: tuple[str, ...] = ()  # the items that the search for these nests could not place

    estimated = ("coefficients", "lambdas", "allocations")

    @classmethod
    def around(cls, logit: AttributeModel, nesting: Nesting, shared_lambda: bool = False) -> Self:
        """The model that equals `logit`, with each item spread evenly over its nests."""
        return cls(
            **{
                name: getattr(logit, name)
                for name in ("items", "outside", "utility", "coefficients", "setting")
            },
            nesting=nesting,
            lambdas=np.ones(len(nesting.names)),
            allocations=1 / np.diff(nesting.starts)[nesting.option],
            shared_lambda=shared_lambda,
        )

    @property
    def kind(self) -> str:
        return "cross-nested" if self.nesting.free.any() else "nested"

    def nests(self) -> Nests:
        """Each item is in the nest that has most of it."""
        names, starts = self.nesting.names, self.nesting.starts
        main = self.nesting.nest[np.lexsort([-self.allocations, self.nesting.option])[starts[:-2]]]
        own = np.where(main < len(names), main, len(names) + np.arange(len(self.items)))
        used = own[np.sort(np.unique(own, return_index=True)[1])]
        every = (*names, *self.items)
        return Nests(
            relabel(own), tuple(every[nest] for nest in used), np.r_[self.lambdas, np.ones(len(own))][used]
        )

    def names_of(self, estimate: str) -> Sequence[str]:
        if estimate == "allocations":
            options, nests = (*self.items, ""), (*self.nesting.names, _ALONE)
            is_split = np.diff(self.nesting.starts)[self.nesting.option] > 1
            pairs = zip(self.nesting.option, self.nesting.nest, is_split, strict=True)
            return [f"{options[option]}:{nests[nest]}" if split else "" for option, nest, split in pairs]
        return self.nesting.names if estimate == "lambdas" else self.utility.names

    def _own_fields(self) -> Document:
        nesting, nests = self.nesting, dict[str, Document]()
        for nest, name in enumerate((*nesting.names, _ALONE)):
            own = np.flatnonzero(nesting.nest[:-1] == nest)
            items = [self.items[item] for item in nesting.option[own]]
            nests[name] = {"items": items, "lambda": float(np.r_[self.lambdas, 1][nest])}
            if nesting.free.any():
                nests[name]["allocations"] = fields.named(items, self.allocations[own])
        further = {"alone": nests.pop(_ALONE).get("allocations"), "in_doubt": list(self.in_doubt)}
        return super()._own_fields() | {"nests": nests} | {key: own for key, own in further.items() if own}

    @classmethod
    def _read(cls, utility: Utility, document: Document) -> dict[str, Any]:
        nests, items = fields.typed(document, "nests", dict), utility.items
        members = {
            name: positions(fields.names(nest, "items"), items, source=f"nest {name!r}", owner="the model")
            for name, nest in nests.items()
        }
        alone = fields.typed({"alone": {}} | document, "alone", dict)
        singles = positions(alone, items, source="the field 'alone'", owner="the model")
        nesting = Nesting.of(len(items), members | {f"{_ALONE}{item}": [item] for item in singles})
        stated = [
            *(fields.typed({"allocations": {}} | nests[name], "allocations", dict) for name in nesting.names),
            alone,
        ]
        allocations = np.ones(len(nesting.option))
        for place, (item, nest) in enumerate(zip(nesting.option[:-1], nesting.nest, strict=False)):
            allocations[place] = fields.number(
                stated[nest].get(items[item], 1), f"an allocation of {items[item]!r}", 0, 1
            )
        if (wrong := np.abs(np.bincount(nesting.option, allocations) - 1) > 0.011).any():
            raise InputError(f"the allocations of {items[wrong.argmax()]!r} to its nests must sum to 1")
        lambdas = [
            fields.number(nests[name].get("lambda"), f"lambda of nest {name!r}", 0, 1)
            for name in nesting.names
        ]
        return super()._read(utility, document) | {
            "nesting": nesting,
            "lambdas": np.array(lambdas),
            "allocations": allocations,
            "in_doubt": fields.names({"in_doubt": []} | document, "in_doubt"),
        }

    def _levels(self, members: _Members, utilities: Floats) -> _Levels:
        lambdas = np.r_[np.maximum(self.lambdas, 1e-6), 1.0][members.nest]
        inner = (
            utilities[members.row] + np.log(np.maximum(self.allocations, 1e-300))[members.membership]
        ) / lambdas[members.group]
        within, inclusive = softmax(inner, members.starts)
        among, totals = softmax(lambdas * inclusive, members.case_starts)
        joint = inner + ((lambdas - 1) * inclusive - totals[members.case])[members.group]
        return _Levels(lambdas, inner, within, inclusive, among, joint)

    def by_taste(self, cases: Cases, utilities: Floats) -> Floats:
        members = _Members(cases, self.nesting)
        return np.bincount(members.row, np.exp(self._levels(members, utilities[:, 0]).joint)).astype(float)[
            :, None
        ]

    def _responses(
        self, cases: Cases, utilities: Floats, chances: Floats, sold: Floats, change: Floats
    ) -> Floats:
        """Those of logit, and what goes to nest-mates beyond that."""
        assert cases.weight is not None
        members, options = _Members(cases, self.nesting), len(self.items) + 1
        levels, option, change_of = (
            self._levels(members, utilities[:, 0]),
            cases.option[members.row],
            change[members.row],
        )
        excess = (
            np.exp(levels.joint) * (cases.weight[members.case] * (1 / levels.lambdas - 1))[members.group]
        )[:, None]
        own = np.diag(np.bincount(option, (excess * change_of)[:, 0], options))
        mates = pair_sums(excess, levels.within[:, None] * change_of, option, members.group, options)
        return super()._responses(cases, utilities, chances, sold, change) + own - mates

    # A point has the coefficients, the lambdas, and the log odds of each free allocation against its item's first.

    @property
    def _n_lambdas(self) -> int:
        return min(len(self.lambdas), 1) if self.shared_lambda else len(self.lambdas)

    @property
    def point(self) -> Floats:
        logs = np.log(np.maximum(self.allocations, 1e-300))
        odds = (logs - logs[self.nesting.starts[self.nesting.option]])[self.nesting.free]
        return np.concatenate([self.coefficients, self.lambdas[: self._n_lambdas], odds])

    def at(self, point: Floats) -> Self:
        coefficients, lambdas, odds = np.split(point, np.cumsum([len(self.coefficients), self._n_lambdas]))
        logs = np.zeros(len(self.allocations))
        logs[self.nesting.free] = odds
        allocations = softmax(logs, self.nesting.starts)[0]
        lambdas = np.resize(lambdas, len(self.lambdas))
        return replace(self, coefficients=coefficients, lambdas=lambdas, allocations=allocations, fit=None)

    def bounds(self) -> tuple[Floats, Floats]:
        sizes = [len(self.coefficients), self._n_lambdas, self.nesting.free.sum()]
        return np.repeat([-np.inf, LEAST_LAMBDA, -_MOST_LOG_ODDS], sizes), np.repeat(
            [np.inf, 1, _MOST_LOG_ODDS], sizes
        )

    def _members(self, block: Block) -> _Members:
        if self.nesting not in block.extras:
            block.extras.clear()
            block.extras[self.nesting] = _Members(block.cases, self.nesting)
        members: _Members = block.extras[self.nesting]
        return members

    def log_likelihood(self, block: Block) -> float:
        members, weighted = self._members(block), block.cases.weighted
        joint = self._levels(members, block.matrix @ self.coefficients).joint
        return float(
            weighted[block.cases.chosen > 0] @ softmax(joint[members.picked], members.picked_starts)[1]
        )

    def slopes(self, block: Block) -> Slopes:
        """The likelihood is three nested logs of sums of exponentials. Each adds a covariance to the Hessian."""
        cases, members, nesting = block.cases, self._members(block), self.nesting
        levels, group, picked = (
            self._levels(members, block.matrix @ self.coefficients),
            members.group,
            members.picked,
        )
        n_terms, n_lambdas = len(self.coefficients), self._n_lambdas
        lambda_of = np.r_[np.resize(np.arange(n_lambdas), len(self.lambdas)), -1].astype(np.int64)[
            members.nest
        ]
        same_item = nesting.option[:, None] == nesting.option[nesting.free]
        by_odds = same_item * (
            (np.flatnonzero(nesting.free) == np.arange(len(same_item))[:, None])
            - self.allocations[nesting.free]
        )
        is_dense = isinstance(block.matrix, np.ndarray)
        by_lambda = scattered([lambda_of[group]], [-levels.inner], n_lambdas, is_dense)
        inner = scaled(
            beside(block.matrix[members.row], by_lambda, by_odds[members.membership]),
            1 / levels.lambdas[group],
        )

        # The gradients of the logs of the two shares.
        within, inclusive = centred(inner, levels.within, members.starts)
        own_lambda = scattered(
            [np.where(lambda_of < 0, -1, n_terms + lambda_of)],
            [1.0],
            inner.shape[1],
            is_dense,
        )
        attraction = scaled(inclusive, levels.lambdas) + scaled(own_lambda, levels.inclusive)
        among = centred(attraction, levels.among, members.case_starts)[0]
        through, logs = softmax(levels.joint[picked], members.picked_starts)
        routes, scores = centred(within[picked] + among[group[picked]], through, members.picked_starts)

        # What a unit of each level adds to the log-likelihood.
        taken = np.zeros(len(group))
        taken[picked] = through * cases.weighted[members.row[picked]]
        by_group, expected = (
            np.add.reduceat(taken, members.starts[:-1]),
            cases.customers[members.case] * levels.among,
        )
        on_inclusive = levels.lambdas * (by_group - expected) - by_group
        on_inner = (taken + on_inclusive[group] * levels.within) / levels.lambdas[group]
        mixed = as_dense(
            own_lambda.T
            @ (weighted_sums(inner, on_inner, members.starts) - scaled(inclusive, by_group - expected))
        )
        curvature = (
            gram(among, expected) - gram(within, on_inclusive[group] * levels.within) + mixed + mixed.T
        )
        if nesting.free.any():
            by_item = np.bincount(nesting.option[members.membership], on_inner, len(self.items) + 1)[
                nesting.option
            ]
            curvature[n_terms + n_lambdas :, n_terms + n_lambdas :] += gram(
                by_odds, by_item * self.allocations
            )
            curvature -= gram(routes, taken[picked])
        return choice_slopes(cases, float(cases.weighted[cases.chosen > 0] @ logs), curvature, scores)


def without_attributes(model: AttributeModel) -> NestedLogit:
    """The model with the same nests and the same shares. For logit and nested logit in one case, the two are equal."""
    shares, alone = full_shares(model), np.arange(len(model.items))
    nests = model.nests() or Nests(alone, model.items, np.ones(len(alone)))
    return NestedLogit(
        items=model.items,
        outside=model.outside,
        weights=shares[:-1] / (shares[-1] or 1.0),
        labels=nests.labels,
        nest_names=nests.names,
        lambdas=nests.lambdas,
    )
