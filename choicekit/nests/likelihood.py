"""The likelihood search: find nests by sampling partitions from their posterior under nested logit.

The package `search` runs the Markov chains. This module decides which counts they are run on, and `runs` turns
their samples into nests, evidence and confidence. See `docs/method.md`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Ints, groups, relabel
from choicekit.counts import Counts
from choicekit.models.check import checked
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import NestedLogit
from choicekit.models.nested_fit import fit_nested
from choicekit.models.within.estimate import estimate
from choicekit.models.within.panel import Panel
from choicekit.names import DEFAULT_SEED
from choicekit.nests.constraints import Constraints, Groups
from choicekit.nests.loyalty import outside_departs
from choicekit.nests.partition import SearchResult
from choicekit.nests.runs import Run, Searcher, alone, require_searchable
from choicekit.nests.search.periods import sample_by_period
from choicekit.nests.search.problem import build_problem
from choicekit.nests.search.sampler import Sampler
from choicekit.nests.search.schedule import run_chains
from choicekit.nests.within import search_within

# Beyond these, in assortments and in that times the items squared, the chain that remembers its scores is the quicker.
_MANY_ARMS, _MUCH_WORK = 150, 5e5
_SCREENING_EFFORT = 0.25  # the effort of a search that only has to show whether the buyers have other nests
_MANY_ITEMS = 100
_CLEAR_PASS = 0.01  # a p-value of the model check


@dataclass
class _Searcher(Searcher):
    threads: int | None

    def run(self, counts: Counts, discount: float, bar: tuple[float, float], effort: float = 1.0) -> Run:
        """Search the counts divided by `discount`. `bar` is the stretch of the progress bar that this search fills."""
        problem, items = build_problem(counts, self.constraints, discount)
        progress = self.progress_over(bar)
        if _has_many_arms(*problem.offered.shape):
            left = problem.customers - problem.sold.sum(axis=0)
            chosen = np.column_stack([problem.sold.T, np.maximum(left, 0) * problem.outside])
            logit = estimate(Panel.pooled((), problem.offered.T > 0, chosen), places := np.arange(len(items)))
            result = sample_by_period(
                logit,
                problem,
                places,
                lambda _: 1.0,
                self.seed,
                self.time_left,
                progress,
                self.effort * effort,
            )
        else:
            result = run_chains(
                problem, self.seed, self.time_left, progress, self.threads, self.effort * effort
            )
        return self.finish(problem, items, result)

    def model(self, counts: Counts, run: Run) -> NestedLogit:
        """Nested logit, fitted with the partition that this run would report."""
        return _fit_and_prune(counts, run.labels(self.constraints.unit), self.constraints.unit)


def _has_many_arms(n_items: int, n_arms: int) -> bool:
    return n_arms > max(_MANY_ARMS, 2 * n_items) and n_items**2 * n_arms > _MUCH_WORK


def search_nests(
    counts: Counts,
    *,
    panel: Panel | None = None,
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
    `effort` scales the work. The number of `threads` changes only the speed. With a `panel`, its strata are kept
    apart.
    """
    require_searchable(counts, time_limit)
    constraints = Constraints.from_names(counts.items, together, apart)
    if panel is not None:
        return search_within(panel, constraints, seed, time_limit, progress, effort)
    searcher = _Searcher(constraints, seed, time_limit, progress, effort, threads)
    effect = design_effect(counts)
    run = searcher.run(counts, effect, (0.0, 0.5))
    model, among_buyers = searcher.model(counts, run), False
    with_check = None
    if counts.outside:
        buyers = counts.without_outside()
        # Searching many items is slow, so nests that clearly pass the model check are only refitted among the buyers.
        if len(counts.items) > _MANY_ITEMS and alone(model.labels).mean() <= 0.5:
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
    return run.result(model, constraints, among_buyers, time_limit if searcher.timed_out else None)


def partition_score(counts: Counts, labels: Ints) -> float:
    """What the search maximises: the log posterior of a partition, up to a constant."""
    problem, items = build_problem(
        counts, Constraints.from_names(counts.items, (), ()), design_effect(counts)
    )
    return Sampler(problem, labels[items], np.random.default_rng(DEFAULT_SEED)).refit(200)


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
