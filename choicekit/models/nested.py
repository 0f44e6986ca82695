"""Nested logit (McFadden, 1978), and plain logit as its case without nests.

For an item i of nest N that the assortment S offers,

    p(i | S) is proportional to w_i * f_N(S) ** (lambda_N - 1)

where `f_N(S)` is the fraction of the nest's weight that is on offer. The outside option weighs 1. This is the model
of Section 4 of the paper in *share form*: `w_i` is the item's sales for each choice of nothing when every item is
on offer. That form is better conditioned than the paper's, and includes `lambda = 0`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, groups, log_or_zero, relabel
from choicekit.errors import InputError, name_some
from choicekit.models import fields
from choicekit.models.base import Document, Model, Nests
from choicekit.names import numbered, positions


def nest_sums(values: Floats, labels: Ints) -> Floats:
    """Add up the last axis by nest. Every label from 0 to the largest must occur."""
    order = np.argsort(labels, kind="stable")
    if labels[order[-1]] == len(labels) - 1:  # every item alone
        return values.take(order, axis=-1)
    starts = np.searchsorted(labels[order], np.arange(labels.max() + 1))
    sums: Floats = np.add.reduceat(values[..., order], starts, axis=-1)
    return sums


def nested_probabilities(
    weights: Floats, labels: Ints, lambdas: Floats, outside: bool, offered: Bools
) -> Floats:
    """The choice probabilities of nested logit, as (assortments, items + 1) with the outside option last.

    `weights` and `labels`, each item's nest, are (items,). `lambdas` is (nests,), and `offered` is
    (assortments, items). The formula is at the top of this module.
    """
    scale = max(weights.max(), 1.0)  # keeps sums of huge weights finite
    on_offer = (weights / scale) * offered
    nest_on_offer = nest_sums(on_offer, labels)
    nest_whole = nest_sums(weights / scale, labels)
    nest_attraction = nest_whole * divide(nest_on_offer, nest_whole) ** lambdas
    attraction = divide(on_offer, nest_on_offer[:, labels]) * nest_attraction[:, labels]
    return choice_shares(attraction, outside / scale, offered)


def choice_shares(attraction: Floats, outside_weight: float, offered: Bools) -> Floats:
    """Scale attractions, (assortments, items), and the outside option's weight into shares that sum to 1."""
    if not outside_weight:
        # A customer who must choose among items of weight zero has nothing to go by.
        stranded = ~attraction.any(axis=1)
        attraction[stranded] = offered[stranded]
    attraction = np.column_stack([attraction, np.full(len(offered), outside_weight)])
    return divide(attraction, attraction.sum(axis=1, keepdims=True))


