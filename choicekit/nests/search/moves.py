"""The chain's moves between partitions. At `heat` 1 they sample the posterior; at 0 they only climb."""

import math

import numpy as np

from choicekit.nests.search.compiler import compiled, inlined
from choicekit.nests.search.nest_score import FREE_ARM_ROW, FREE_ITEM_ROW, PULL, fit_nest
from choicekit.nests.search.state import (
    FIRST,
    SECOND,
    WHOLE,
    Chain,
    Problem,
    Trials,
    add,
    add_nest,
    add_unit,
    begin,
    commit,
    count_nests,
    count_units,
)

_MARGIN = 0.02  # a climb must beat the error of the scores, or it would never end
_BOOST_PRECISION = 50.0  # of how far half a nest departs from the whole: about 15%


@compiled
def below(limit: int) -> int:
    return int(np.random.random() * limit)


@compiled
def hurdle(heat: float, log_proposal_ratio: float) -> float:
    """The gain in score that a Metropolis-Hastings proposal needs."""
    return heat * (math.log(1 - np.random.random()) - log_proposal_ratio) + (1 - heat) * _MARGIN


@compiled
def _gumbel(heat: float) -> float:
    return -heat * math.log(1e-300 - math.log(1 - np.random.random()))


@inlined
def move_unit(problem: Problem, chain: Chain, trials: Trials, lead: int, power: float, heat: float) -> None:
    """Gibbs: the unit stays, joins any other nest, or stands alone."""
    rest, trial, moving = FIRST, SECOND, WHOLE
    home = chain.head[lead]
    begin(trials, rest, chain.lam[home])
    begin(trials, moving, chain.lam[home])
    item = home
    while item >= 0:
        add(trials, moving if problem.unit[item] == lead else rest, item, chain.weight[item])
        item = chain.following[item]
    alone = trials.size[rest] == 0
    others = count_nests(chain) - alone
    best = chain.score[home] - fit_nest(problem, chain.rate, trials, rest, power, -math.inf)
    best += problem.count_prior[others + alone] + _gumbel(heat) + (1 - heat) * _MARGIN
    winner = home
    if not alone:
        bonus = problem.count_prior[others + 1] + _gumbel(heat)
        score = bonus + fit_nest(problem, chain.rate, trials, moving, power, best - bonus)
        if score > best:
            best, winner = score, -1
    for head in range(len(chain.head)):
        if chain.head[head] == head and head != home:
            bonus = problem.count_prior[others] + _gumbel(heat) - chain.score[head]
            score = bonus + _join(problem, chain, trials, head, lead, power, best - bonus)
            if score > best:
                best, winner = score, head
    if winner != home:
        if winner >= 0:
            _join(problem, chain, trials, winner, lead, power, -math.inf)
        commit(trials, trial if winner >= 0 else moving, chain)
        commit(trials, rest, chain)


@inlined
def _join(
    problem: Problem, chain: Chain, trials: Trials, head: int, lead: int, power: float, floor: float
) -> float:
    trial, moving = SECOND, WHOLE
    begin(trials, trial, chain.lam[head])
    add_nest(trials, trial, chain, head)
    add_unit(trials, trial, moving, problem.unit, lead)
    return fit_nest(problem, chain.rate, trials, trial, power, floor)


@compiled
def _shuffle(trials: Trials, slot: int) -> None:
    members, weights = trials.members[slot], trials.weights[slot]
    for place in range(trials.size[slot] - 1, 0, -1):
        other = below(place + 1)
        members[place], members[other] = members[other], members[place]
        weights[place], weights[other] = weights[other], weights[place]


