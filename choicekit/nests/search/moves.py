"""The moves between partitions: a Gibbs move of one unit, and two reversible pairs of Metropolis-Hastings moves.

`split` and `merge` follow the sequentially allocated merge-split sampler of Dahl (2003). `gather` and `dissolve`
make a nest of many single units at once, and undo that. Each move changes `chain` in place if it is accepted.
"""

import math

import numpy as np

from choicekit.compiling.compiler import compiled, inlined
from choicekit.nests.search.nest_score import FREE_ARM_ROW, FREE_ITEM_ROW, SALES_RATE, fit_nest
from choicekit.nests.search.state import (
    FIRST,
    SECOND,
    WHOLE,
    ChainState,
    Proposals,
    SearchProblem,
    add,
    add_nest,
    add_unit,
    begin,
    commit,
    count_nests,
    count_units,
)

_MARGIN = 0.02  # a greedy move must beat the error of the scores, or it would never end
_BOOST_PRECISION = 50.0  # of how far half a nest departs from the whole: about 15%


@compiled
def random_index(limit: int) -> int:
    return int(np.random.random() * limit)


@compiled
def required_gain(temperature: float, log_proposal_ratio: float) -> float:
    """The gain in score that a proposal needs: `log(uniform) - log_proposal_ratio`, or a margin at temperature 0."""
    return temperature * (math.log(1 - np.random.random()) - log_proposal_ratio) + (1 - temperature) * _MARGIN


@compiled
def _gumbel(temperature: float) -> float:
    return -temperature * math.log(1e-300 - math.log(1 - np.random.random()))


@inlined
def move_unit(
    problem: SearchProblem,
    chain: ChainState,
    proposals: Proposals,
    lead: int,
    power: float,
    temperature: float,
) -> None:
    """Gibbs move of the unit that `lead` is the first item of: it stays, joins any other nest, or stands alone.

    The place is drawn by adding Gumbel noise to each score and taking the highest. So a nest's fit can be given up
    as soon as it cannot beat the best so far.
    """
    rest, trial, moving = FIRST, SECOND, WHOLE
    home = chain.head[lead]
    begin(proposals, rest, chain.lam[home])
    begin(proposals, moving, chain.lam[home])
    item = home
    while item >= 0:
        add(proposals, moving if problem.unit[item] == lead else rest, item, chain.weight[item])
        item = chain.following[item]
    alone = proposals.size[rest] == 0
    others = count_nests(chain) - alone
    best = chain.score[home] - fit_nest(problem, chain.rate, proposals, rest, power, -math.inf)
    best += problem.count_prior[others + alone] + _gumbel(temperature) + (1 - temperature) * _MARGIN
    winner = home
    if not alone:
        bonus = problem.count_prior[others + 1] + _gumbel(temperature)
        score = bonus + fit_nest(problem, chain.rate, proposals, moving, power, best - bonus)
        if score > best:
            best, winner = score, -1
    for head in range(len(chain.head)):
        if chain.head[head] == head and head != home:
            bonus = problem.count_prior[others] + _gumbel(temperature) - chain.score[head]
            score = bonus + _join(problem, chain, proposals, head, lead, power, best - bonus)
            if score > best:
                best, winner = score, head
    if winner != home:
        if winner >= 0:
            _join(problem, chain, proposals, winner, lead, power, -math.inf)
        commit(proposals, trial if winner >= 0 else moving, chain)
        commit(proposals, rest, chain)


@inlined
def _join(
    problem: SearchProblem,
    chain: ChainState,
    proposals: Proposals,
    head: int,
    lead: int,
    power: float,
    floor: float,
) -> float:
    """The score of the nest `head` with the moving unit added, which is left in the slot SECOND."""
    trial, moving = SECOND, WHOLE
    begin(proposals, trial, chain.lam[head])
    add_nest(proposals, trial, chain, head)
    add_unit(proposals, trial, moving, problem.unit, lead)
    return fit_nest(problem, chain.rate, proposals, trial, power, floor)


@compiled
def _shuffle(proposals: Proposals, slot: int) -> None:
    members, weights = proposals.members[slot], proposals.weights[slot]
    for place in range(proposals.size[slot] - 1, 0, -1):
        other = random_index(place + 1)
        members[place], members[other] = members[other], members[place]
        weights[place], weights[other] = weights[other], weights[place]


