"""Everything that a report shows, worked out from the counts, the nests and the model."""

import re
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, groups, relabel
from choicekit.counts import Counts
from choicekit.decisions.closeness import closeness
from choicekit.decisions.cost import Cost, observed_cost
from choicekit.decisions.stock_outs import StockOuts, stock_outs
from choicekit.decisions.substitutes import Diversion, diversion, diversion_ratios, drawn_diversions
from choicekit.designs.base import Design
from choicekit.evaluation.checks import CheckResult
from choicekit.evaluation.metrics import rand_index
from choicekit.evaluation.shop_checks import check_log
from choicekit.models.base import Model, ModelCheck, probabilities_by_name
from choicekit.models.check import check_model
from choicekit.models.draws import interval, stated_errors
from choicekit.models.share_likelihood import discounted
from choicekit.models.within.fit import WithinFit
from choicekit.names import OUTSIDE, positions
from choicekit.nests import consensus
from choicekit.nests.description import Trait, describe_nest
from choicekit.nests.diagnosis import Diagnosis, diagnose, in_doubt, unsettled_groups
from choicekit.nests.features import Features, is_numeric
from choicekit.nests.partition import SearchResult
from choicekit.reports.prices import Prices
from choicekit.reports.stocking import Stocking, stocking

MOST_CARDS = 8
_REMOVALS = 24
_ITEMS_PROBED = 10


@dataclass(frozen=True, eq=False)
class ReportInputs:
    """What a report is made from."""

    counts: Counts
    search: SearchResult
    model: Model  # for predictions
    design: Design | None = None
    features: Features | None = None  # in the order of the log's items, as are the revenues
    revenues: Floats | None = None
    nested: Model | None = None  # fitted with the user's own nests
    fitted_here: bool = False  # whether `model` was fitted to these counts, so that its own check is theirs
    # For a log with strata, `counts` stand for the chain as one population, and these for the log itself.
    logged: Counts | None = None
    within: WithinFit | None = None
    # For a log with attributes. Its `counts` mix their values, so they are neither checked nor drawn.
    prices: Prices | None = None

    @property
    def given_nests(self) -> Model | None:
        """The model with the user's own nests, if there is one. Plain logit and the auto model claim no nests."""
        nests = None if self.model.averaged else self.model.nests()
        claims = nests is not None and len(nests.names) < len(nests.labels)
        return self.nested or (self.model if claims else None)

    @property
    def judged(self) -> Counts:
        """The counts as the model's check takes them."""
        return discounted(self.counts) if self.model.averaged else self.counts


@dataclass(frozen=True)
class Flow:
    """The part of a missing item's customers who go to `item`, with its 95% interval."""

    item: str
    ratio: float
    low: float  # NaN where there is no interval
    high: float


@dataclass(frozen=True, eq=False)
class NestSummary:
    name: str  # as in the nests table
    title: str  # for a reader who has not seen that
    members: Ints  # best sellers first
    share: float  # of all sales under the full assortment
    confidence: float
    stay: float  # the part of a missing member's customers who take another member
    lam: float | None
    lam_error: float | None
    traits: list[Trait]


@dataclass(frozen=True, eq=False)
class Findings:
    """What the report's sections are drawn from. Arrays run over the log's items, but `diversion` over the model's."""

    inputs: ReportInputs
    sales: Floats  # shares of all sales under the full assortment
    labels: Ints
    confidence: Floats
    nests: list[NestSummary]  # of two or more items, the best-selling first if there are many
    alone: Ints
    agreement: float  # the share of pairs on which the nests shown and those found agree
    unsettled: list[Ints]
    diversion: Diversion  # of the best sellers
    lost: Flow | None  # over those, by their sales. None without an outside option or sales
    model_check: ModelCheck | None
    checks: list[CheckResult]
    diagnosis: Diagnosis
    pairs: Floats  # the chance that two items share a nest or, if `by_lift`, that their lift is over 1
    by_lift: bool
    stocking: Stocking | None  # None without an outside option, as is the cost
    cost: Cost | None
    stock_outs: StockOuts | None  # of an observed log

    @property
    def model(self) -> Model:
        return self.inputs.model

    @property
    def counts(self) -> Counts:
        return self.inputs.counts

    @property
    def logged(self) -> Counts:
        return self.inputs.logged or self.counts

    @property
    def observed(self) -> bool:
        return self.stock_outs is not None

    @property
    def claimed(self) -> list[NestSummary]:
        """The nests that are more likely right than wrong; or all, if they are the user's own."""
        return [nest for nest in self.nests if nest.confidence >= 0.5 or self.agreement < 1]

    @property
    def guessed(self) -> list[NestSummary]:
        claimed = set(self.claimed)
        return [nest for nest in self.nests if nest not in claimed]

    @property
    def order(self) -> Ints:
        """The items, nest by nest."""
        return np.concatenate([*(nest.members for nest in self.nests), self.alone])

    def names(self, items: Ints) -> list[str]:
        return [self.counts.items[item] for item in items.tolist()]