def by_nest(nest: Floats | Ints, lambdas: Floats) -> Document:
    """The fields `labels`, `nest_names` and `lambdas` of a nested logit, from each item's nest and its lambda."""
    labels = relabel(nest)
    first_items = np.unique(labels, return_index=True)[1]
    return {"labels": labels, "nest_names": nest_names(labels), "lambdas": lambdas[first_items]}


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedLogit(Model):
    """A nested logit with one level of nests. `fit.covariance` runs over the log weights and then all lambdas."""

    weights: Floats  # (items,)
    labels: Ints  # (items,): an index into `nest_names` and `lambdas`
    nest_names: tuple[str, ...]
    lambdas: Floats  # 1 for a nest of one item

    estimated = ("weights", "lambdas")

    @property
    def kind(self) -> str:
        return "nested"

    def probabilities(self, offered: Bools) -> Floats:
        return nested_probabilities(self.weights, self.labels, self.lambdas, self.outside, offered)

    def nests(self) -> Nests:
        return Nests(self.labels, self.nest_names, self.lambdas)

    def names_of(self, estimate: str) -> Sequence[str]:
        return self.nest_names if estimate == "lambdas" else self.items

    def paper_weights(self) -> Floats:
        """The paper's weights, `v_i = w_i * W_N ** (1 / lambda_N - 1)`, where `W_N` is the weight of the item's nest.

        They are NaN where lambda is 0, or so small that they leave the range of a float.
        """
        totals = nest_sums(self.weights, self.labels)
        exponent = (log_or_zero(totals) * (divide(1.0, self.lambdas, np.nan) - 1))[self.labels]
        representable = np.abs(exponent + log_or_zero(self.weights)) < 700
        factor = np.exp(np.clip(np.where(representable, exponent, np.nan), -700, 700))
        paper_weights: Floats = self.weights * factor
        return paper_weights

    def parameters(self) -> Document:
        return {
            "weights": fields.named(self.items, self.weights),
            "nests": nests_field(self.items, self.nests()),
            "paper_weights": fields.named(self.items, self.paper_weights()),
        }

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        nests = read_nests(items, document)
        weights = fields.by_name(document, "weights", items, low=0)
        return cls(
            items=items,
            outside=outside,
            weights=weights,
            labels=nests.labels,
            nest_names=nests.names,
            lambdas=nests.lambdas,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Logit(NestedLogit):
    """Multinomial logit: every item is a nest of its own, so `p(i | S)` is proportional to `w_i`."""

    @property
    def kind(self) -> str:
        return "mnl"

    @classmethod
    def from_weights(cls, items: tuple[str, ...], outside: bool, weights: Floats) -> Self:
        alone, ones = np.arange(len(items)), np.ones(len(items))
        return cls(
            items=items, outside=outside, weights=weights, labels=alone, nest_names=items, lambdas=ones
        )

    def parameters(self) -> Document:
        return {"weights": fields.named(self.items, self.weights)}

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        return cls.from_weights(items, outside, fields.by_name(document, "weights", items, low=0))


def nests_field(items: tuple[str, ...], nests: Nests) -> Document:
    return {
        name: {
            "items": [items[item] for item in np.flatnonzero(nests.labels == nest)],
            "lambda": float(nests.lambdas[nest]),
        }
        for nest, name in enumerate(nests.names)
    }


def read_nests(items: tuple[str, ...], document: Document) -> Nests:
    nests = fields.typed(document, "nests", dict)
    labels = np.full(len(items), -1)
    lambdas = np.ones(len(nests))
    for label, (name, nest) in enumerate(nests.items()):
        members = positions(fields.names(nest, "items"), items, source=f"nest {name!r}", owner="the model")
        if not members or (labels[members] >= 0).any():
            raise InputError(f"nest {name!r} is empty or shares an item with another nest")
        labels[members] = label
        lambdas[label] = fields.number(nest.get("lambda"), f"lambda of nest {name!r}", 0, 1)
    if (labels < 0).any():
        raise InputError(f"no nest holds {name_some(repr(items[i]) for i in np.flatnonzero(labels < 0))}")
    return Nests(labels, tuple(nests), lambdas)


def nest_names(labels: Ints) -> tuple[str, ...]:
    return numbered("nest", int(labels.max()) + 1)


def from_paper_weights(
    items: tuple[str, ...], outside: bool, paper_weights: Floats, labels: Ints, lambdas: Floats
) -> NestedLogit:
    """Build a model from the paper's form, in which nest N attracts `sum(v_i for i on offer) ** lambda_N`.

    The share-form weights are `w_i = v_i * V_N ** (lambda_N - 1)`, where `V_N` sums all the nest's `v_i`.
    `paper_weights` and `labels` are (items,), and `lambdas` is (nests,). A nest of one item gets lambda 1.
    """
    weights = paper_weights * (nest_sums(paper_weights, labels) ** (lambdas - 1))[labels]
    return NestedLogit(
        items=items,
        outside=outside,
        weights=weights if outside else weights / weights.sum(),
        labels=labels,
        nest_names=nest_names(labels),
        lambdas=np.where(np.bincount(labels) > 1, lambdas, 1.0),
    )


def draw_partition(n_items: int, rng: np.random.Generator) -> Ints:
    """Random nests as in Appendix E.2 of the paper: from 1 to n/2 of them, cut from a shuffled list of the items."""
    n_nests = int(rng.integers(1, max(n_items // 2, 1) + 1))
    dividers = np.sort(rng.choice(np.arange(1, n_items), n_nests - 1, replace=False))
    return relabel(np.searchsorted(dividers, rng.permutation(n_items), side="right"))


def draw_nested(items: tuple[str, ...], outside: bool, rng: np.random.Generator) -> NestedLogit:
    """A random model after Appendix E.2 of the paper, with `v_i` uniform on [1, 10] and lambdas on [0.3, 0.6]."""
    labels = draw_partition(len(items), rng)
    paper_weights = rng.uniform(1, 10, len(items))
    return from_paper_weights(
        items, outside, paper_weights, labels, rng.uniform(0.3, 0.6, len(groups(labels)))
    )


def draw_logit(items: tuple[str, ...], outside: bool, rng: np.random.Generator) -> Logit:
    """A random logit. The weights are uniform numbers, scaled to sum to 2, or to 1 without an outside option."""
    weights = rng.uniform(size=len(items))
    return Logit.from_weights(items, outside, weights * (2 if outside else 1) / weights.sum())
