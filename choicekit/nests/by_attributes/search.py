"""Find the nests of a log with attributes: from who gains when an item is dearer, and when it is missing."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Ints, groups, relabel
from choicekit.errors import InputError, argument, warn
from choicekit.limits import Limit
from choicekit.models.attributes.check import check_on_cases
from choicekit.models.attributes.fit import fit_nested, nested_start
from choicekit.models.attributes.likelihood import Likelihood, Maximum
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.nested import NestedAttributes, Nesting
from choicekit.models.nested import nest_names
from choicekit.nests import consensus
from choicekit.nests.by_attributes.chain import Chain
from choicekit.nests.by_attributes.scores import NestScores
from choicekit.nests.constraints import Constraints
from choicekit.nests.diagnosis import SURE, in_doubt
from choicekit.nests.partition import WeighedPartition
from choicekit.nests.prior import one_nest_given_logit

_ITEMS = Limit(
    200,
    "items in a search for nests with attributes",
    f"Give the nests with {argument('nests', metavar='FILE')}, or use {argument('model', 'mnl')}.",
)
_MOST_CELLS = 4_000_000  # items times cases; a larger log is searched on a sample
_ROUNDS, _GATHERING_SWEEPS, _CLIMBING_SWEEPS = 4, 4, 6
_FEW_ITEMS = 24  # for which one nest of everything is a start too
_WORTH_A_FIT = 3.0  # a gain in the log posterior
_MOVES, _SWEEPS = 3000, (30, 400)
_GAIN = 0.5


@dataclass(frozen=True, eq=False)
class AttributeSearch(WeighedPartition):
    fitted: Maximum[NestedAttributes]
    no_nests: float
    samples: Ints
    searched: float  # the part of the log that the evidence comes from


def nesting_of(labels: Ints) -> Nesting:
    return Nesting.of(
        len(labels),
        {name: own.tolist() for name, own in zip(nest_names(labels), groups(labels), strict=True)},
    )


def search_with_attributes(
    likelihood: Likelihood,
    logit: AttributeModel,
    constraints: Constraints,
    seed: int,
    time_limit: float | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> AttributeSearch:
    """Climb to the best nests around a fitted model, fit those, and repeat until they stay. Then sample around them."""
    n_items, rng = len(logit.items), np.random.default_rng(seed)
    _ITEMS.check(n_items, "the log")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"{argument('time_limit')} is in seconds and must be above 0, not {time_limit}.")
    deadline = time.monotonic() + (time_limit or np.inf)
    cases = likelihood.cases.thinned(
        _MOST_CELLS * len(likelihood.cases.option) // (n_items * len(likelihood.cases))
    )
    part = (
        likelihood
        if cases is likelihood.cases
        else Likelihood(cases, likelihood.specified, likelihood.threads)
    )
    separate = relabel(constraints.unit)
    # Without an outside option, one nest of everything is logit.
    is_ambiguous = (
        not logit.outside and separate.max() == n_items - 1 > 0 and not len(constraints.cannot_link)
    )

    def sampled(chain: Chain) -> Ints:
        chain.sweep()
        return separate if is_ambiguous and not chain.labels.any() else chain.labels

    model, best = NestedAttributes.around(logit, nesting_of(np.arange(n_items))), separate
    for done in range(_ROUNDS + 1):
        progress(done / (2 * _ROUNDS))
        scores = NestScores(model, cases)
        chain = Chain(scores.of, constraints, rng)
        chain.start_at(best)
        visited = [(best, before := chain.log_posterior)]
        for start in [separate, *[best] * bool(done), *[0 * separate] * (n_items <= _FEW_ITEMS)]:
            chain.start_at(start)
            for sweep in range(_GATHERING_SWEEPS * (start is separate) + _CLIMBING_SWEEPS):
                if time.monotonic() > deadline:
                    break
                if start is separate and sweep < _GATHERING_SWEEPS:
                    chain.gather()
                else:
                    visited.append((sampled(chain), chain.log_posterior))
        best, after = max(visited, key=lambda visit: visit[1])
        is_settled = after < before + _WORTH_A_FIT or np.array_equal(best, separate)
        if is_settled or done == _ROUNDS or time.monotonic() > deadline:
            break
        model = part.maximum(nested_start(logit, nesting_of(best), 0.5), _GAIN).model

    # Errors that the nests leave unexplained make the likelihood too sure of itself.
    check = check_on_cases(model, cases)
    scores.effect = scores.design_effect(rng) * (
        check.deviance / check.freedom if check and not check.fits else 1
    )
    if scores.effect > 1.1:
        chain = Chain(scores.of, constraints, rng)
    else:
        scores.effect = 1.0
    chain.start_at(best)
    visited, sweeps = [(best, chain.log_posterior)], int(np.clip(_MOVES / n_items, *_SWEEPS))
    while len(visited) <= sweeps and time.monotonic() < deadline:
        visited.append((sampled(chain), chain.log_posterior))
        progress(0.5 + len(visited) / sweeps / 2.2)
    if len(visited) <= sweeps:
        warn(
            f"the search stopped at its time limit of {time_limit:g} s. These are the best nests found so far, "
            "and their confidence is rough."
        )
    samples = np.array([labels for labels, _ in visited[len(visited) // 5 :]])
    evidence, no_nests = consensus.pair_frequencies(samples), float((samples == separate).all(axis=1).mean())
    best = max(visited, key=lambda visit: visit[1])[0]
    labels = consensus.partition_to_report(best, evidence, constraints.unit, constraints.cannot_link)
    labels, fitted = _fit_and_prune(
        likelihood, logit, separate if no_nests >= 0.5 else labels, constraints.unit, rng
    )
    one_nest = no_nests * one_nest_given_logit(n_items) * is_ambiguous
    confidence = consensus.confidence(labels, samples) - one_nest * (np.bincount(labels)[labels] == 1)
    doubtful = tuple(logit.items[item] for item in in_doubt(confidence)) if no_nests < SURE else ()
    fitted = replace(fitted, model=replace(fitted.model, in_doubt=doubtful))
    searched = float(cases.weighted.sum()) / likelihood.choices
    return AttributeSearch(
        labels,
        np.minimum(evidence + one_nest, 1),
        np.maximum(confidence, 0),
        fitted,
        no_nests,
        samples,
        searched,
    )


def _fit_and_prune(
    likelihood: Likelihood, logit: AttributeModel, labels: Ints, unit: Ints, rng: np.random.Generator
) -> tuple[Ints, Maximum[NestedAttributes]]:
    """Dissolve into its units each nest whose lambda is 1."""
    while True:
        fitted = fit_nested(likelihood, logit, nesting_of(labels), False, rng)
        nests = fitted.model.nests()
        pruned = relabel(np.where(nests.lambdas[nests.labels] == 1, len(labels) + unit, labels))
        if np.array_equal(pruned, labels):
            return labels, fitted
        labels = pruned
