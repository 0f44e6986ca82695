"""Diversion ratios: where the customers of an item go when it is removed from the full assortment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from choicekit.arrays import Bools, Floats, divide, row_chunks
from choicekit.decisions.uncertainty import Uncertainty, uncertainty_of
from choicekit.errors import InputError, name_some, warn
from choicekit.models.base import Model
from choicekit.names import positions
from choicekit.nests.boost import Z_95

# Intervals take a prediction of every cell for each parameter.
_MOST_INTERVAL_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Diversion:
    """Arrays are (removals, items + 1). A row of ratios sums to 1, or is NaN if the removed had no demand."""

    removed: Bools  # (removals, items)
    ratio: Floats
    low: Floats  # the 95% interval; NaN where there is none
    high: Floats


def make_removals(model: Model, removals: Sequence[Sequence[str]]) -> Bools:
    """(removals, items). By default, each item in turn."""
    removed = np.zeros((len(removals), len(model.items)), dtype=bool)
    for row, names in zip(removed, removals, strict=True):
        if not names:
            raise InputError("--remove needs at least one item, as in --remove tea,coffee.")
        row[positions(names, model.items, source="--remove", owner="the model")] = True
    removed = removed if removals else np.eye(len(model.items), dtype=bool)
    if not model.outside and removed.all(axis=1).any():
        raise InputError(
            "with every item removed and no outside option, customers have nowhere to go. Leave one."
        )
    return removed


def diversion_ratios(model: Model, removed: Bools) -> Floats:
    shares = model.probabilities(np.vstack([np.ones(len(model.items), dtype=bool), ~removed]))
    gained = shares[1:] - shares[0]
    gained[:, :-1] *= ~removed
    return divide(gained, (removed @ shares[0, :-1])[:, None], np.nan)


def diversion(model: Model, removed: Bools, uncertainty: Uncertainty | None) -> Diversion:
    ratio = diversion_ratios(model, removed)
    if uncertainty is None:
        return Diversion(removed, ratio, *np.full((2, *ratio.shape), np.nan))
    half = Z_95 * uncertainty.standard_error(partial(diversion_ratios, removed=removed))
    return Diversion(removed, ratio, np.clip(ratio - half, 0, ratio), np.clip(ratio + half, ratio, 1))


def diversions(model: Model, removed: Bools) -> Iterator[Diversion]:
    """In parts of bounded size, with a warning for whatever is missing or rough."""
    uncertainty, n_items = uncertainty_of(model), len(model.items)
    n_parameters = 1 if uncertainty is None else max(int(np.count_nonzero(uncertainty.errors)), 1)
    most = max(_MOST_INTERVAL_CELLS // (n_items * n_parameters), 10)
    if uncertainty is not None and len(removed) > most:
        warn(
            f"the intervals are left empty for so many items. Ask for up to {most:,} removals with --remove."
        )
        uncertainty, n_parameters = None, 1
    elif uncertainty is not None and uncertainty.covariance is None:
        warn(
            "the model has standard errors but not their correlations, so the intervals are wider than need be."
        )
    unsold = removed @ model.probabilities(np.ones((1, n_items), dtype=bool))[0, :-1] == 0
    if unsold.any():
        names = name_some(compress(model.items, removed[unsold].any(axis=0)))
        warn(f"nobody chooses {names}, so there is no demand to divert and the ratios are empty.")
    for rows in row_chunks(len(removed), n_items * max(n_parameters // 8, 1)):
        found = diversion(model, removed[rows], uncertainty)
        if uncertainty is not None and np.isnan(found.low[~unsold[rows]]).any():
            warn("some ratios rest on a parameter that the data did not determine; they have no interval.")
        yield found
