"""From an estimate within strata to a model, with its covariance, its check and what limits it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.counts import with_outside
from choicekit.models import fields
from choicekit.models.base import FitReport, Provenance, log_likelihood, parameter_names
from choicekit.models.nested import Logit, NestedLogit, nest_names
from choicekit.models.stratified import Strata, Stratified
from choicekit.models.within.covariance import covariance_within
from choicekit.models.within.estimate import Estimate, estimate
from choicekit.models.within.exposure import Exposure
from choicekit.models.within.non_buyers import Fall, anchored, fall_of_sales, kept_sales
from choicekit.models.within.panel import Panel, Spells, sums_by
from choicekit.models.within.residuals import check_substitution, dispersion

_FEW_DISPLACED = 50
_WIDEST_ERROR = 2.0


@dataclass(frozen=True, eq=False)
class WithinFit:
    shared: NestedLogit
    strata: tuple[Strata, ...]
    estimate: Estimate
    effect: float  # the dispersion
    first: Floats  # (periods, items + 1): the shares under each period's whole range
    visitors: Floats  # (periods,): as logged, or as many as the sales imply
    fall: Fall | None  # if the log has no non-buyers, and the model has
    seldom_missing: Bools  # (items,): too few customers missed the item to show where they go

    @property
    def model(self) -> Stratified:
        return Stratified.of(self.shared, self.strata)

    @property
    def provenance(self) -> Provenance:
        assert self.shared.fit is not None
        return self.shared.fit.provenance

    @property
    def shared_parameters(self) -> int:
        """How many there are beside the strata's own."""
        return len(self.shared.items) - (not self.shared.outside) + len(self.estimate.nests)

    @cached_property
    def spells(self) -> Spells:
        return Spells.of(self.estimate.exposure.stocked)

    @cached_property
    def boost_by_spell(self) -> Floats:
        found = self.estimate
        return Exposure.of(
            found.weights[self.spells.period], self.spells.offered, found.labels, found.lambdas
        ).boost

    @cached_property
    def chosen_by_spell(self) -> Floats:
        """(spells, items + 1): the choices, shared out as expected. An item's last unit goes to its last spell."""
        panel, spells = self.estimate.panel, self.spells
        period, boost = spells.period, spells.length[:, None] * self.boost_by_spell
        goes_on = np.roll(spells.offered, -1, axis=0) & (np.diff(period, append=-1) == 0)[:, None]
        chosen: Floats = (panel.chosen - with_outside(panel.sold_out, False))[period]
        chosen *= divide(boost, sums_by(period, boost)[period])
        chosen[:, :-1] += panel.sold_out[period] & spells.offered & ~goes_on
        return chosen

    @cached_property
    def visitors_by_spell(self) -> Floats:
        """Each spell's part of its period's visitors. Unseen ones come at an even rate of the fit's time."""
        period = self.spells.period
        unseen = np.maximum(self.visitors - self.estimate.panel.customers, 1e-9)[period] * self.spells.length
        visitors = self.chosen_by_spell.sum(axis=1) + unseen
        return divide(visitors, np.bincount(period, visitors)[period])

    @cached_property
    def unmet(self) -> Floats:
        """(periods, items): the visitors whose first choice, of the range, was not there."""
        missing = sums_by(self.spells.period, ~self.spells.offered * self.visitors_by_spell[:, None])
        unmet: Floats = missing * self.first[:, :-1] * self.visitors[:, None]
        return unmet


def fit_within(
    panel: Panel, labels: Ints, names: Sequence[str] | None = None, start: Estimate | None = None
) -> WithinFit:
    """Nested logit with these nests. The shared weights are the chain's sales for each choice of nothing."""
    found = estimate(panel, labels, start)
    effect, names = dispersion(found), nest_names(labels) if names is None else tuple(names)
    covariance = covariance_within(found, _first_choices(found), effect)
    visitors, fall, share, outside_error = panel.customers, None, 0.0, 0.0
    if panel.non_buyers != "logged":
        found = anchored(found) if panel.has_parts and panel.day is not None else found
        fall = fall_of_sales(found)
        share, outside_error = (panel.outside_share, 0.0) if panel.outside_share else fall.posterior()
        kept = kept_sales(found.attraction(found.exposure), share)
        visitors = fall.usual_sales(panel.customers, kept) / (1 - share)
        covariance[: len(labels), : len(labels)] += outside_error**2
    first = _first_choices(found, share)
    demand = first * visitors[:, None]
    weights = _odds(demand.sum(axis=0), panel.outside)
    seldom: Bools = (_displaced(found, demand) < _FEW_DISPLACED * effect) & (weights > 0)
    named = tuple(panel.items[item] for item in np.flatnonzero(seldom)) if panel.observed else ()
    provenance = Provenance(panel.observed, panel.non_buyers, outside_error, named)
    report = replace(_report(found, weights, names, covariance, effect), provenance=provenance)
    shared = NestedLogit(
        items=panel.items,
        outside=panel.outside,
        weights=weights,
        labels=labels,
        nest_names=names,
        lambdas=found.lambdas,
        fit=report,
    )
    return WithinFit(
        shared, tuple(_strata(found, demand, effect)), found, effect, first, visitors, fall, seldom
    )


