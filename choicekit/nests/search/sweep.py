"""One sweep of a chain: update the arms' rates, and then try moves for every unit."""

import math

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import compiled, entry_point, inlined
from choicekit.nests.search import moves
from choicekit.nests.search.nest_score import (
    FRACTION,
    FREE_ARM_ROW,
    FREE_ITEM_ROW,
    LOG_FRACTION,
    SALES_RATE,
    dot,
    fit_nest,
)
from choicekit.nests.search.state import (
    FIRST,
    ChainState,
    Proposals,
    SearchProblem,
    add_nest,
    begin,
    commit,
    count_nests,
)

_DEMAND, _KEPT_RATE, _LAMBDA_SLOPE, _DIRECTION = range(FREE_ARM_ROW + 4, FREE_ARM_ROW + 8)
_KEPT_WEIGHT, _KEPT_LAM, _KEPT_SCORE = FREE_ITEM_ROW + 1, FREE_ITEM_ROW + 2, FREE_ITEM_ROW + 3


@compiled
def _refit(problem: SearchProblem, chain: ChainState, proposals: Proposals, power: float) -> float:
    """Fit every nest to the present rates, and add up the demand in each arm. Returns the joint log density."""
    slot, demand, total = FIRST, proposals.by_arm[_DEMAND], 0.0
    for arm in range(len(demand)):
        demand[arm] = chain.rate[arm] * problem.outside[arm]
        proposals.by_arm[_LAMBDA_SLOPE, arm] = 0.0
        total += power * (problem.customers[arm] * math.log(chain.rate[arm]) - demand[arm])
    for head in range(len(chain.head)):
        if chain.head[head] == head:
            begin(proposals, slot, chain.lam[head])
            add_nest(proposals, slot, chain, head)
            total += fit_nest(problem, chain.rate, proposals, slot, power, -math.inf)
            commit(proposals, slot, chain)
            for arm in range(len(demand)):
                if proposals.size[slot] == 1:
                    demand[arm] += chain.rate[arm] * chain.weight[head] * problem.offered[head, arm]
                else:
                    expected = proposals.by_arm[SALES_RATE, arm] * proposals.by_arm[FRACTION, arm]
                    demand[arm] += expected
                    proposals.by_arm[_LAMBDA_SLOPE, arm] += expected * proposals.by_arm[LOG_FRACTION, arm]
    return total


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _set_direction(problem: SearchProblem, proposals: Proposals, own: bool) -> None:
    """Set the direction in which the log rates move when all lambdas change together.

    It is that of the chain's `own` nests, or else that of one nest of all items.
    """
    direction, centre, customers = proposals.by_arm[_DIRECTION], 0.0, 0.0
    for arm in range(len(direction)):
        direction[arm] = (
            proposals.by_arm[_LAMBDA_SLOPE, arm] / proposals.by_arm[_DEMAND, arm]
            if own
            else problem.log_fraction[arm]
        )
        centre += problem.customers[arm] * direction[arm]
        customers += problem.customers[arm]
    for arm in range(len(direction)):
        direction[arm] -= centre / customers


@inlined
def _shift_rates(
    problem: SearchProblem,
    chain: ChainState,
    proposals: Proposals,
    power: float,
    temperature: float,
    density: float,
) -> float:
    """A Metropolis move of all log rates along that direction, with the nests refitted. Returns the new log density.

    Rates and lambdas are strongly correlated there, so updating them in turn would mix slowly.
    """
    spread = 1e-12
    for arm in range(len(chain.rate)):
        spread += power * problem.customers[arm] * proposals.by_arm[_DIRECTION, arm] ** 2
    shortest = min(2 / math.sqrt(spread), 0.3)
    length = shortest * (0.3 / shortest) ** np.random.random() * np.random.standard_normal()
    kept = (
        (chain.rate, proposals.by_arm[_KEPT_RATE]),
        (chain.weight, proposals.by_item[_KEPT_WEIGHT]),
        (chain.lam, proposals.by_item[_KEPT_LAM]),
        (chain.score, proposals.by_item[_KEPT_SCORE]),
    )
    for live, copy in kept:
        _copy(live, copy)
    for arm in range(len(chain.rate)):
        chain.rate[arm] *= math.exp(length * proposals.by_arm[_DIRECTION, arm])
    proposed = _refit(problem, chain, proposals, power)
    if proposed - density > temperature * moves.required_gain(temperature, 0.0):
        return proposed
    for live, copy in kept:
        _copy(copy, live)
    return density


@inlined
def _draw_rates(
    problem: SearchProblem, chain: ChainState, proposals: Proposals, power: float, temperature: float
) -> float:
    """Draw each arm's rate from its gamma conditional, given the nests.

    Returns the partition's score, with the rates maximised out.
    """
    score: float = _refit(problem, chain, proposals, power) + problem.count_prior[count_nests(chain)]
    for arm in range(len(chain.rate)):
        customers, demand = problem.customers[arm], proposals.by_arm[_DEMAND, arm]
        score += power * (demand - customers * math.log(demand))
        # Thin arms get the noise of one customer, as a gamma of smaller shape is nearly always zero.
        shape = max(power * customers, 1.0)
        noise = np.random.standard_gamma(shape) / shape if temperature else 1.0
        chain.rate[arm] *= max(noise, 1e-9) * customers / demand
    if problem.outside_choices:
        _rescale(problem, chain)
    return score


@compiled
def _rescale(problem: SearchProblem, chain: ChainState) -> None:
    """Set the common scale of the rates and weights, so that the outside option's expected choices are its observed."""
    rates = dot(chain.rate, problem.outside, len(chain.rate))
    for arm in range(len(chain.rate)):
        chain.rate[arm] *= problem.outside_choices / rates
    for item in range(len(chain.weight)):
        chain.weight[item] *= rates / problem.outside_choices


@entry_point
def advance(
    problem: SearchProblem,
    chain: ChainState,
    proposals: Proposals,
    seed: int,
    power: float,
    temperature: float,
    moving: bool,
    heads: Ints,
    scores: Floats,
) -> None:
    """Run one sweep for each row of `heads`, (sweeps, items), and `scores`, (sweeps,).

    Those record the partition at the start of each sweep and its score. Unless `moving`, the partition stays fixed
    and only the rates, weights and lambdas are updated.
    """
    np.random.seed(seed)
    n_units = len(problem.unit_firsts)
    for sweep in range(len(scores)):
        scores[sweep] = _draw_rates(problem, chain, proposals, power, temperature)
        for item in range(len(chain.head)):
            heads[sweep, item] = chain.head[item]
        density = _refit(problem, chain, proposals, power)
        for attempt in range(4):
            if attempt in (0, 3):
                _set_direction(problem, proposals, attempt == 0)
            density = _shift_rates(problem, chain, proposals, power, temperature, density)
        if not moving:
            continue
        for turn in range(n_units):
            moves.move_unit(problem, chain, proposals, problem.unit_firsts[turn], power, temperature)
            kind = np.random.random()
            if kind < 0.3:
                moves.split(problem, chain, proposals, power, temperature)
            elif kind < 0.6:
                moves.merge(problem, chain, proposals, power, temperature)
            elif kind < 0.8:
                moves.gather(problem, chain, proposals, power, temperature)
            else:
                moves.dissolve(problem, chain, proposals, power, temperature)
