"""A sweep of the chain: the arms' rates, then every kind of move."""

import math

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.nests.search import moves
from choicekit.nests.search.compiler import compiled, entry_point, inlined
from choicekit.nests.search.nest_score import FREE_ARM_ROW, FREE_ITEM_ROW, LOG_PART, PART, PULL, dot, fit_nest
from choicekit.nests.search.state import (
    FIRST,
    Chain,
    Problem,
    Trials,
    add_nest,
    begin,
    commit,
    count_nests,
)

_DEMAND, _KEPT_RATE, _LEAN, _TILT = range(FREE_ARM_ROW + 4, FREE_ARM_ROW + 8)
_KEPT_WEIGHT, _KEPT_LAM, _KEPT_SCORE = FREE_ITEM_ROW + 1, FREE_ITEM_ROW + 2, FREE_ITEM_ROW + 3


@compiled
def _refit(problem: Problem, chain: Chain, trials: Trials, power: float) -> float:
    """Fit every nest to the present rates, and add up the demand in each arm. Returns the joint log density."""
    slot, demand, total = FIRST, trials.by_arm[_DEMAND], 0.0
    for arm in range(len(demand)):
        demand[arm] = chain.rate[arm] * problem.outside[arm]
        trials.by_arm[_LEAN, arm] = 0.0
        total += power * (problem.customers[arm] * math.log(chain.rate[arm]) - demand[arm])
    for head in range(len(chain.head)):
        if chain.head[head] == head:
            begin(trials, slot, chain.lam[head])
            add_nest(trials, slot, chain, head)
            total += fit_nest(problem, chain.rate, trials, slot, power, -math.inf)
            commit(trials, slot, chain)
            for arm in range(len(demand)):
                if trials.size[slot] == 1:
                    demand[arm] += chain.rate[arm] * chain.weight[head] * problem.offered[head, arm]
                else:
                    expected = trials.by_arm[PULL, arm] * trials.by_arm[PART, arm]
                    demand[arm] += expected
                    trials.by_arm[_LEAN, arm] += expected * trials.by_arm[LOG_PART, arm]
    return total


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _aim(problem: Problem, trials: Trials, own: bool) -> None:
    """How the log rates move with all lambdas together: those of the chain's own nests, or of one nest of all."""
    tilt, centre, customers = trials.by_arm[_TILT], 0.0, 0.0
    for arm in range(len(tilt)):
        tilt[arm] = trials.by_arm[_LEAN, arm] / trials.by_arm[_DEMAND, arm] if own else problem.tilt[arm]
        centre += problem.customers[arm] * tilt[arm]
        customers += problem.customers[arm]
    for arm in range(len(tilt)):
        tilt[arm] -= centre / customers


@inlined
def _tilt_rates(
    problem: Problem, chain: Chain, trials: Trials, power: float, heat: float, density: float
) -> float:
    """Rates and lambdas trade off along one direction, which taking them in turn would crawl along."""
    spread = 1e-12
    for arm in range(len(chain.rate)):
        spread += power * problem.customers[arm] * trials.by_arm[_TILT, arm] ** 2
    shortest = min(2 / math.sqrt(spread), 0.3)
    length = shortest * (0.3 / shortest) ** np.random.random() * np.random.standard_normal()
    kept = (
        (chain.rate, trials.by_arm[_KEPT_RATE]),
        (chain.weight, trials.by_item[_KEPT_WEIGHT]),
        (chain.lam, trials.by_item[_KEPT_LAM]),
        (chain.score, trials.by_item[_KEPT_SCORE]),
    )
    for live, copy in kept:
        _copy(live, copy)
    for arm in range(len(chain.rate)):
        chain.rate[arm] *= math.exp(length * trials.by_arm[_TILT, arm])
    proposed = _refit(problem, chain, trials, power)
    if proposed - density > heat * moves.hurdle(heat, 0.0):
        return proposed
    for live, copy in kept:
        _copy(copy, live)
    return density


@inlined
def _draw_rates(problem: Problem, chain: Chain, trials: Trials, power: float, heat: float) -> float:
    """Draw the rates given the nests. Returns the partition's score, with the rates maximised out."""
    score: float = _refit(problem, chain, trials, power) + problem.count_prior[count_nests(chain)]
    for arm in range(len(chain.rate)):
        customers, demand = problem.customers[arm], trials.by_arm[_DEMAND, arm]
        score += power * (demand - customers * math.log(demand))
        # Thin arms get the noise of one customer, as a gamma of smaller shape is nearly always zero.
        shape = max(power * customers, 1.0)
        noise = np.random.standard_gamma(shape) / shape if heat else 1.0
        chain.rate[arm] *= max(noise, 1e-9) * customers / demand
    if problem.walkouts:
        _rescale(problem, chain)
    return score


@compiled
def _rescale(problem: Problem, chain: Chain) -> None:
    """Only the outside option fixes the common scale of rates and weights, so set that scale by it."""
    rates = dot(chain.rate, problem.outside, len(chain.rate))
    for arm in range(len(chain.rate)):
        chain.rate[arm] *= problem.walkouts / rates
    for item in range(len(chain.weight)):
        chain.weight[item] *= rates / problem.walkouts


@entry_point
def advance(
    problem: Problem,
    chain: Chain,
    trials: Trials,
    seed: int,
    power: float,
    heat: float,
    moving: bool,
    heads: Ints,
    scores: Floats,
) -> None:
    """One sweep for each row of `heads`, which records the partition as the sweep finds it, beside its score."""
    np.random.seed(seed)
    n_units = len(problem.leads)
    for sweep in range(len(scores)):
        scores[sweep] = _draw_rates(problem, chain, trials, power, heat)
        for item in range(len(chain.head)):
            heads[sweep, item] = chain.head[item]
        density = _refit(problem, chain, trials, power)
        for attempt in range(4):
            if attempt in (0, 3):
                _aim(problem, trials, attempt == 0)
            density = _tilt_rates(problem, chain, trials, power, heat, density)
        if not moving:
            continue
        for turn in range(n_units):
            moves.move_unit(problem, chain, trials, problem.leads[turn], power, heat)
            kind = np.random.random()
            if kind < 0.3:
                moves.split(problem, chain, trials, power, heat)
            elif kind < 0.6:
                moves.merge(problem, chain, trials, power, heat)
            elif kind < 0.8:
                moves.gather(problem, chain, trials, power, heat)
            else:
                moves.dissolve(problem, chain, trials, power, heat)