@compiled
def _allocate(
    problem: SearchProblem, chain: ChainState, proposals: Proposals, first: int, second: int, power: float
) -> float:
    """Divide the fitted nest in the slot WHOLE between the slots FIRST and SECOND, for a split.

    The anchors `first` and `second` start the two sides. Each other unit, in a random order, tends to the side
    whose sales by arm it resembles. If the anchors are in different nests of the chain, the chain's own division is
    followed instead, as a merge needs its probability. Returns the log probability of the division.
    """
    by_arm, n_arms = proposals.by_arm, len(chain.rate)
    surplus, mass = by_arm[FREE_ARM_ROW : FREE_ARM_ROW + 2], by_arm[FREE_ARM_ROW + 2 : FREE_ARM_ROW + 4]
    fit, total, log_probability = proposals.by_item[FREE_ITEM_ROW], 0.0, 0.0
    for place in range(proposals.size[WHOLE]):
        total += proposals.weights[WHOLE, place]
    for side in range(2):
        begin(proposals, side, proposals.lam[WHOLE])
        for arm in range(n_arms):
            surplus[side, arm], mass[side, arm] = 0.0, _BOOST_PRECISION
    _shuffle(proposals, WHOLE)
    for turn in range(2 * proposals.size[WHOLE]):
        place = turn % proposals.size[WHOLE]
        item, share = proposals.members[WHOLE, place], proposals.weights[WHOLE, place] / total
        anchor = item in (first, second)
        if problem.unit[item] != item or anchor != (turn == place):
            continue
        side = int(item == second)
        if not anchor:
            for side in range(2):
                fit[side] = math.log(proposals.size[side] + 1)
                for arm in range(n_arms):
                    if problem.offered[item, arm]:
                        expected = power * share * by_arm[SALES_RATE, arm]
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
        add_unit(proposals, side, WHOLE, problem.unit, item)
        for arm in range(n_arms):
            expected = power * share * by_arm[SALES_RATE, arm] * problem.offered[item, arm]
            surplus[side, arm] += power * problem.sold[item, arm] - expected
            mass[side, arm] += expected
    return log_probability


@compiled
def _split_odds(n_units: int, first_size: int, second_size: int) -> float:
    """The log odds of picking two anchors for a split, against picking them for the merge that undoes it."""
    merge = 1 / (n_units - first_size) + 1 / (n_units - second_size)
    return math.log(2 / (first_size + second_size - 1) / merge)


@inlined
def split(
    problem: SearchProblem, chain: ChainState, proposals: Proposals, power: float, temperature: float
) -> None:
    """Propose to split the nest of a random unit in two."""
    first = problem.unit_firsts[random_index(len(problem.unit_firsts))]
    home = chain.head[first]
    begin(proposals, WHOLE, chain.lam[home])
    add_nest(proposals, WHOLE, chain, home)
    if count_units(proposals, WHOLE, problem.unit) < 2:
        return
    second = first
    while second == first or problem.unit[second] != second:
        second = proposals.members[WHOLE, random_index(proposals.size[WHOLE])]
    fit_nest(problem, chain.rate, proposals, WHOLE, power, -math.inf)
    odds = _allocate(problem, chain, proposals, first, second, power)
    odds += _split_odds(
        len(problem.unit_firsts),
        count_units(proposals, FIRST, problem.unit),
        count_units(proposals, SECOND, problem.unit),
    )
    nests = count_nests(chain)
    needed = (
        required_gain(temperature, -odds)
        + chain.score[home]
        + problem.count_prior[nests]
        - problem.count_prior[nests + 1]
    )
    needed -= fit_nest(problem, chain.rate, proposals, FIRST, power, -math.inf)
    if fit_nest(problem, chain.rate, proposals, SECOND, power, needed) > needed:
        commit(proposals, FIRST, chain)
        commit(proposals, SECOND, chain)


