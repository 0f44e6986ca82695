"""The likelihood search: find nests by sampling partitions from their posterior under nested logit.

The package `search` runs the Markov chains. This module decides which counts they are run on, and turns their
samples into nests, evidence and confidence. See `docs/method.md`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, groups, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, warn
from choicekit.models.check import checked
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import NestedLogit
from choicekit.models.nested_fit import fit_nested
from choicekit.names import DEFAULT_SEED
from choicekit.nests import consensus
from choicekit.nests.constraints import Constraints, Groups
from choicekit.nests.loyalty import outside_departs
from choicekit.nests.partition import SearchResult
from choicekit.nests.search.problem import NO_NESTS_PRIOR, build_problem
from choicekit.nests.search.sampler import Sampler
from choicekit.nests.search.schedule import run_chains
from choicekit.nests.search.state import SearchProblem

# About the prior's, for items of which the log says nothing.
_UNSOLD_EVIDENCE, _UNSOLD_CONFIDENCE = 0.2, 0.5
_SCREENING_EFFORT = 0.25  # the effort of a search that only has to show whether the buyers have other nests
_MANY_ITEMS = 100
_CLEAR_PASS = 0.01  # a p-value of the model check


@dataclass(frozen=True, eq=False)
class _Run:
    """The outcome of one search. Its partitions run over `items`: the log's items that sold, in the search's order."""

    problem: SearchProblem
    items: Ints
    samples: Ints
    best: Ints
    frequencies: Floats

    @property
    def no_nests(self) -> float:
        return float((self.samples == np.arange(len(self.items))).all(axis=1).mean())


@dataclass
class _Searcher:
    """Runs searches one after another, within one time limit and under one progress bar."""

    constraints: Constraints
    seed: int
    time_left: float | None
    progress: Callable[[float], None]
    threads: int | None
    effort: float
    timed_out: bool = False

    def run(self, counts: Counts, discount: float, bar: tuple[float, float], effort: float = 1.0) -> _Run:
        """Search the counts divided by `discount`. `bar` is the stretch of the progress bar that this search fills."""
        problem, items = build_problem(counts, self.constraints, discount)
        result = run_chains(
            problem,
            self.seed,
            self.time_left,
            lambda done: self.progress(bar[0] + done * (bar[1] - bar[0])),
            self.threads,
            self.effort * effort,
        )
        self.timed_out |= result.timed_out
        self.time_left = self.time_left and max(self.time_left - result.seconds, 1e-3)
        samples, best = _as_no_nests(problem, result.samples), _as_no_nests(problem, result.best[None])[0]
        return _Run(problem, items, samples, best, consensus.pair_frequencies(samples))

    def model(self, counts: Counts, run: _Run) -> NestedLogit:
        """Nested logit, fitted with the partition that this run would report."""
        problem, unit = run.problem, self.constraints.unit
        found = consensus.partition_to_report(run.best, run.frequencies, problem.unit, problem.cannot_link)
        found = problem.unit if run.no_nests >= 0.5 else found
        return _fit_and_prune(counts, relabel(_labels_for_all(_as_heads(found), run.items, unit)), unit)


def search_nests(
    counts: Counts,
    *,
    seed: int = DEFAULT_SEED,
    together: Groups = (),
    apart: Groups = (),
    time_limit: float | None = None,
    progress: Callable[[float], None] = lambda done: None,
    threads: int | None = None,
    effort: float = 1.0,
) -> SearchResult:
    """Find the nests of a log, with each pair's probability of sharing one and each item's confidence.

    The search has up to three stages:

    1. It samples partitions for the whole log.
    2. If choosing nothing departs from nested logit (see `loyalty`), it takes the nests among the buyers instead.
    3. If the nests fail the model check, the likelihood is too sure of itself. The evidence and the confidence then
       come from another run, on counts divided by the deviance per degree of freedom.

    `together` and `apart` are groups of item names that constrain the nests. `time_limit` is in seconds, and
    `effort` scales the work. The number of `threads` changes only the speed.
    """
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"{argument('time_limit')} is in seconds and must be above 0, not {time_limit}.")
    if not counts.chosen[:, :-1].any():
        raise InputError("nobody in the log chose an item, so it shows no nests. Check the choice column.")
    constraints = Constraints.from_names(counts.items, together, apart)
    searcher = _Searcher(constraints, seed, time_limit, progress, threads, effort)
    effect = design_effect(counts)
    run = searcher.run(counts, effect, (0.0, 0.5))
    model, among_buyers = searcher.model(counts, run), False
    with_check = None
    if counts.outside:
        buyers = counts.without_outside()
        # Searching many items is slow, so nests that clearly pass the model check are only refitted among the buyers.
        if len(counts.items) > _MANY_ITEMS and _alone(model.labels).mean() <= 0.5:
            with_check = checked(model, counts)
        passes = with_check and with_check.check and with_check.check.p_value > _CLEAR_PASS
        screening = run if passes else searcher.run(buyers, effect, (0.5, 0.6), _SCREENING_EFFORT)
        if among_buyers := outside_departs(counts, effect, model, searcher.model(buyers, screening)):
            counts = buyers
            run = screening if searcher.timed_out else searcher.run(buyers, effect, (0.6, 0.8))
            model, with_check = searcher.model(counts, run), None
    # After a search that was cut short, a misfit might mean no more than that.
    model = model if searcher.timed_out else with_check or checked(model, counts)
    if (check := model.check) and not check.fits:
        discounted_run = searcher.run(counts, effect * check.deviance / check.freedom, (0.8, 1.0))
        if not searcher.timed_out:
            run = replace(run, samples=discounted_run.samples, frequencies=discounted_run.frequencies)
            if run.no_nests >= 0.5:
                model = checked(searcher.model(counts, run), counts)
    if searcher.timed_out:
        warn(
            f"the search stopped at its time limit of {time_limit:g} s. These are the best nests found so far, and "
            "their confidence is rough."
        )

    items, one_nest = run.items, run.no_nests * _one_nest_given_logit(run.problem)
    evidence = _for_all_items(np.minimum(run.frequencies + one_nest, 1), items, constraints)
    samples = _labels_for_all(run.samples, items, constraints.unit)
    confidence = consensus.confidence(model.labels, samples) - one_nest * _alone(model.labels)
    confidence[~np.isin(constraints.unit, constraints.unit[items])] = _UNSOLD_CONFIDENCE
    return SearchResult(
        model.labels,
        evidence,
        confidence,
        model,
        run.no_nests,
        searcher.timed_out,
        samples,
        among_buyers,
        constraints,
    )


def _alone(labels: Ints) -> Bools:
    alone: Bools = np.bincount(labels)[labels] == 1
    return alone


def partition_score(counts: Counts, labels: Ints) -> float:
    """What the search maximises: the log posterior of a partition, up to a constant."""
    problem, items = build_problem(
        counts, Constraints.from_names(counts.items, (), ()), design_effect(counts)
    )
    return Sampler(problem, labels[items], np.random.default_rng(DEFAULT_SEED)).refit(200)


def _one_nest_is_logit(problem: SearchProblem) -> bool:
    """Whether one nest of everything is allowed and is the same model as no nests, as without an outside option."""
    return (
        not problem.outside_choices
        and len(problem.unit_firsts) == len(problem.unit) > 1
        and not len(problem.cannot_link)
    )


def _as_no_nests(problem: SearchProblem, samples: Ints) -> Ints:
    """Rewrite each sample that is one nest of everything as no nests, where those are the same model."""
    one_nest = (samples == samples[:, :1]).all(axis=1, keepdims=True)
    return np.where(one_nest & _one_nest_is_logit(problem), problem.unit, samples)


def _one_nest_given_logit(problem: SearchProblem) -> float:
    """The chance that plain logit stands for one nest of everything. The data cannot say, so it is the prior's."""
    each = (1 - NO_NESTS_PRIOR) / len(problem.unit)
    return each / (2 * each + NO_NESTS_PRIOR) * _one_nest_is_logit(problem)


