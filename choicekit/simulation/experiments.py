"""Simulated experiments: random true models, and the choices that their customers make in the arms of a design."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from choicekit.arrays import Floats, Ints, row_chunks
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, name_some
from choicekit.models.base import Model, probabilities_by_name
from choicekit.models.families import FAMILIES
from choicekit.models.tree import draw_tree
from choicekit.names import natural_sorted

DRAWN_KINDS = tuple(name for name, family in FAMILIES.items() if family.draw)
_CUSTOMERS_PER_CHUNK = 1_000_000
_MOST_CUSTOMERS = 10**15  # counts stay exact as floats


def allocate(customers: int, shares: Floats) -> Ints:
    """Divide `customers` in proportion to `shares` by the largest remainder method, as whole numbers."""
    exact = customers * shares / shares.sum()
    whole: Ints = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: customers - whole.sum()]] += 1
    return whole


def simulate_counts(
    model: Model, design: Design, customers: int, rng: np.random.Generator, outside: bool = True
) -> Counts:
    """Simulate an experiment on customers who follow `model`.

    `customers` is the total, which is divided among the arms by the design's traffic. The choices in arm S are then
    multinomial with the probabilities `p(. | S)`. With `outside=False` every customer is a buyer.
    """
    if not 1 <= customers <= _MOST_CUSTOMERS:
        raise InputError(f"{argument('customers')} must be from 1 to {_MOST_CUSTOMERS:,}, not {customers:,}.")
    chosen = probabilities_by_name(model, design.items, design.offered, "the design")
    if not outside:
        chosen[:, -1] = 0
    if not (possible := chosen.any(axis=1)).all():
        arms = name_some(design.arms[arm] for arm in np.flatnonzero(~possible))
        raise InputError(f"nobody buys anything in {arms}, so it cannot be run without an outside option.")
    sizes = allocate(customers, design.shares)
    for rows in row_chunks(*chosen.shape):
        chosen[rows] = _multinomial(sizes[rows], chosen[rows], rng)
    return design.counts(chosen)


def _multinomial(sizes: Ints, weights: Floats, rng: np.random.Generator) -> Ints:
    """One multinomial draw for each row of `weights`, (arms, options), which need not sum to 1."""
    # numpy gives its rounding error to the last column, so that must be one that can be chosen.
    rows, likeliest = np.arange(len(weights)), weights.argmax(axis=1)
    shares = np.column_stack([weights, weights[rows, likeliest]]) / weights.sum(axis=1, keepdims=True)
    shares[rows, likeliest] = 0
    drawn = rng.multinomial(sizes, shares)
    drawn[rows, likeliest] = drawn[:, -1]
    return drawn[:, :-1]


def customers_in_random_order(counts: Counts, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    """Expand counts into single customers in a random order: chunks of each one's arm and chosen option."""
    arms, options = np.nonzero(counts.chosen)
    left = counts.chosen[arms, options].astype(np.int64)
    for chunks_left in range(max(1, -(-int(left.sum()) // _CUSTOMERS_PER_CHUNK)), 0, -1):
        taken = rng.binomial(left, 1 / chunks_left)
        left -= taken
        cells = rng.permutation(np.repeat(np.arange(len(taken)), taken))
        yield arms[cells], options[cells]


def draw_truth(kind: str, items: Iterable[str], outside: bool, seed: int, depth: int | None = None) -> Model:
    """Draw a random model of the family `kind`. `depth` is the depth of its tree, for the nested families.

    The same seed gives the same model for the same items, whatever their order.
    """
    draw = FAMILIES[kind].draw if kind in FAMILIES else None
    if draw is None:
        raise InputError(f"a truth to draw must be one of {', '.join(DRAWN_KINDS)}, not {kind!r}.")
    if depth is not None and (kind, depth) != ("nested", 2):
        draw = partial(draw_tree, depth=depth)
    # A stream of its own, as the customers are drawn from the same seed.
    return draw(tuple(natural_sorted(items)), outside, np.random.default_rng([seed, 1]))