@compiled
def _allocate(problem: Problem, chain: Chain, trials: Trials, first: int, second: int, power: float) -> float:
    """Deal the fitted nest in the slot WHOLE to FIRST and SECOND, each unit to the side whose boosts it resembles.

    If the two anchors are apart in the chain, deal as the chain has it. Returns the deal's log probability.
    """
    by_arm, n_arms = trials.by_arm, len(chain.rate)
    surplus, mass = by_arm[FREE_ARM_ROW : FREE_ARM_ROW + 2], by_arm[FREE_ARM_ROW + 2 : FREE_ARM_ROW + 4]
    fit, total, log_probability = trials.by_item[FREE_ITEM_ROW], 0.0, 0.0
    for place in range(trials.size[WHOLE]):
        total += trials.weights[WHOLE, place]
    for side in range(2):
        begin(trials, side, trials.lam[WHOLE])
        for arm in range(n_arms):
            surplus[side, arm], mass[side, arm] = 0.0, _BOOST_PRECISION
    _shuffle(trials, WHOLE)
    for turn in range(2 * trials.size[WHOLE]):
        place = turn % trials.size[WHOLE]
        item, share = trials.members[WHOLE, place], trials.weights[WHOLE, place] / total
        anchor = item in (first, second)
        if problem.unit[item] != item or anchor != (turn == place):
            continue
        side = int(item == second)
        if not anchor:
            for side in range(2):
                fit[side] = math.log(trials.size[side] + 1)
                for arm in range(n_arms):
                    if problem.offered[item, arm]:
                        expected = power * share * by_arm[PULL, arm]
                        gap = power * problem.sold[item, arm] - expected * (
                            1 + surplus[side, arm] / mass[side, arm]
                        )
                        inflation = 1 + expected / mass[side, arm]
                        fit[side] -= (gap**2 / (expected * inflation) + math.log(inflation)) / 2
            chance = 1 / (1 + math.exp(min(max(fit[0] - fit[1], -8.0), 8.0)))
            if chain.head[first] == chain.head[second]:
                side = int(np.random.random() < chance)
            else:
                side = int(chain.head[item] == chain.head[second])
            log_probability += math.log(chance if side else 1 - chance)
        add_unit(trials, side, WHOLE, problem.unit, item)
        for arm in range(n_arms):
            expected = power * share * by_arm[PULL, arm] * problem.offered[item, arm]
            surplus[side, arm] += power * problem.sold[item, arm] - expected
            mass[side, arm] += expected
    return log_probability


@compiled
def _split_odds(n_units: int, first_size: int, second_size: int) -> float:
    """The log odds of picking two anchors for a split, against picking them for the merge that undoes it."""
    merge = 1 / (n_units - first_size) + 1 / (n_units - second_size)
    return math.log(2 / (first_size + second_size - 1) / merge)


@inlined
def split(problem: Problem, chain: Chain, trials: Trials, power: float, heat: float) -> None:
    first = problem.leads[below(len(problem.leads))]
    home = chain.head[first]
    begin(trials, WHOLE, chain.lam[home])
    add_nest(trials, WHOLE, chain, home)
    if count_units(trials, WHOLE, problem.unit) < 2:
        return
    second = first
    while second == first or problem.unit[second] != second:
        second = trials.members[WHOLE, below(trials.size[WHOLE])]
    fit_nest(problem, chain.rate, trials, WHOLE, power, -math.inf)
    odds = _allocate(problem, chain, trials, first, second, power)
    odds += _split_odds(
        len(problem.leads),
        count_units(trials, FIRST, problem.unit),
        count_units(trials, SECOND, problem.unit),
    )
    nests = count_nests(chain)
    needed = (
        hurdle(heat, -odds) + chain.score[home] + problem.count_prior[nests] - problem.count_prior[nests + 1]
    )
    needed -= fit_nest(problem, chain.rate, trials, FIRST, power, -math.inf)
    if fit_nest(problem, chain.rate, trials, SECOND, power, needed) > needed:
        commit(trials, FIRST, chain)
        commit(trials, SECOND, chain)