def report_findings(inputs: ReportInputs) -> Findings:
    """Work out all that the report shows."""
    counts, search, within = inputs.counts, inputs.search, inputs.within
    nested, model = inputs.given_nests or search.model, inputs.model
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
    nests, features = [], inputs.features or {}
    for label, (name, lam, error) in enumerate(described):
        if len(members := by_sales[labels[by_sales] == label]) > 1:
            traits, stay = describe_nest(members, features), _stay(model, columns[members], sales[members])
            title = _title(name, counts.items[members[0]], traits, features)
            share, sure = float(sales[members].sum()), float(confidence[members].mean())
            nests.append(NestSummary(name, title, members, share, sure, stay, lam, error, traits))
    revenues = None if inputs.revenues is None else inputs.revenues[np.argsort(columns)]
    by_lift, is_plain = search.misfit and model.averaged, inputs.prices is None
    removable = by_sales[sales[by_sales] > 0][: _REMOVALS if model.outside or len(sales) > 1 else 0]
    return Findings(
        inputs,
        sales,
        labels,
        confidence,
        nests if len(nests) <= MOST_CARDS else sorted(nests, key=lambda nest: -nest.share),
        by_sales[np.bincount(labels)[labels[by_sales]] == 1],
        agreement,
        unsettled_groups(counts, labels) if is_plain else [],
        diversion(model, _each_alone(columns[removable], model)),
        _lost(model, _each_alone(columns[removable], model), sales[removable]),
        model.check if inputs.fitted_here else check_model(model, inputs.judged),
        check_log(inputs.logged or counts, inputs.design, within.estimate.panel if within else None)
        if is_plain
        else [],
        diagnose(counts, search)
        if is_plain
        else Diagnosis(search.approximate, in_doubt(confidence), labels[:0]),
        closeness(model)[np.ix_(columns, columns)] if by_lift else search.evidence,
        by_lift,
        stocking(model, revenues) if model.outside else None,
        observed_cost(model, counts, revenues) if model.outside and is_plain else None,
        stock_outs(within, model, inputs.revenues) if within and within.provenance.observed else None,
    )


def _lost(model: Model, removed: Bools, sales: Floats) -> Flow | None:
    """The part of a removed item's customers who choose nothing, averaged over the removals by their sales."""
    if not model.outside or not len(sales):
        return None
    share, drawn = (
        ratios[..., -1] @ sales[:, None] / sales.sum() for ratios in drawn_diversions(model, removed)
    )
    low, high = interval(share, drawn)
    return Flow(OUTSIDE, share.item(), low.item(), high.item())


def _title(name: str, best_seller: str, traits: list[Trait], features: Features) -> str:
    """The user's own name for a nest; else a category that only its items have; else after its best seller."""
    if not re.fullmatch("nest[0-9]+", name):
        return name
    for trait in traits:
        if trait.feature in features and not is_numeric(features[trait.feature]) and not trait.others:
            return f"{trait.feature}: {trait.value}"
    return f"Like {best_seller}"


def _partition(nested: Model, counts: Counts) -> tuple[Ints, list[tuple[str, float | None, float | None]]]:
    """Labels over the log's items; and each nest's name, lambda and its error. A tree gives its innermost nests."""
    nests = nested.nests()
    assert nests is not None
    own = nests.labels[positions(counts.items, nested.items, source="the log", owner="the model")]
    errors = stated_errors(nested.fit.standard_errors if nested.fit else {}, "lambdas", nests.names)
    shown = [own[members[0]] for members in groups(own)]
    described = [(nests.names[nest], float(nests.lambdas[nest]), float(errors[nest])) for nest in shown]
    return relabel(own), [
        (name, lam if lam >= 0 else None, error if lam >= 0 and error > 0 else None)
        for name, lam, error in described
    ]


def _each_alone(items: Ints, model: Model) -> Bools:
    removed: Bools = items[:, None] == np.arange(len(model.items))
    return removed


def _stay(model: Model, members: Ints, sales: Floats) -> float:
    """The part of a missing member's customers who take another member, averaged over the best sellers."""
    probed = np.flatnonzero(sales)[:_ITEMS_PROBED]
    ratios = diversion_ratios(model, _each_alone(members[probed], model))
    return float(ratios[:, members].sum(axis=1) @ sales[probed] / (sales[probed].sum() or 1.0))
