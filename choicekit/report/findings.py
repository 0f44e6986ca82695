"""All that a report shows, worked out from the counts."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, groups, relabel
from choicekit.counts import Counts
from choicekit.decisions.assortment import Gain, best_assortment, gain_of, make_shelf
from choicekit.decisions.substitutes import Diversion, diversion, diversion_ratios
from choicekit.decisions.uncertainty import uncertainty_of
from choicekit.designs.base import Design
from choicekit.errors import InputError, name_some
from choicekit.evaluation.checks import CheckResult, check_experiment
from choicekit.evaluation.metrics import rand_index
from choicekit.models.base import Model, probabilities_by_name
from choicekit.models.nested import NestedLogit, nest_names
from choicekit.names import positions
from choicekit.nests import consensus
from choicekit.nests.description import Trait, describe_nest
from choicekit.nests.diagnosis import ModelCheck, check_model, unsettled_groups
from choicekit.nests.features import Features
from choicekit.nests.partition import Search

MOST_CARDS = 8
_REMOVALS = 24
_ITEMS_PROBED = 10


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a report is made from."""

    counts: Counts
    search: Search
    design: Design | None = None
    features: Features | None = None  # in the order of the log's items, as are the revenues
    revenues: Floats | None = None
    nested: Model | None = None  # fitted with the user's own nests
    model: Model | None = None  # the user's own, for predictions

    @property
    def given_nests(self) -> Model | None:
        """Plain logit makes no claim about nests."""
        has_nests = self.model is not None and self.model.kind != "mnl" and self.model.partition() is not None
        return self.nested or (self.model if has_nests else None)


@dataclass(frozen=True, eq=False)
class Nest:
    name: str
    members: Ints  # best sellers first
    share: float  # of all sales under the full assortment
    confidence: float
    stay: float  # the part of a missing member's customers who take another member
    lam: float | None
    lam_error: float | None
    traits: list[Trait]


@dataclass(frozen=True, eq=False)
class Offer:
    offered: list[str]
    left_out: list[str]
    gain: Gain
    exact: bool


@dataclass(frozen=True, eq=False)
class Findings:
    """Arrays run over the log's items, but `diversion` over the model's."""

    evidence: Evidence
    model: Model
    sales: Floats  # shares of all sales under the full assortment
    labels: Ints
    confidence: Floats
    nests: list[Nest]  # of two or more items, the best-selling first if there are many
    alone: Ints
    agreement: float  # the share of pairs on which the nests shown and those found agree
    unsettled: list[Ints]
    diversion: Diversion  # of the best sellers
    model_check: ModelCheck | None
    checks: list[CheckResult]
    offer: Offer | None

    @property
    def counts(self) -> Counts:
        return self.evidence.counts

    @property
    def claimed(self) -> list[Nest]:
        """The nests that are more likely right than wrong; or all, if they are the user's own."""
        return [nest for nest in self.nests if nest.confidence >= 0.5 or self.agreement < 1]

    @property
    def guessed(self) -> list[Nest]:
        claimed = set(self.claimed)
        return [nest for nest in self.nests if nest not in claimed]

    @property
    def order(self) -> Ints:
        """The items, nest by nest."""
        return np.concatenate([*(nest.members for nest in self.nests), self.alone])

    def names(self, items: Ints) -> list[str]:
        return [self.counts.items[item] for item in items.tolist()]


def require_matching(model: Model, counts: Counts, source: str) -> None:
    positions(counts.items, model.items, source="the log", owner=source)
    if extra := sorted(set(model.items) - set(counts.items)):
        raise InputError(f"{source} has items that the log lacks: {name_some(extra)}. Fit it on this log.")
    if model.outside != counts.outside:
        owner, cure = (source, "Drop --no-outside") if model.outside else ("the log", "Add --no-outside")
        raise InputError(f"only {owner} has an outside option. {cure}, or fit the model on this log.")


def gather(evidence: Evidence) -> Findings:
    counts, search = evidence.counts, evidence.search
    nested = evidence.given_nests or search.model
    model = evidence.model or nested
    columns = np.array(positions(counts.items, model.items, source="the log", owner="the model"))
    sales = probabilities_by_name(model, counts.items, np.ones((1, len(columns)), dtype=bool), "the log")[
        0, :-1
    ]
    sales = sales / (sales.sum() or 1.0)
    labels, described = _partition(nested, counts)
    agreement, confidence = rand_index(labels, search.labels), search.confidence
    if agreement < 1 and search.samples is not None:
        confidence = consensus.confidence(labels, search.samples)
    by_sales = np.argsort(-sales, kind="stable")
    nests = [
        Nest(
            name,
            members,
            float(sales[members].sum()),
            float(confidence[members].mean()),
            _stay(model, columns[members], sales[members]),
            lam,
            error,
            describe_nest(members, evidence.features or {}),
        )
        for label, (name, lam, error) in enumerate(described)
        if len(members := by_sales[labels[by_sales] == label]) > 1
    ]
    removable = by_sales[sales[by_sales] > 0][: _REMOVALS if model.outside or len(sales) > 1 else 0]
    return Findings(
        evidence,
        model,
        sales,
        labels,
        confidence,
        nests if len(nests) <= MOST_CARDS else sorted(nests, key=lambda nest: -nest.share),
        by_sales[np.bincount(labels)[labels[by_sales]] == 1],
        agreement,
        unsettled_groups(counts, labels),
        diversion(model, _each_alone(columns[removable], model), uncertainty_of(model)),
        check_model(model, counts),
        check_experiment(counts, evidence.design),
        None
        if evidence.revenues is None or not model.outside
        else _offer(model, evidence.revenues[np.argsort(columns)]),
    )


def _partition(nested: Model, counts: Counts) -> tuple[Ints, list[tuple[str, float | None, float | None]]]:
    """Labels over the log's items; and each nest's name, lambda and its error. A tree gives its innermost nests."""
    own = nested.partition()
    assert own is not None
    own = own[positions(counts.items, nested.items, source="the log", owner="the model")]
    labels = relabel(own)
    if not isinstance(nested, NestedLogit):
        return labels, [(name, None, None) for name in nest_names(labels)]
    uncertainty, nests = uncertainty_of(nested), [own[members[0]] for members in groups(labels)]
    errors = uncertainty.errors[len(labels) :] if uncertainty else np.zeros(len(nests))
    return labels, [
        (
            nested.nest_names[nest],
            float(nested.lambdas[nest]),
            float(errors[nest]) if errors[nest] > 0 else None,
        )
        for nest in nests
    ]


def _each_alone(items: Ints, model: Model) -> Bools:
    removed: Bools = items[:, None] == np.arange(len(model.items))
    return removed


def _stay(model: Model, members: Ints, sales: Floats) -> float:
    """Averaged over the nest's best sellers, by their sales."""
    probed = np.flatnonzero(sales)[:_ITEMS_PROBED]
    ratios = diversion_ratios(model, _each_alone(members[probed], model))
    return float(ratios[:, members].sum(axis=1) @ sales[probed] / (sales[probed].sum() or 1.0))


def _offer(model: Model, revenues: Floats) -> Offer:
    best = best_assortment(model, make_shelf(model.items, revenues, None, (), ()))
    offered, left_out = (list(compress(model.items, which)) for which in (best.offered, ~best.offered))
    return Offer(offered, left_out, gain_of(model, revenues, best.offered), best.exact)