def _as_heads(labels: Ints) -> Ints:
    """Name each nest by its first item, as the chains do."""
    heads: Ints = np.unique(labels, return_index=True)[1][labels]
    return heads


def _labels_for_all(found: Ints, items: Ints, unit: Ints) -> Ints:
    """Extend partitions of the searched items, (..., searched), to all items. An unsold item goes with its unit."""
    by_unit = np.tile(np.arange(len(unit)), (*found.shape[:-1], 1))
    by_unit[..., unit[items]] = unit[items][found]
    return by_unit[..., unit]


def _for_all_items(evidence: Floats, items: Ints, constraints: Constraints) -> Floats:
    """Extend the evidence between the searched items to (items, items), obeying the constraints."""
    unit = constraints.unit
    by_unit = np.full((len(unit),) * 2, _UNSOLD_EVIDENCE)
    by_unit[np.ix_(unit[items], unit[items])] = evidence
    first, second = unit[constraints.cannot_link].T
    by_unit[first, second] = by_unit[second, first] = 0.0
    np.fill_diagonal(by_unit, 1.0)
    return by_unit[np.ix_(unit, unit)]


def _fit_and_prune(counts: Counts, labels: Ints, unit: Ints) -> NestedLogit:
    """Fit nested logit, dissolving into its units each nest whose lambda is 1 or that no arm ever splits."""
    while True:
        model = fit_nested(counts, labels)
        assert model.fit is not None
        pruned = labels.copy()
        for members, name, lam in zip(groups(labels), model.nest_names, model.lambdas, strict=True):
            if lam == 1 or (f"lambda:{name}" in model.fit.undetermined and _never_split(counts, members)):
                pruned[members] = len(labels) + unit[members]
        if np.array_equal(pruned := relabel(pruned), labels):
            return model
        labels = pruned


def _never_split(counts: Counts, members: Ints) -> bool:
    offered = counts.offered[:, members][counts.customers > 0]
    return bool((offered == offered[:, :1]).all())
