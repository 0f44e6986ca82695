"""The arrays that the compiled code works on. They are made in Python, as the compiled code allocates nothing."""

from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import compiled, variables

END = -1
SLOTS = 3
FIRST, SECOND, WHOLE = variables(SLOTS)


class SearchProblem(NamedTuple):
    """The data, the constraints and the prior, which do not change during a search."""

    offered: Floats  # (items, arms)
    sold: Floats  # (items, arms)
    sales: Floats  # (items,)
    customers: Floats  # (arms,)
    outside: Floats  # (arms,): the weight of all that is not among the items; 0 if there is nothing else
    outside_choices: float  # how many chose that
    log_fraction: Floats  # (arms,): how the log rates move with lambda, if all items were one nest
    unit: Ints  # (items,): the first of the items that must stay with this one
    unit_firsts: Ints  # the first item of each unit
    cannot_link: Ints  # (pairs, 2): items that must stay apart
    count_prior: Floats  # by the number of nests: the log prior, less the nests' own log factorials
    log_factorial: Floats


class ChainState(NamedTuple):
    """The present partition and its parameters. Arrays are (items,), except for the rates.

    A nest is a linked list of items through `following`, and is named by its first item, the `head`. Its lambda and
    its score are stored at the head.
    """

    head: Ints
    following: Ints
    weight: Floats
    lam: Floats
    score: Floats
    rate: Floats  # (arms,)


class Proposals(NamedTuple):
    """Room for the nests that a move proposes, one to a slot. `commit` copies a slot into the chain."""

    members: Ints  # (SLOTS, items)
    weights: Floats  # (SLOTS, items), in the order of `members`
    size: Ints
    lam: Floats
    score: Floats
    by_item: Floats  # scratch rows
    by_arm: Floats


def new_proposals(n_items: int, n_arms: int) -> Proposals:
    return Proposals(
        members=np.zeros((SLOTS, n_items), dtype=np.int64),
        weights=np.zeros((SLOTS, n_items)),
        size=np.zeros(SLOTS, dtype=np.int64),
        lam=np.zeros(SLOTS),
        score=np.zeros(SLOTS),
        by_item=np.zeros((13, n_items)),
        by_arm=np.zeros((13, n_arms)),
    )


@compiled
def begin(proposals: Proposals, slot: int, lam: float) -> None:
    """Empty a slot, and set the lambda that its fit will start from."""
    proposals.size[slot] = 0
    proposals.lam[slot] = lam


@compiled
def add(proposals: Proposals, slot: int, item: int, weight: float) -> None:
    proposals.members[slot, proposals.size[slot]] = item
    proposals.weights[slot, proposals.size[slot]] = weight
    proposals.size[slot] += 1


@compiled
def add_nest(proposals: Proposals, slot: int, chain: ChainState, head: int) -> None:
    item = head
    while item != END:
        add(proposals, slot, item, chain.weight[item])
        item = chain.following[item]


@compiled
def add_unit(proposals: Proposals, slot: int, source: int, unit: Ints, lead: int) -> None:
    """Copy one unit's items from another slot."""
    for place in range(proposals.size[source]):
        if unit[proposals.members[source, place]] == lead:
            add(proposals, slot, proposals.members[source, place], proposals.weights[source, place])


@compiled
def commit(proposals: Proposals, slot: int, chain: ChainState) -> None:
    """Make the slot a nest of the chain."""
    size, head = proposals.size[slot], proposals.members[slot, 0]
    for place in range(size):
        item = proposals.members[slot, place]
        chain.head[item] = head
        chain.following[item] = proposals.members[slot, place + 1] if place + 1 < size else END
        chain.weight[item] = proposals.weights[slot, place]
    if size:
        chain.lam[head] = proposals.lam[slot]
        chain.score[head] = proposals.score[slot]


@compiled
def count_nests(chain: ChainState) -> int:
    count = 0
    for item in range(len(chain.head)):
        count += chain.head[item] == item
    return count


@compiled
def count_units(proposals: Proposals, slot: int, unit: Ints) -> int:
    count = 0
    for place in range(proposals.size[slot]):
        item = proposals.members[slot, place]
        count += unit[item] == item
    return count
