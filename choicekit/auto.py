"""Fit the auto model: an average over posterior draws from up to three families. See `docs/auto.md`.

The second-choice model is flexible enough for real customers, and is always sampled. Nested logit, with or without
loyal customers, takes over a part of the draws as far as the log supports it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from choicekit.arrays import Ints, evenly_spaced, relabel
from choicekit.counts import Counts
from choicekit.errors import silenced
from choicekit.models.base import FitReport, Model, log_likelihood, log_likelihood_of, parameter_names
from choicekit.models.check import check_model
from choicekit.models.dispersion import design_effect
from choicekit.models.draws import DRAWS
from choicekit.models.ensemble import Ensemble
from choicekit.models.loyal import LoyalNested, loyal_draws
from choicekit.models.nested import NestedLogit
from choicekit.models.nested_fit import fit_nested
from choicekit.models.pooling import busiest, order_by_data
from choicekit.models.second_choice.posterior import posterior_draws
from choicekit.models.share_likelihood import discounted, posterior_data
from choicekit.models.stratified import Stratified
from choicekit.models.within.fit import WithinFit, fit_within
from choicekit.nests.features import Features, feature_groupings
from choicekit.nests.partition import SearchResult
from choicekit.simulation.experiments import allocate

# Real people seldom follow nested logit, so it must predict the log better by this much to get half the weight.
_NESTED_HANDICAP = 2.0
# Loyalty gives it a parameter more for each item, so that few arms cannot prove it right.
_MOST_LOYAL = 0.75
_LOYAL_TIME = 0.2  # as a part of the whole
_FEW_ITEMS = 24
# Many items that no nests describe take chains longer to settle, which a log of few arms can afford.
_LONG_CHAINS, _FEW_CELLS = 3.0, 10_000
_REFITTING_WORK = 1e8  # over all the partitions refitted
_FITS_WITHIN = 8
_CELLS_SCORED = 300_000

Draw = TypeVar("Draw", bound=Model)


def fit_auto(
    counts: Counts,
    found: SearchResult,
    seed: int,
    features: Features | None = None,
    given: Ints | None = None,
    progress: Callable[[float], None] = lambda done: None,
    threads: int | None = None,
) -> Ensemble:
    """Sample each family's posterior, and mix the draws by how well the families predict the log.

    A nested family competes only if the nests `found` pass the model check. Its part of the draws is

        most * logistic(elpd(nested) - elpd(second-choice) - 2)

    where elpd is the expected log-likelihood of `_DicScorer`, and `most` is 1, or 0.75 with loyal customers.

    The nests `found`, the nests `given` as (items,) labels, and the `features` enter the second-choice prior as
    hints of which items are alike. The log decides how much each counts.

    If the nests were found within strata, the `counts` stand for the whole chain. The nested draws are then those of
    its average stratum, to be mixed by `models.stratified`.
    """
    rng = np.random.default_rng([seed, 4])
    groupings = [*_nests_to_follow(found, given), *feature_groupings(features or {})]
    data = posterior_data(counts)
    describes = not found.misfit and not found.timed_out
    later = _LOYAL_TIME * (describes and found.among_buyers)
    slow_to_settle = found.misfit and len(counts.items) > _FEW_ITEMS and data.offered.size <= _FEW_CELLS
    flexible = posterior_draws(
        counts.items,
        data,
        groupings,
        seed,
        lambda done: progress((1 - later) * done),
        threads=threads,
        effort=_LONG_CHAINS if slow_to_settle else 1.0,
    )
    partitions = found.labels[None] if found.samples is None else found.samples

    def supported(draws: Sequence[Draw], most: float, within: WithinFit | None = None) -> tuple[Draw, ...]:
        scorer = _DicScorer(counts)
        own = scorer.score(draws).expected if within is None else scorer.score_within(within)
        gap = own - scorer.score(flexible).expected - _NESTED_HANDICAP
        count = round(DRAWS * most * (1 + math.tanh(gap / 2)) / 2)
        return tuple(draws[draw] for draw in rng.permutation(len(draws))[:count])

    nested: tuple[NestedLogit, ...] = ()
    loyal: tuple[LoyalNested, ...] = ()
    if later:
        draws = loyal_draws(
            counts.items, data, partitions, DRAWS, rng, lambda done: progress(1 - later * (1 - done))
        )
        loyal = supported(draws, _MOST_LOYAL)
    elif describes:
        # Sales alone cannot show that there are no loyal customers.
        most = _MOST_LOYAL if found.within and found.within.provenance.non_buyers != "logged" else 1.0
        nested = supported(_nested_draws(counts, found, partitions, rng), most, found.within)
    model = Ensemble(
        items=counts.items,
        outside=counts.outside,
        nested=nested,
        loyal=loyal,
        second_choice=tuple(flexible[draw] for draw in rng.permutation(DRAWS)[len(nested) + len(loyal) :]),
        found=found.model.nests(),
    )
    shown = counts.customers @ counts.offered > 0
    tempered = discounted(counts)  # the draws spread as these counts say, so they are judged by these
    whole, parameters = _as_judged(model, found.within, _DicScorer(tempered))
    report = FitReport(
        log_likelihood=log_likelihood_of(whole, counts),
        choices=float(counts.chosen.sum()),
        n_parameters=max(round(parameters), 0),
        converged=True,
        iterations=0,
        undetermined=parameter_names("weight", counts.items, ~shown),
    )
    return replace(model, fit=replace(report, check=check_model(replace(whole, fit=report), tempered)))


def _as_judged(model: Ensemble, within: WithinFit | None, scorer: "_DicScorer") -> tuple[Model, float]:
    """The model as it predicts the counts, and its effective number of parameters."""
    if within is None:
        return model, scorer.score(model.draws).parameters
    others = model.draws[len(model.nested) :]
    total = len(model.nested) * within.shared_parameters + (
        scorer.score(others).parameters * len(others) if others else 0
    )
    return Stratified.of(model, within.strata), total / len(model.draws)


def _nests_to_follow(found: SearchResult, given: Ints | None) -> list[Ints]:
    """The partitions, each (items,), that the second-choice prior takes as hints.

    Taking the nests found in the log uses the log twice. That pays only if they describe its buyers or the items
    are many, and only for the items that are placed with a confidence of a half or more.
    """
    hints = [] if found.constraints is None else [found.constraints.unit]
    if given is not None and not np.array_equal(relabel(given), found.labels):
        hints.append(given)
    if (found.among_buyers and not found.misfit) or len(found.labels) > _FEW_ITEMS:
        hints.append(np.where(found.confidence >= 0.5, found.labels, -1 - np.arange(len(found.labels))))
    return hints


def _nested_draws(
    counts: Counts, found: SearchResult, samples: Ints, rng: np.random.Generator
) -> list[NestedLogit]:
    """Draws of nested logit that differ in their nests as well as in their parameters.

    Some of the sampled partitions, (samples, items), are fitted. Each gives draws from the normal approximation of
    its fit, in proportion to how often it was sampled.
    """
    n_arms, n_items = counts.offered.shape
    fits = int(np.clip(_REFITTING_WORK / (n_items**2 * (n_items + n_arms) + 1e6), 2, DRAWS // 2))
    picked = evenly_spaced(samples, fits if found.within is None else min(fits, _FITS_WITHIN))
    partitions, times = np.unique([relabel(labels) for labels in picked], axis=0, return_counts=True)
    draws: list[NestedLogit] = []
    for labels, count in zip(partitions, allocate(DRAWS, times.astype(float)), strict=True):
        if np.array_equal(labels, found.labels):
            model = found.model
        elif found.within is None:
            model = fit_nested(counts, labels)
        else:
            model = fit_within(found.within.estimate.panel, labels, start=found.within.estimate).shared
        draws += model.normal_draws(int(count), rng)
    return draws


@dataclass(frozen=True)
class _Dic:
    expected: float  # the log-likelihood to expect on as many new customers
    parameters: float  # the effective number


class _DicScorer:
    """Scores a family's draws by the deviance information criterion (Spiegelhalter and others, 2002).

    With `L` the log-likelihood of the draws' mean prediction, and `M` the mean of the draws' own log-likelihoods:

        parameters = 2 * (L - M)
        expected = L - parameters
    """

    def __init__(self, counts: Counts) -> None:
        arms = order_by_data(counts)[0]
        with silenced():
            self.offered, chosen = busiest(counts, arms, max(_CELLS_SCORED // len(counts.items), 200), "")
        self.chosen = chosen / design_effect(counts)

    def score_within(self, within: WithinFit) -> float:
        """By Akaike's criterion, as the counts were made with the fit's share of non-buyers and not with its draws'."""
        return (
            log_likelihood(self.chosen, within.model.probabilities(self.offered)) - within.shared_parameters
        )

    def score(self, draws: Sequence[Model]) -> _Dic:
        total, own = np.zeros(self.chosen.shape), 0.0
        for draw in draws:
            shares = draw.probabilities(self.offered)
            total += shares
            own += log_likelihood(self.chosen, shares) / len(draws)
        together = log_likelihood(self.chosen, total / len(draws))
        return _Dic(2 * own - together, 2 * (together - own))