def fit_logit_within(panel: Panel) -> WithinFit:
    fitted = fit_within(panel, np.arange(len(panel.items)), panel.items)
    assert fitted.shared.fit is not None
    report = replace(
        fitted.shared.fit, standard_errors={"weights": fitted.shared.fit.standard_errors["weights"]}
    )
    return replace(
        fitted,
        shared=replace(Logit.from_weights(panel.items, panel.outside, fitted.shared.weights), fit=report),
    )


def _first_choices(found: Estimate, unseen: float = 0.0) -> Floats:
    """The shares under each period's whole range, with a share of non-buyers whom the log lacks."""
    first = (1 - unseen) * divide(found.weights, found.weights.sum(axis=1, keepdims=True))
    first[:, -1] += unseen
    return first


def _odds(demand: Floats, outside: bool) -> Floats:
    """The weights of nested logit: against choosing nothing, or else as shares."""
    return divide(demand[..., :-1], demand[..., -1:] if outside else demand.sum(axis=-1, keepdims=True))


def _strata(found: Estimate, demand: Floats, effect: float) -> Iterator[Strata]:
    """For each factor, the levels that had customers."""
    panel = found.panel
    for (column, factor), errors in zip(panel.within.items(), found.errors, strict=False):
        own = sums_by(factor.of, demand, len(factor.levels))
        seen = np.flatnonzero(own.sum(axis=1))
        popularity = divide(_odds(own[seen], panel.outside), _odds(own.sum(axis=0), panel.outside), 1.0)
        errors = np.hypot(errors[seen, :-1], errors[seen, -1:] * panel.logs_outside)
        errors = np.minimum(errors * np.sqrt(effect / panel.design_effect), _WIDEST_ERROR)
        yield Strata(
            column, tuple(factor.levels[level] for level in seen), own[seen].sum(axis=1), popularity, errors
        )


def _displaced(found: Estimate, demand: Floats) -> Floats:
    """In each stratum, the demand while the item was missing, as far as there is demand with it there to compare."""
    main, demand = found.panel.factors[0].of, demand[:, :-1]
    there, missing = (
        sums_by(main, demand * found.exposure.stocked),
        sums_by(main, demand * (1 - found.exposure.stocked)),
    )
    displaced: Floats = divide(there * missing, there + missing).sum(axis=0)
    return displaced


def _report(
    found: Estimate, weights: Floats, names: tuple[str, ...], covariance: Floats, effect: float
) -> FitReport:
    panel, n_items = found.panel, len(weights)
    errors, nested = np.sqrt(np.maximum(covariance.diagonal(), 0)), np.bincount(found.labels) > 1
    open_lambdas: Bools = np.isnan(errors[n_items:])
    never_shown = panel.customers @ found.exposure.stocked == 0
    on_bound = nested & ~open_lambdas & ((found.lambdas == 0) | (found.lambdas == 1))
    effects = sum(np.count_nonzero(own) - np.count_nonzero(own.any(axis=1)) for own in found.effects)
    repeated = (len(found.effects) - 1) * (np.count_nonzero(panel.chosen.any(axis=0)) - 1)
    return FitReport(
        log_likelihood=log_likelihood(panel.chosen, divide(found.expected, panel.customers[:, None])),
        choices=float(panel.customers.sum()),
        n_parameters=int(effects - repeated + (nested & ~open_lambdas).sum()),
        converged=found.converged,
        iterations=found.steps,
        standard_errors={
            "weights": fields.named(panel.items, np.where(weights > 0, errors[:n_items] * weights, np.nan)),
            "lambdas": fields.named(list(compress(names, nested)), errors[n_items:][nested]),
        },
        at_bound=(
            *parameter_names("weight", panel.items, (weights == 0) & ~never_shown),
            *parameter_names("lambda", names, on_bound),
        ),
        undetermined=(
            *parameter_names("weight", panel.items, never_shown),
            *parameter_names("lambda", names, open_lambdas),
        ),
        covariance=covariance,
        check=check_substitution(found, effect),
    )
