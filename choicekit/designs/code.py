"""The code design of Section 3 of the paper, which separates every pair of n items in about `b * log_b(n)` arms.

Each item gets a distinct code in base b. For each position and digit, one arm hides the items that have that digit
there. Two codes differ in some position, so some arm offers either item without the other.
"""

import numpy as np

from choicekit.arrays import Bools, Ints
from choicekit.designs.base import Design, with_control
from choicekit.errors import InputError


def code_length(n_items: int, base: int) -> int:
    """The fewest digits, at least 1, that give every item its own code: `ceil(log(n_items) / log(base))`."""
    length = 1
    while base**length < n_items:
        length += 1
    return length


def _digits(numbers: Ints, base: int, length: int) -> Ints:
    digits: Ints = numbers[:, None] // base ** np.arange(length - 1, -1, -1) % base
    return digits


def simple_codes(n_items: int, base: int) -> Ints:
    """(items, digits): the numbers from 0, most significant digit first."""
    return _digits(np.arange(n_items), base, code_length(n_items, base))


def balanced_codes(n_items: int, base: int, rng: np.random.Generator) -> Ints:
    """(items, digits): distinct random codes in which, at every position, the digits' counts differ by at most one.

    The codes are drawn in sets of `base` that differ by adding 1 to every digit, modulo the base. Such a set has
    each digit once at each position.
    """
    length = code_length(n_items, base)
    first_codes = rng.choice(base ** (length - 1), -(-n_items // base), replace=False)
    codes = (_digits(first_codes, base, length)[:, None] + np.arange(base)[:, None]) % base
    return rng.permutation(codes.reshape(-1, length)[:n_items])


def informative_arms(offered: Bools) -> Bools:
    """The rows of an (arms, items) mask that are not empty, do not repeat another, and do not offer everything."""
    _, first = np.unique(offered, axis=0, return_index=True)
    offered = offered[np.sort(first)]
    useful: Bools = offered[offered.any(axis=1) & ~offered.all(axis=1)]
    return useful


def code_design(items: tuple[str, ...], base: int, encoding: str, rng: np.random.Generator) -> Design:
    """The control, and an arm for each position and digit. The `encoding` is "balanced" or "simple"."""
    if base < 2:
        raise InputError(f"the base must be at least 2, not {base}.")
    if encoding not in ("balanced", "simple"):
        raise InputError(f"the encoding must be balanced or simple, not {encoding!r}.")
    base = min(base, len(items))  # larger digits would go unused
    codes = simple_codes(len(items), base) if encoding == "simple" else balanced_codes(len(items), base, rng)
    offered = codes.T[:, None, :] != np.arange(base)[:, None]
    return with_control(items, informative_arms(offered.reshape(-1, len(items))))
