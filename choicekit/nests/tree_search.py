"""Find a tree for a real log: move one branch at a time while BIC improves."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats, Ints, groups
from choicekit.counts import Counts, with_outside
from choicekit.errors import warn
from choicekit.models.dispersion import design_effect
from choicekit.models.tree import Nest, Tree, depth_of
from choicekit.models.tree_fit import TreeLikelihood, logit_start
from choicekit.nests.tree_start import joined_siblings

Lambdas = dict[Nest, float]

_NEW_LAMBDA = 0.7
_FINALISTS = 3
_FEWEST_UNITS_PER_NEST = 3.0
# Beyond this many items a branch starts a new nest only with a sibling.
_MAX_ITEMS_FOR_ALL_PAIRS = 24


@dataclass(frozen=True, eq=False)
class _Fitted:
    lambdas: Lambdas
    log_weights: Floats
    score: float


class _Scorer:
    def __init__(self, counts: Counts) -> None:
        self.offered, self.chosen, self.logit = logit_start(counts)
        self.outside = counts.outside
        self.penalty = max(math.log(self.chosen.sum()) / 2, _FEWEST_UNITS_PER_NEST) * design_effect(counts)

    def _problem(self, lambdas: Lambdas, log_weights: Floats) -> tuple[list[Nest], TreeLikelihood, Floats]:
        nests = sorted(lambdas, key=lambda nest: (len(nest), min(nest)))
        members = [np.array(sorted(nest)) for nest in nests]
        start = np.append(log_weights, [lambdas[nest] for nest in nests])
        return nests, TreeLikelihood(members, self.outside, self.offered, self.chosen), start

    def promise(self, lambdas: Lambdas, log_weights: Floats) -> float:
        """The score that one scoring step foresees."""
        nests, likelihood, start = self._problem(lambdas, log_weights)
        return likelihood.foreseen(start) - self.penalty * len(nests)

    def fit(self, lambdas: Lambdas, log_weights: Floats) -> _Fitted:
        nests, likelihood, start = self._problem(lambdas, log_weights)
        found = likelihood.maximum(start, max_iterations=12)
        log_weights, fitted = np.split(found.point, [len(log_weights)])
        # A nest whose lambda is 1 is no nest.
        kept = {nest: value for nest, value in zip(nests, fitted.tolist(), strict=True) if value < 1}
        return _Fitted(kept, log_weights, found.value - self.penalty * len(kept))


def search_tree(
    counts: Counts,
    depth: int,
    labels: Ints,
    time_limit: float | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Tree:
    """`labels` is the partition to start from. Each nest costs half the logarithm of the number of choices."""
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    scorer = _Scorer(counts)
    starts = [
        {frozenset(items.tolist()): _NEW_LAMBDA for items in groups(labels) if len(items) > 1},
        joined_siblings(with_outside(scorer.offered, counts.outside), scorer.chosen),
    ]
    best = max(
        (_pruned(scorer, scorer.fit(start, scorer.logit)) for start in starts), key=lambda fit: fit.score
    )
    # Good trees are often reached only through deeper ones, so the limit on depth comes second.
    best = _climb(scorer, _flattened(scorer, best, depth + 1), depth + 1, deadline, progress)
    if depth_of(best.lambdas) > depth:
        best = _climb(scorer, _flattened(scorer, best, depth), depth, deadline, lambda done: None)
    if time.monotonic() > deadline:
        warn("the time limit ended the search for a tree; this is the best found so far")
    return Tree.from_nests(len(counts.items), best.lambdas)


def _climb(
    scorer: _Scorer, best: _Fitted, depth: int, deadline: float, progress: Callable[[float], None]
) -> _Fitted:
    sold = [frozenset([item]) for item in np.flatnonzero(scorer.offered.any(axis=0)).tolist()]
    tried: set[frozenset[Nest]] = set()
    for sweep in range(len(sold)):
        before, branches = best, [*best.lambdas, *sold]
        for index, branch in enumerate(branches):
            if time.monotonic() > deadline:
                return best
            progress(1 - 0.5**sweep * (1 - index / len(branches) / 2))
            if len(branch) == 1 or branch in best.lambdas:
                moves = {frozenset(move): move for move in _moves(best.lambdas, branch, sold)}
                fresh = [move for key, move in moves.items() if key not in tried and depth_of(key) <= depth]
                tried.update(moves)
                best = _best_of(scorer, best, fresh)
        if best is before:
            break
    return best


def _without(lambdas: Lambdas, nest: Nest) -> Lambdas:
    return {other: value for other, value in lambdas.items() if other != nest}


def _pruned(scorer: _Scorer, best: _Fitted) -> _Fitted:
    """Without the nests that do not earn their cost, the weakest first."""
    for nest in sorted(best.lambdas, key=lambda nest: -best.lambdas[nest]):
        best = _best_of(scorer, best, [_without(best.lambdas, nest)])
    return best


def _flattened(scorer: _Scorer, best: _Fitted, depth: int) -> _Fitted:
    """Dissolve the nest that is missed least among those on a path that is too long, until none is."""
    while too_deep := [
        nest for nest in best.lambdas if sum(nest <= other for other in best.lambdas) >= depth
    ]:
        above = [nest for nest in best.lambdas if any(inner <= nest for inner in too_deep)]
        smaller = [_without(best.lambdas, nest) for nest in above]
        best = max((scorer.fit(lambdas, best.log_weights) for lambdas in smaller), key=lambda fit: fit.score)
    return best


def _best_of(scorer: _Scorer, current: _Fitted, moves: list[Lambdas]) -> _Fitted:
    promises = np.array([scorer.promise(move, current.log_weights) for move in moves])
    hopeful = [
        i for i in np.argsort(-promises)[:_FINALISTS] if promises[i] > current.score - scorer.penalty / 2
    ]
    best = max(
        (scorer.fit(moves[i], current.log_weights) for i in hopeful), key=lambda f: f.score, default=current
    )
    return best if best.score > current.score + 1e-3 else current


def _moves(lambdas: Lambdas, branch: Nest, leaves: list[Nest]) -> Iterator[Lambdas]:
    """The branch put under the root, into each nest, or beside each node; a nest also as its loose children."""
    inside = {nest: value for nest, value in lambdas.items() if nest <= branch}
    loose = {nest: value for nest, value in inside.items() if nest != branch}
    rest = {
        nest - branch: value
        for nest, value in lambdas.items()
        if not nest <= branch and len(nest - branch) > 1
    }
    for carried in [inside, loose] if len(branch) > 1 else [inside]:
        yield rest | carried
        for target in rest:
            yield {nest | branch if target <= nest else nest: value for nest, value in rest.items()} | carried
    above = {nest for nest in lambdas if branch < nest}
    for target in [*rest, *(leaf for leaf in leaves if not leaf <= branch)]:
        if len(leaves) <= _MAX_ITEMS_FOR_ALL_PAIRS or above == {nest for nest in lambdas if target < nest}:
            grown = {nest | branch if target < nest else nest: value for nest, value in rest.items()}
            yield grown | inside | {target | branch: _NEW_LAMBDA}
