"""Find a tree of nests for a real log, by a local search that moves one branch at a time while BIC improves.

A tree is held as a mapping from each nest, which is a set of items, to its lambda.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, groups
from choicekit.counts import Counts, with_outside
from choicekit.errors import warn
from choicekit.models.closed_form import solve_siblings
from choicekit.models.dispersion import design_effect
from choicekit.models.tree import Nest, Tree, depth_of
from choicekit.models.tree_fit import TreeLikelihood, logit_start

Lambdas = dict[Nest, float]

_NEW_LAMBDA = 0.7
_FINALISTS = 3
_FEWEST_UNITS_PER_NEST = 3.0
# Beyond this many items a branch starts a new nest only with a sibling.
_MAX_ITEMS_FOR_ALL_PAIRS = 24
# About how far apart the log boosts of two nodes that are not siblings lie.
_TYPICAL_GAP = 0.3


@dataclass(frozen=True, eq=False)
class _ScoredTree:
    lambdas: Lambdas
    log_weights: Floats
    score: float


class _TreeScorer:
    """Scores a tree by its log-likelihood, less a penalty for each nest of `log(choices) / 2`, and at least 3.

    The penalty is multiplied by the design effect.
    """

    def __init__(self, counts: Counts) -> None:
        self.offered, self.chosen, self.logit = logit_start(counts)
        self.outside = counts.outside
        self.penalty = max(math.log(self.chosen.sum()) / 2, _FEWEST_UNITS_PER_NEST) * design_effect(counts)

    def _problem(self, lambdas: Lambdas, log_weights: Floats) -> tuple[list[Nest], TreeLikelihood, Floats]:
        nests = sorted(lambdas, key=lambda nest: (len(nest), min(nest)))
        members = [np.array(sorted(nest)) for nest in nests]
        start = np.append(log_weights, [lambdas[nest] for nest in nests])
        return nests, TreeLikelihood(members, self.outside, self.offered, self.chosen), start

    def predicted_score(self, lambdas: Lambdas, log_weights: Floats) -> float:
        """The score that one step of Fisher scoring predicts, which is a cheap way to rank moves."""
        nests, likelihood, start = self._problem(lambdas, log_weights)
        return likelihood.predicted_maximum(start) - self.penalty * len(nests)

    def fit(self, lambdas: Lambdas, log_weights: Floats) -> _ScoredTree:
        nests, likelihood, start = self._problem(lambdas, log_weights)
        found = likelihood.maximum(start, max_iterations=12)
        log_weights, fitted = np.split(found.point, [len(log_weights)])
        # A nest whose lambda is 1 is no nest.
        kept = {nest: value for nest, value in zip(nests, fitted.tolist(), strict=True) if value < 1}
        return _ScoredTree(kept, log_weights, found.value - self.penalty * len(kept))


def search_tree(
    counts: Counts,
    depth: int,
    labels: Ints,
    time_limit: float | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Tree:
    """Search for the best tree of at most this depth, which is 2 for ordinary nests.

    The search starts from the better of two trees: the ordinary nests `labels`, (items,), and `_joined_siblings`.
    `time_limit` is in seconds.
    """
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    scorer = _TreeScorer(counts)
    starts = [
        {frozenset(items.tolist()): _NEW_LAMBDA for items in groups(labels) if len(items) > 1},
        _joined_siblings(with_outside(scorer.offered, counts.outside), scorer.chosen),
    ]
    best = max(
        (_pruned(scorer, scorer.fit(start, scorer.logit)) for start in starts), key=lambda fit: fit.score
    )
    # Good trees are often reached only through deeper ones, so the limit on depth comes second.
    best = _local_search(scorer, _flattened(scorer, best, depth + 1), depth + 1, deadline, progress)
    if depth_of(best.lambdas) > depth:
        best = _local_search(scorer, _flattened(scorer, best, depth), depth, deadline, lambda done: None)
    if time.monotonic() > deadline:
        warn("the time limit ended the search for a tree; this is the best found so far")
    return Tree.from_nests(len(counts.items), best.lambdas)


def _local_search(
    scorer: _TreeScorer, best: _ScoredTree, depth: int, deadline: float, progress: Callable[[float], None]
) -> _ScoredTree:
    """Try the moves of every branch in turn, and take each that improves the score, until none does."""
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


def _pruned(scorer: _TreeScorer, best: _ScoredTree) -> _ScoredTree:
    """The tree without the nests that do not earn their penalty, trying the weakest first."""
    for nest in sorted(best.lambdas, key=lambda nest: -best.lambdas[nest]):
        best = _best_of(scorer, best, [_without(best.lambdas, nest)])
    return best


def _flattened(scorer: _TreeScorer, best: _ScoredTree, depth: int) -> _ScoredTree:
    """Bring a tree within `depth`, by dissolving again and again the least useful nest on a path that is too long."""
    while too_deep := [
        nest for nest in best.lambdas if sum(nest <= other for other in best.lambdas) >= depth
    ]:
        above = [nest for nest in best.lambdas if any(inner <= nest for inner in too_deep)]
        smaller = [_without(best.lambdas, nest) for nest in above]
        best = max((scorer.fit(lambdas, best.log_weights) for lambdas in smaller), key=lambda fit: fit.score)
    return best


def _best_of(scorer: _TreeScorer, current: _ScoredTree, moves: list[Lambdas]) -> _ScoredTree:
    """Fit the few moves with the best predicted scores. Returns the best, or `current` if none improves on it."""
    predicted = np.array([scorer.predicted_score(move, current.log_weights) for move in moves])
    finalists = [
        i for i in np.argsort(-predicted)[:_FINALISTS] if predicted[i] > current.score - scorer.penalty / 2
    ]
    best = max(
        (scorer.fit(moves[i], current.log_weights) for i in finalists), key=lambda f: f.score, default=current
    )
    return best if best.score > current.score + 1e-3 else current


def _moves(lambdas: Lambdas, branch: Nest, leaves: list[Nest]) -> Iterator[Lambdas]:
    """The trees that come from moving one branch: under the root, into a nest, or into a new nest with another node.

    A branch that is a nest may also be dissolved on the way, except into a new nest.
    """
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


@dataclass(frozen=True, eq=False)
class _NoisySubtree:
    sales: Floats  # (arms,)
    fraction: Floats  # (arms,): of its weight that is on offer
    lambdas: dict[Nest, float]  # of the nests inside


def _joined_siblings(options: Bools, chosen: Floats) -> dict[Nest, float]:
    """A first tree: join the likeliest pair of siblings, again and again, until one node is left.

    This is the sibling test of `tree_exact`, allowing for noise. `options` and `chosen` are (arms, items + 1).
    """
    outside = options.shape[1] - 1
    nodes = {
        frozenset([option]): _NoisySubtree(chosen[:, option], options[:, option].astype(float), {})
        for option in np.flatnonzero(chosen.any(axis=0)).tolist()
    }
    joins = {pair: _join(pair, nodes, outside) for pair in itertools.combinations(nodes, 2)}
    while joins:
        first, second = max(joins, key=lambda pair: joins[pair][0])
        del nodes[first], nodes[second]
        others, union = list(nodes), first | second
        nodes[union] = joins[first, second][1]
        joins = {pair: join for pair, join in joins.items() if pair[0] in nodes and pair[1] in nodes}
        joins |= {(union, other): _join((union, other), nodes, outside) for other in others}
    return next(iter(nodes.values())).lambdas


def _join(
    pair: tuple[Nest, Nest], nodes: dict[Nest, _NoisySubtree], outside: int
) -> tuple[float, _NoisySubtree]:
    """About the log odds that two nodes are siblings, from the chi-square of their equations; and their joint node."""
    first, second = nodes[pair[0]], nodes[pair[1]]
    sales, fraction = (
        np.column_stack([first.sales, second.sales]),
        np.column_stack([first.fraction, second.fraction]),
    )
    found = solve_siblings(
        sales, fraction, np.array([len(side) > 1 and outside not in side for side in pair])
    )
    both = sales[sales.all(axis=1)]
    precision = float((1 / (1 / both).sum(axis=1)).mean()) if len(both) else 0.0
    odds = (len(both) - found.rank) * math.log1p(_TYPICAL_GAP**2 * precision) / 2 - found.misfit / 2
    own = {side: value for side, value in zip(pair, found.lambdas.tolist(), strict=True) if value < 1}
    return odds, _NoisySubtree(
        sales.sum(axis=1), found.fraction(fraction), first.lambdas | second.lambdas | own
    )
