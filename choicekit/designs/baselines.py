"""The designs that the code design is compared with."""

import itertools
import math

import numpy as np

from choicekit.arrays import Bools, row_chunks
from choicekit.designs.base import Design, with_control
from choicekit.errors import InputError, plural
from choicekit.names import numbered

_MAX_CELLS = 200_000_000


def random_design(
    items: tuple[str, ...],
    n_arms: int,
    sizes: tuple[int, int] | None,
    rng: np.random.Generator,
    *,
    control: bool = False,
) -> Design:
    """`n_arms` independent random assortments, which may repeat.

    Each size is uniform between the two `sizes`, ends included, and is half the items by default.
    """
    smallest, largest = sizes or ((len(items) + 1) // 2,) * 2
    if not 1 <= smallest <= largest <= len(items):
        raise InputError(
            f"an arm's size must be from 1 to {len(items)}, the number of items, smaller end first"
        )
    _check_size(n_arms, len(items), "ask for fewer arms")
    offered = np.arange(len(items)) < rng.integers(smallest, largest + 1, (n_arms, 1))
    for rows in row_chunks(*offered.shape):
        offered[rows] = rng.permuted(offered[rows], axis=1)
    return with_control(items, offered) if control else _without_control(items, offered)


def leave_one_out(items: tuple[str, ...]) -> Design:
    """The control, and an arm without each item in turn."""
    return with_control(items, ~np.eye(len(items), dtype=bool))


def incremental(items: tuple[str, ...], rng: np.random.Generator) -> Design:
    """Arms of one item, two items and so on, added in a random order. The last step is the control."""
    return with_control(items, rng.permutation(len(items)) < np.arange(1, len(items))[:, None])


def pairs_triples(items: tuple[str, ...]) -> Design:
    """Every assortment of two or three items: the non-adaptive design of Benson, Kumar and Tomkins (2016)."""
    n_arms = math.comb(len(items), 2) + math.comb(len(items), 3)
    _check_size(n_arms, len(items), "use fewer items, or random arms of 2 to 3 items")
    blocks = []
    for size in (2, 3):
        members = np.array(list(itertools.combinations(range(len(items)), size)), dtype=int).reshape(-1, size)
        blocks.append(np.zeros((len(members), len(items)), dtype=bool))
        np.put_along_axis(blocks[-1], members, True, axis=1)
    return _without_control(items, np.vstack(blocks))


def _without_control(items: tuple[str, ...], offered: Bools) -> Design:
    return Design(items, numbered("arm", len(offered)), offered)


def _check_size(n_arms: int, n_items: int, cure: str) -> None:
    if n_arms < 1:
        raise InputError("a design needs at least one arm")
    if n_arms * n_items > _MAX_CELLS:
        raise InputError(
            f"{plural(n_arms, 'arm')} over {plural(n_items, 'item')} is too large a design; {cure}"
        )
