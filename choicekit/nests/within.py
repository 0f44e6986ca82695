"""The likelihood search for a log with strata. It has the stages of `likelihood.search_nests`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from choicekit.arrays import Bools, Ints, relabel
from choicekit.counts import Counts
from choicekit.errors import warn
from choicekit.models.within.estimate import estimate
from choicekit.models.within.fit import WithinFit, fit_within
from choicekit.models.within.panel import Panel
from choicekit.models.within.residuals import dispersion, outside_departure
from choicekit.nests.constraints import Constraints
from choicekit.nests.partition import SearchResult
from choicekit.nests.runs import Run, Searcher
from choicekit.nests.search.periods import WORKING_TOLERANCE, sample_by_period
from choicekit.nests.search.problem import build_problem

_MOST_CELLS = 2_000_000
_CLEARLY = 3.5  # standard errors


class _Searcher(Searcher):
    def run(self, panel: Panel, bar: tuple[float, float], discount: float = 1.0) -> Run:
        problem, items = build_problem(_totals(panel), self.constraints, 1.0)
        result = sample_by_period(
            estimate(panel, np.arange(len(panel.items)), tolerance=WORKING_TOLERANCE),
            problem,
            items,
            lambda found: discount * dispersion(found),
            self.seed,
            self.time_left,
            self.progress_over(bar),
            self.effort,
        )
        return self.finish(problem, items, result)

    def fit(self, panel: Panel, run: Run) -> WithinFit:
        """With the partition that the run reports, less the nests whose lambda is 1 or is left open."""
        unit, labels = self.constraints.unit, run.labels(self.constraints.unit)
        while True:
            fitted = fit_within(panel, labels)
            assert fitted.shared.fit is not None
            is_open = np.array(
                [f"lambda:{n}" in fitted.shared.fit.undetermined for n in fitted.shared.nest_names]
            )
            pruned = relabel(
                np.where((is_open | (fitted.shared.lambdas == 1))[labels], len(labels) + unit, labels)
            )
            if np.array_equal(pruned, labels):
                return fitted
            labels = pruned


def search_within(
    panel: Panel,
    constraints: Constraints,
    seed: int,
    time_limit: float | None,
    progress: Callable[[float], None],
    effort: float,
) -> SearchResult:
    """Find the nests that the strata share, from the differences between assortments inside each."""
    searcher, searched = _Searcher(constraints, seed, time_limit, progress, effort), _sampled(panel)
    run = searcher.run(searched, (0.0, 0.6))
    fitted = searcher.fit(panel, run)
    if (
        among_buyers := abs(outside_departure(fitted.estimate, fitted.effect)) > _CLEARLY
        and not searcher.timed_out
    ):
        panel, searched = panel.among_buyers(), searched.among_buyers()
        run = searcher.run(searched, (0.6, 0.8))
        fitted = searcher.fit(panel, run)
    if (check := fitted.shared.check) and not check.fits and not searcher.timed_out:
        discounted = searcher.run(searched, (0.8, 1.0), check.deviance / check.freedom)
        if not searcher.timed_out:
            run = replace(run, samples=discounted.samples, frequencies=discounted.frequencies)
            fitted = searcher.fit(panel, run) if run.no_nests >= 0.5 else fitted
    stopped_at = time_limit if searcher.timed_out else None
    return replace(run.result(fitted.shared, constraints, among_buyers, stopped_at), within=fitted)


def _totals(panel: Panel) -> Counts:
    """All that the prior and the order of the items depend on."""
    everything = np.ones((1, len(panel.items)), dtype=bool)
    return Counts(panel.items, ("",), everything, panel.chosen.sum(axis=0, keepdims=True))


def _sampled(panel: Panel) -> Panel:
    """Of a very large panel, some strata drawn at random; or some periods, if the strata are few."""
    if (part := _MOST_CELLS / panel.in_stock.size) >= 1:
        return panel
    main = panel.factors[0]
    groups: Ints = main.of if part * len(main.levels) >= 8 else np.arange(len(main.of))
    kept: Bools = np.random.default_rng(0).permutation(groups.max() + 1)[groups] < part * (groups.max() + 1)
    warn(
        f"the search for nests used {kept.sum():,} of the {len(kept):,} periods, at random. The fit uses them all."
    )
    return panel.part(kept)