@inlined
def merge(
    problem: SearchProblem, chain: ChainState, proposals: Proposals, power: float, temperature: float
) -> None:
    """Propose to merge the nests of two random units."""
    nests = count_nests(chain)
    if nests < 2:
        return
    first = second = problem.unit_firsts[random_index(len(problem.unit_firsts))]
    while chain.head[second] == chain.head[first]:
        second = problem.unit_firsts[random_index(len(problem.unit_firsts))]
    one, other = chain.head[first], chain.head[second]
    begin(proposals, WHOLE, (chain.lam[one] + chain.lam[other]) / 2)
    add_nest(proposals, WHOLE, chain, one)
    first_size = count_units(proposals, WHOLE, problem.unit)
    add_nest(proposals, WHOLE, chain, other)
    odds = _split_odds(
        len(problem.unit_firsts), first_size, count_units(proposals, WHOLE, problem.unit) - first_size
    )
    needed = required_gain(temperature, odds) + chain.score[one] + chain.score[other]
    needed += problem.count_prior[nests] - problem.count_prior[nests - 1]
    # The division's probability only lowers the odds, so most merges fail before it is needed.
    score = fit_nest(problem, chain.rate, proposals, WHOLE, power, needed)
    if (
        score > needed
        and score + temperature * _allocate(problem, chain, proposals, first, second, power) > needed
    ):
        commit(proposals, WHOLE, chain)


@compiled
def _singletons(problem: SearchProblem, chain: ChainState, proposals: Proposals, slot: int) -> int:
    """List in the slot the units that stand alone, and return their number."""
    begin(proposals, slot, 0.5)
    for head in range(len(chain.head)):
        if chain.head[head] == head:
            item = head
            while item >= 0 and problem.unit[item] == problem.unit[head]:
                item = chain.following[item]
            if item < 0:
                add(proposals, slot, head, 0.0)
    return int(proposals.size[slot])


@compiled
def _gather_odds(problem: SearchProblem, singletons: int, size: int) -> float:
    """The log odds of gathering these units out of the singletons, against picking their nest to dissolve."""
    subsets = (
        problem.log_factorial[singletons]
        - problem.log_factorial[size]
        - problem.log_factorial[singletons - size]
    )
    return float(-subsets - math.log((singletons - 1) * size / len(problem.unit_firsts)))


@inlined
def gather(
    problem: SearchProblem, chain: ChainState, proposals: Proposals, power: float, temperature: float
) -> None:
    """Propose to make one nest of a random set of singletons, as a large nest cannot always grow a unit at a time."""
    listed = FIRST
    singletons = _singletons(problem, chain, proposals, listed)
    if singletons < 2:
        return
    size, nests = 2 + random_index(singletons - 1), count_nests(chain)
    needed = required_gain(temperature, -_gather_odds(problem, singletons, size))
    needed += problem.count_prior[nests] - problem.count_prior[nests - size + 1]
    _shuffle(proposals, listed)
    begin(proposals, WHOLE, 0.5)
    for place in range(size):
        add_nest(proposals, WHOLE, chain, proposals.members[listed, place])
        needed += chain.score[proposals.members[listed, place]]
    if fit_nest(problem, chain.rate, proposals, WHOLE, power, needed) > needed:
        commit(proposals, WHOLE, chain)


@inlined
def dissolve(
    problem: SearchProblem, chain: ChainState, proposals: Proposals, power: float, temperature: float
) -> None:
    """Propose to turn the nest of a random unit into singletons. This is the reverse of `gather`."""
    single = FIRST
    home = chain.head[problem.unit_firsts[random_index(len(problem.unit_firsts))]]
    begin(proposals, WHOLE, 0.5)
    add_nest(proposals, WHOLE, chain, home)
    size, nests = count_units(proposals, WHOLE, problem.unit), count_nests(chain)
    if size < 2:
        return
    needed = required_gain(
        temperature, _gather_odds(problem, _singletons(problem, chain, proposals, single) + size, size)
    )
    needed += chain.score[home] + problem.count_prior[nests] - problem.count_prior[nests + size - 1]
    for accepted in range(2):
        for place in range(proposals.size[WHOLE]):
            item = proposals.members[WHOLE, place]
            if problem.unit[item] == item:
                begin(proposals, single, 0.5)
                add_unit(proposals, single, WHOLE, problem.unit, item)
                needed -= fit_nest(problem, chain.rate, proposals, single, power, -math.inf)
                if accepted:
                    commit(proposals, single, chain)
        if needed >= 0:
            return
