"""A code design for a shop that limits the number of arms, or how many items an arm may hide.

Here an item's code is the set of arms that hide it. Distinct codes tell all items apart. Codes of equal size also
separate every ordered pair, because none lies inside another: they are a Sperner family.
"""

import itertools
import math

import numpy as np

from choicekit.arrays import Bools
from choicekit.designs.code import code_length
from choicekit.errors import InputError, argument, plural

Code = frozenset[int]


def limited_arms(
    n_items: int, most_arms: int | None, most_hidden: int | None, rng: np.random.Generator
) -> Bools:
    """(arms, items): what each arm offers, within the limits. `most_arms` does not count the control.

    The codes have equal size where the limits allow, and otherwise are only distinct. If even that is impossible,
    an `InputError` says which limits would do.
    """
    hidden = most_hidden or n_items
    enough = next(m for m in itertools.count(2 * code_length(n_items, 2)) if _equal_size(n_items, m, hidden))
    n_arms = enough if most_arms is None else min(enough, most_arms)
    if size := _equal_size(n_items, n_arms, hidden):
        sizes = {size: n_items}
    elif not (sizes := _smallest_sizes(n_items, n_arms, hidden)):
        raise InputError(_impossible(n_items, n_arms, most_hidden))
    codes = _balanced([c for size, count in sizes.items() for c in _draw(count, size, n_arms, rng)], n_arms)
    offered = np.ones((n_arms, n_items), dtype=bool)
    for item, code in zip(rng.permutation(n_items), codes, strict=True):
        offered[list(code), item] = False
    return offered


def _equal_size(n_items: int, n_arms: int, hidden: int) -> int:
    """The largest size that all codes can have, as hiding more tells more; 0 if there is none."""
    size = min(n_arms // 2, n_arms * hidden // n_items)
    return size if math.comb(n_arms, size) >= n_items else 0


def _smallest_sizes(n_items: int, n_arms: int, hidden: int) -> dict[int, int]:
    """How many codes of each size tell all items apart with the least hiding. It is empty if the limits allow none."""
    sizes, left = dict[int, int](), n_items
    while left and (size := len(sizes) + 1) <= n_arms:
        sizes[size] = min(math.comb(n_arms, size), left)
        left -= sizes[size]
    return {} if left or sum(size * count for size, count in sizes.items()) > n_arms * hidden else sizes


def _impossible(n_items: int, n_arms: int, most_hidden: int | None) -> str:
    fewest = next(m for m in itertools.count(n_arms) if _smallest_sizes(n_items, m, most_hidden or n_items))
    limit = f" with {argument('max_hidden', most_hidden)}" if most_hidden else ""
    loosened = next((h for h in range(1, n_items + 1) if _smallest_sizes(n_items, n_arms, h)), None)
    other_cure = f" or {argument('max_hidden', loosened)}" if loosened else ""
    return (
        f"{argument('max_arms', n_arms + 1)}{limit} is impossible: the control and {plural(n_arms, 'more arm')} "
        f"cannot hide each of {plural(n_items, 'item')} and tell them all apart. "
        f"Use {argument('max_arms', fewest + 1)}{other_cure}, or leave items out of the study with {argument('keep')}."
    )


def _draw(count: int, size: int, n_arms: int, rng: np.random.Generator) -> list[Code]:
    """`count` distinct random codes, each of `size` arms."""
    if math.comb(n_arms, size) <= 4 * count:
        every = list(itertools.combinations(range(n_arms), size))
        return [frozenset(every[index]) for index in rng.choice(len(every), count, replace=False)]
    codes: dict[Code, None] = {}
    while len(codes) < count:
        codes[frozenset(rng.choice(n_arms, size, replace=False).tolist())] = None
    return list(codes)


def _balanced(codes: list[Code], n_arms: int) -> list[Code]:
    """Even out how many items the arms hide, to within one, by moving items from the fullest arm to the emptiest.

    More codes hold the fullest arm than the emptiest, so some code can always move without becoming another item's.
    """
    taken, holders = set(codes), [set[int]() for _ in range(n_arms)]
    for item, code in enumerate(codes):
        for arm in code:
            holders[arm].add(item)
    loads = np.array([len(items) for items in holders])
    while np.ptp(loads) > 1:
        pair = full, empty = int(loads.argmax()), int(loads.argmin())
        item = next(i for i in sorted(holders[full] - holders[empty]) if codes[i] ^ set(pair) not in taken)
        taken ^= {codes[item], codes[item] ^ set(pair)}
        codes[item] ^= set(pair)
        holders[full].remove(item)
        holders[empty].add(item)
        loads[list(pair)] += -1, 1
    return codes
