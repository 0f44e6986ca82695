"""Diversion ratios: where the customers of an item go when it is removed from the full assortment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.errors import InputError, argument, name_some, spelled, warn
from choicekit.models.base import Model, full_shares
from choicekit.models.draws import interval
from choicekit.models.undetermined import widened
from choicekit.names import positions


@dataclass(frozen=True, eq=False)
class Diversion:
    """Arrays are (removals, items + 1). A row of ratios sums to 1, or is NaN if the removed had no demand."""

    removed: Bools  # (removals, items)
    ratio: Floats
    low: Floats  # the 95% interval; NaN where there is none
    high: Floats


def make_removals(model: Model, removals: Sequence[Sequence[str]]) -> Bools:
    """A (removals, items) mask from groups of item names. If there are none, each item is removed in turn."""
    removed = np.zeros((len(removals), len(model.items)), dtype=bool)
    for row, names in zip(removed, removals, strict=True):
        if not names:
            example = spelled(python="remove=[['tea', 'coffee']]", shell="--remove tea,coffee")
            raise InputError(f"{argument('remove')} needs at least one item, as in {example}.")
        row[positions(names, model.items, source=argument("remove"), owner="the model")] = True
    removed = removed if removals else np.eye(len(model.items), dtype=bool)
    if not model.outside and removed.all(axis=1).any():
        raise InputError(
            "with every item removed and no outside option, customers have nowhere to go. Leave one."
        )
    return removed


def _with_full(removed: Bools) -> Bools:
    return np.vstack([np.ones(removed.shape[1], dtype=bool), ~removed])


def _ratios(shares: Floats, removed: Bools) -> Floats:
    """From the shares of `_with_full`, with or without a leading axis of draws."""
    gained = shares[..., 1:, :] - shares[..., :1, :]
    gained[..., :-1] *= ~removed
    return divide(gained, (shares[..., 0, :-1] @ removed.T)[..., None], np.nan)


def diversion_ratios(model: Model, removed: Bools) -> Floats:
    """(removals, items + 1): the part of the removed items' customers who go to each option.

        diversion(R to j) = (p(j | everything but R) - p(j | everything)) / sum(p(i | everything) for i in R)

    `removed` is a (removals, items) mask. A row is NaN if its items have no demand.
    """
    return _ratios(model.probabilities(_with_full(removed)), removed)


def drawn_diversions(model: Model, removed: Bools) -> tuple[Floats, Floats]:
    """The model's `diversion_ratios`, and those of each draw as (draws, removals, items + 1)."""
    shares, drawn = model.probabilities_and_draws(_with_full(removed))
    return _ratios(shares, removed), _ratios(drawn, removed)


def misplaced(model: Model, truth: Model) -> float:
    """The part of a removed item's customers that the model sends to the wrong option.

    That is the total variation distance between the model's diversions and the truth's, averaged over the items by
    their true sales. The two must list their items in the same order.
    """
    each = np.eye(len(truth.items), dtype=bool)
    sales = full_shares(truth)[:-1]
    gaps = np.nan_to_num(diversion_ratios(model, each)) - np.nan_to_num(diversion_ratios(truth, each))
    return float(np.abs(gaps).sum(axis=1) / 2 @ sales / sales.sum())


def diversion(model: Model, removed: Bools) -> Diversion:
    """The diversion ratios with their 95% intervals."""
    ratio, drawn = drawn_diversions(model, removed)
    return Diversion(
        removed, ratio, *widened(model, partial(diversion_ratios, removed=removed), *interval(ratio, drawn))
    )


def diversions(model: Model, removed: Bools) -> Iterator[Diversion]:
    """`diversion` for many removals, in chunks of bounded size. It warns of removed items that nobody chooses."""
    unsold = removed @ full_shares(model)[:-1] == 0
    if unsold.any():
        names = name_some(compress(model.items, removed[unsold].any(axis=0)))
        warn(f"nobody chooses {names}, so there is no demand to divert and the ratios are empty.")
    for rows in model.draw_chunks(len(removed)):
        yield diversion(model, removed[rows])
