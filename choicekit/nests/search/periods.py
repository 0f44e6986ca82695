"""The search over many periods or assortments: it takes turns at a working model, and at the nests given that."""

import time
from collections.abc import Callable

import numpy as np

from choicekit.arrays import Floats, Ints, divide, relabel
from choicekit.models.within.estimate import Estimate, estimate
from choicekit.models.within.panel import sums_by
from choicekit.nests.search.gibbs import Gibbs
from choicekit.nests.search.period_score import nest_score, period_problem
from choicekit.nests.search.schedule import ChainResult
from choicekit.nests.search.state import SearchProblem

WORKING_TOLERANCE = 3e-3
_ROUNDS, _SWEEPS_A_ROUND = 4, 4
_COARSE, _FEWEST_TO_CLUSTER = (1, 4), 8
_SURE = 10.0  # a nest's score
_MOVES, _FEWEST_SWEEPS, _MOST_SWEEPS = 8_000, 40, 600


def sample_by_period(
    logit: Estimate,
    problem: SearchProblem,
    items: Ints,
    discount: Callable[[Estimate], float],
    seed: int,
    time_limit: float | None,
    progress: Callable[[float], None],
    effort: float,
) -> ChainResult:
    """`problem` has the prior and the constraints, over the panel's `items`. `discount` divides the likelihood."""
    rng, found, heads = np.random.default_rng([seed, 6]), logit, problem.unit
    nest_score(period_problem(logit), items[:0], 1.0)  # loads or compiles, off the clock
    started, affinity = time.monotonic(), _affinity(logit, discount(logit))[np.ix_(items, items)]

    def is_late() -> bool:
        return time_limit is not None and time.monotonic() - started > time_limit

    def climb(found: Estimate, starts: list[Ints]) -> Gibbs:
        score = _scorer(found, discount(found))
        chain = Gibbs(problem, lambda places: score(items[places]), affinity, heads, rng)
        peaks = []
        for start in starts:
            chain.move_to(start)
            for _ in range(_SWEEPS_A_ROUND):
                chain.sweep(greedy=True)
            peaks.append((chain.score, chain.heads))
            if is_late():
                break
        chain.move_to(max(peaks, key=lambda peak: peak[0])[1])
        return chain

    for done in range(_ROUNDS):
        chain = climb(found, [heads] if done else [heads, *_coarse_starts(problem, affinity)])
        labels = np.arange(len(found.labels)) + len(items)
        labels[items] = heads = chain.heads
        progress((done + 1) / _ROUNDS / 3)
        if done + 1 == _ROUNDS or np.array_equal(labels := relabel(labels), found.labels) or is_late():
            break
        found = estimate(found.panel, labels, found, WORKING_TOLERANCE)

    sweeps = max(int(np.clip(_MOVES / len(items), _FEWEST_SWEEPS, _MOST_SWEEPS) * effort), 10)
    samples, scores = [heads], [chain.score]
    while len(samples) <= sweeps and not is_late():
        chain.sweep()
        samples.append(chain.heads)
        scores.append(chain.score)
        progress((1 + 2 * len(samples) / (sweeps + 1)) / 3)
    best = int(np.argmax(scores))
    kept = np.array(samples[len(samples) // 10 :])
    return ChainResult(kept, samples[best], scores[best], len(samples) <= sweeps, time.monotonic() - started)


def _scorer(found: Estimate, effect: float) -> Callable[[Ints], float]:
    """From some items to their score as a nest, such that the scores of a partition's nests add up.

    `nest_score` measures a nest against its members losing their boosts together, which the periods' rates partly
    make up for. The halves of a working nest would so outscore the whole. What the rates make up is added back, to
    second order. A nest in doubt is left as it is, because its odds against no nest are then exact.
    """
    periods, main = period_problem(found), found.panel.factors[0].of
    sure = [n for n in found.nests if nest_score(periods, np.flatnonzero(found.labels == n), effect) > _SURE]
    expected, plain = found.expected[:, :-1], divide(found.expected, found.at_start.boost)[:, :-1]
    change = plain * divide(sums_by(main, expected), sums_by(main, plain))[main] - expected
    change *= np.isin(found.labels, sure)
    made_up = np.triu(divide(change, found.panel.customers[:, None]).T @ change, 1) / effect
    return lambda members: nest_score(periods, members, effect) + made_up[members][:, members].sum()


def _coarse_starts(problem: SearchProblem, affinity: Floats) -> list[Ints]:
    """Partitions into few nests. No pair of a large nest may stand out, and then it cannot grow from single items."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    if len(firsts := problem.unit_firsts) < _FEWEST_TO_CLUSTER:
        return []
    tree, starts = linkage(pdist(affinity[np.ix_(firsts, firsts)]), "ward"), []
    kept_apart = np.isin(problem.unit, problem.unit[problem.cannot_link])
    for count in _COARSE:
        labels = fcluster(tree, count, "maxclust")[np.searchsorted(firsts, problem.unit)]
        starts.append(np.where(kept_apart, problem.unit, -labels))
    return starts


def _affinity(logit: Estimate, effect: float) -> Floats:
    """(items, items): it rises with the z score of each item selling more when the other is missing."""
    panel, main = logit.panel, logit.panel.factors[0].of
    absent = panel.carried - logit.exposure.stocked
    absent -= divide(sums_by(main, absent), np.bincount(main)[:, None])[main]
    scores, variances = absent.T @ logit.residuals[:, :-1], (absent**2).T @ logit.expected[:, :-1]
    return 1.5 * np.clip(divide(scores + scores.T, np.sqrt(effect * (variances + variances.T))), 0, 3)
