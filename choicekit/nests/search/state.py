"""The arrays that the compiled code works on. It allocates nothing itself."""

from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.nests.search.compiler import compiled, variables

END = -1
SLOTS = 3
FIRST, SECOND, WHOLE = variables(SLOTS)


class Problem(NamedTuple):
    offered: Floats  # (items, arms)
    sold: Floats  # (items, arms)
    sales: Floats  # (items,)
    customers: Floats  # (arms,)
    outside: Floats  # (arms,): the weight of all that is not among the items; 0 if there is nothing else
    walkouts: float  # how many chose that
    tilt: Floats  # (arms,): how the log rates move with lambda, if all items were one nest
    unit: Ints  # (items,): the first of the items that must stay with this one
    leads: Ints  # the first item of each unit
    rivals: Ints  # (pairs, 2): items that must stay apart
    count_prior: Floats  # by the number of nests: the log prior, less the nests' own log factorials
    log_factorial: Floats


class Chain(NamedTuple):
    """A nest is a linked list, named by its head. Its lambda and score are stored at the head."""

    head: Ints
    following: Ints
    weight: Floats
    lam: Floats
    score: Floats
    rate: Floats  # (arms,)


class Trials(NamedTuple):
    """Nests under consideration, one to a slot."""

    members: Ints  # (SLOTS, items)
    weights: Floats  # (SLOTS, items), in the order of `members`
    size: Ints
    lam: Floats
    score: Floats
    by_item: Floats  # scratch rows
    by_arm: Floats


def new_trials(n_items: int, n_arms: int) -> Trials:
    return Trials(
        members=np.zeros((SLOTS, n_items), dtype=np.int64),
        weights=np.zeros((SLOTS, n_items)),
        size=np.zeros(SLOTS, dtype=np.int64),
        lam=np.zeros(SLOTS),
        score=np.zeros(SLOTS),
        by_item=np.zeros((13, n_items)),
        by_arm=np.zeros((13, n_arms)),
    )


@compiled
def begin(trials: Trials, slot: int, lam: float) -> None:
    trials.size[slot] = 0
    trials.lam[slot] = lam


@compiled
def add(trials: Trials, slot: int, item: int, weight: float) -> None:
    trials.members[slot, trials.size[slot]] = item
    trials.weights[slot, trials.size[slot]] = weight
    trials.size[slot] += 1


@compiled
def add_nest(trials: Trials, slot: int, chain: Chain, head: int) -> None:
    item = head
    while item != END:
        add(trials, slot, item, chain.weight[item])
        item = chain.following[item]


@compiled
def add_unit(trials: Trials, slot: int, source: int, unit: Ints, lead: int) -> None:
    """Copy one unit's items from another slot."""
    for place in range(trials.size[source]):
        if unit[trials.members[source, place]] == lead:
            add(trials, slot, trials.members[source, place], trials.weights[source, place])


@compiled
def commit(trials: Trials, slot: int, chain: Chain) -> None:
    """Make the slot a nest of the chain."""
    size, head = trials.size[slot], trials.members[slot, 0]
    for place in range(size):
        item = trials.members[slot, place]
        chain.head[item] = head
        chain.following[item] = trials.members[slot, place + 1] if place + 1 < size else END
        chain.weight[item] = trials.weights[slot, place]
    if size:
        chain.lam[head] = trials.lam[slot]
        chain.score[head] = trials.score[slot]


@compiled
def count_nests(chain: Chain) -> int:
    count = 0
    for item in range(len(chain.head)):
        count += chain.head[item] == item
    return count


@compiled
def count_units(trials: Trials, slot: int, unit: Ints) -> int:
    count = 0
    for place in range(trials.size[slot]):
        item = trials.members[slot, place]
        count += unit[item] == item
    return count
