"""From the partitions that a search sampled to the nests that it reports, with their evidence and confidence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, warn
from choicekit.models.nested import NestedLogit
from choicekit.nests import consensus
from choicekit.nests.constraints import Constraints
from choicekit.nests.partition import SearchResult
from choicekit.nests.prior import one_nest_given_logit
from choicekit.nests.search.schedule import ChainResult
from choicekit.nests.search.state import SearchProblem

# About the prior's, for items of which the log says nothing.
_UNSOLD_EVIDENCE, _UNSOLD_CONFIDENCE = 0.2, 0.5


def require_searchable(counts: Counts, time_limit: float | None) -> None:
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"{argument('time_limit')} is in seconds and must be above 0, not {time_limit}.")
    if not counts.chosen[:, :-1].any():
        raise InputError("nobody in the log chose an item, so it shows no nests. Check the choice column.")


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of one search. Its partitions run over `items`: the log's items that sold, in the search's order."""

    problem: SearchProblem
    items: Ints
    samples: Ints
    best: Ints
    frequencies: Floats

    @classmethod
    def of(cls, problem: SearchProblem, items: Ints, result: ChainResult) -> Self:
        samples, best = _as_no_nests(problem, result.samples), _as_no_nests(problem, result.best[None])[0]
        return cls(problem, items, samples, best, consensus.pair_frequencies(samples))

    @property
    def no_nests(self) -> float:
        return float((self.samples == np.arange(len(self.items))).all(axis=1).mean())

    def labels(self, unit: Ints) -> Ints:
        """The partition to report, over all the items."""
        problem = self.problem
        found = consensus.partition_to_report(self.best, self.frequencies, problem.unit, problem.cannot_link)
        found = problem.unit if self.no_nests >= 0.5 else found
        return relabel(_labels_for_all(_as_heads(found), self.items, unit))

    def result(
        self, model: NestedLogit, constraints: Constraints, among_buyers: bool, stopped_at: float | None
    ) -> SearchResult:
        """`stopped_at` is the time limit, if the search reached it."""
        if stopped_at is not None:
            warn(
                f"the search stopped at its time limit of {stopped_at:g} s. These are the best nests found so far, "
                "and their confidence is rough."
            )
        items, problem = self.items, self.problem
        one_nest = self.no_nests * one_nest_given_logit(len(problem.unit)) * _one_nest_is_logit(problem)
        evidence = _for_all_items(np.minimum(self.frequencies + one_nest, 1), items, constraints)
        samples = _labels_for_all(self.samples, items, constraints.unit)
        confidence = consensus.confidence(model.labels, samples) - one_nest * alone(model.labels)
        confidence[~np.isin(constraints.unit, constraints.unit[items])] = _UNSOLD_CONFIDENCE
        return SearchResult(
            model.labels,
            evidence,
            confidence,
            model,
            self.no_nests,
            stopped_at is not None,
            samples,
            among_buyers,
            constraints,
        )


@dataclass
class Searcher:
    """Runs searches one after another, within one time limit and under one progress bar."""

    constraints: Constraints
    seed: int
    time_left: float | None
    progress: Callable[[float], None]
    effort: float
    timed_out: bool = field(default=False, init=False)

    def progress_over(self, bar: tuple[float, float]) -> Callable[[float], None]:
        """For a search that fills this stretch of the progress bar."""
        return lambda done: self.progress(bar[0] + done * (bar[1] - bar[0]))

    def finish(self, problem: SearchProblem, items: Ints, result: ChainResult) -> Run:
        """Take a search's time off what is left."""
        self.timed_out |= result.timed_out
        self.time_left = self.time_left and max(self.time_left - result.seconds, 1e-3)
        return Run.of(problem, items, result)


def alone(labels: Ints) -> Bools:
    is_alone: Bools = np.bincount(labels)[labels] == 1
    return is_alone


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