@inlined
def merge(problem: Problem, chain: Chain, trials: Trials, power: float, heat: float) -> None:
    nests = count_nests(chain)
    if nests < 2:
        return
    first = second = problem.leads[below(len(problem.leads))]
    while chain.head[second] == chain.head[first]:
        second = problem.leads[below(len(problem.leads))]
    one, other = chain.head[first], chain.head[second]
    begin(trials, WHOLE, (chain.lam[one] + chain.lam[other]) / 2)
    add_nest(trials, WHOLE, chain, one)
    first_size = count_units(trials, WHOLE, problem.unit)
    add_nest(trials, WHOLE, chain, other)
    odds = _split_odds(len(problem.leads), first_size, count_units(trials, WHOLE, problem.unit) - first_size)
    needed = hurdle(heat, odds) + chain.score[one] + chain.score[other]
    needed += problem.count_prior[nests] - problem.count_prior[nests - 1]
    # The deal's probability only lowers the odds, so most merges fail before it is needed.
    score = fit_nest(problem, chain.rate, trials, WHOLE, power, needed)
    if score > needed and score + heat * _allocate(problem, chain, trials, first, second, power) > needed:
        commit(trials, WHOLE, chain)


@compiled
def _loners(problem: Problem, chain: Chain, trials: Trials, slot: int) -> int:
    """List in the slot the units that stand alone."""
    begin(trials, slot, 0.5)
    for head in range(len(chain.head)):
        if chain.head[head] == head:
            item = head
            while item >= 0 and problem.unit[item] == problem.unit[head]:
                item = chain.following[item]
            if item < 0:
                add(trials, slot, head, 0.0)
    return int(trials.size[slot])


@compiled
def _gather_odds(problem: Problem, loners: int, size: int) -> float:
    """The log odds of gathering these units out of the loners, against picking their nest to dissolve."""
    subsets = (
        problem.log_factorial[loners] - problem.log_factorial[size] - problem.log_factorial[loners - size]
    )
    return float(-subsets - math.log((loners - 1) * size / len(problem.leads)))


@inlined
def gather(problem: Problem, chain: Chain, trials: Trials, power: float, heat: float) -> None:
    """Make one nest of some loners: a large nest cannot always be grown a unit at a time."""
    listed = FIRST
    loners = _loners(problem, chain, trials, listed)
    if loners < 2:
        return
    size, nests = 2 + below(loners - 1), count_nests(chain)
    needed = hurdle(heat, -_gather_odds(problem, loners, size))
    needed += problem.count_prior[nests] - problem.count_prior[nests - size + 1]
    _shuffle(trials, listed)
    begin(trials, WHOLE, 0.5)
    for place in range(size):
        add_nest(trials, WHOLE, chain, trials.members[listed, place])
        needed += chain.score[trials.members[listed, place]]
    if fit_nest(problem, chain.rate, trials, WHOLE, power, needed) > needed:
        commit(trials, WHOLE, chain)


@inlined
def dissolve(problem: Problem, chain: Chain, trials: Trials, power: float, heat: float) -> None:
    """The reverse of `gather`."""
    single = FIRST
    home = chain.head[problem.leads[below(len(problem.leads))]]
    begin(trials, WHOLE, 0.5)
    add_nest(trials, WHOLE, chain, home)
    size, nests = count_units(trials, WHOLE, problem.unit), count_nests(chain)
    if size < 2:
        return
    needed = hurdle(heat, _gather_odds(problem, _loners(problem, chain, trials, single) + size, size))
    needed += chain.score[home] + problem.count_prior[nests] - problem.count_prior[nests + size - 1]
    for accepted in range(2):
        for place in range(trials.size[WHOLE]):
            item = trials.members[WHOLE, place]
            if problem.unit[item] == item:
                begin(trials, single, 0.5)
                add_unit(trials, single, WHOLE, problem.unit, item)
                needed -= fit_nest(problem, chain.rate, trials, single, power, -math.inf)
                if accepted:
                    commit(trials, single, chain)
        if needed >= 0:
            return
