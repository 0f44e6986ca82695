"""The assortment with the most expected revenue, for a model of any family."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.decisions.nested_assortment import best_nested
from choicekit.decisions.shelf import Assortment, Shelf, expected_revenue
from choicekit.decisions.uncertainty import uncertainty_of
from choicekit.errors import InputError, name_some, plural
from choicekit.models.base import Model
from choicekit.models.markov import MarkovChain
from choicekit.models.nested import NestedLogit
from choicekit.names import positions
from choicekit.nests.boost import Z_95

_MOST_CELLS_TRIED = 1_300_000  # every subset of 16 items, or the small subsets of more
_CLIMBING_CELLS = 4_000_000
_SWAPPED = 12


@dataclass(frozen=True)
class Gain:
    """Per customer."""

    revenue: float
    baseline: float  # of offering everything
    margin: float  # half the 95% interval of the difference; NaN if there is none

    @property
    def worthwhile(self) -> bool:
        """More than a thousandth, and more than its own margin of error."""
        return self.revenue - self.baseline > float(np.fmax(abs(self.baseline) / 1000, self.margin))

    def __str__(self) -> str:
        """`+4.2% (95% interval +3.1% to +5.3%)`, or in money where the baseline earns nothing."""
        unit, style = (self.baseline, "+.1%") if self.baseline > 0 else (1.0, "+.4f")
        gain, margin = (self.revenue - self.baseline) / unit, self.margin / unit
        interval = f" (95% interval {gain - margin:{style}} to {gain + margin:{style}})"
        return f"{gain:{style}}" + interval * (margin > 0)


def gain_of(model: Model, revenues: Floats, offered: Bools) -> Gain:
    """Against offering every item whose revenue is known. Only a model with a covariance gives a margin."""
    earned = partial(
        expected_revenue, revenues=np.nan_to_num(revenues), offered=np.array([~np.isnan(revenues), offered])
    )
    margin = math.nan
    if (uncertainty := uncertainty_of(model)) and uncertainty.covariance is not None:
        margin = Z_95 * float(uncertainty.standard_error(lambda shifted: np.diff(earned(shifted)))[0])
    baseline, revenue = earned(model).tolist()
    return Gain(revenue, baseline, margin)


def make_shelf(
    items: Sequence[str], revenues: Floats, max_size: int | None, keep: Sequence[str], drop: Sequence[str]
) -> Shelf:
    """A dropped item needs no revenue, and may have NaN."""
    kept, dropped = (
        np.isin(np.arange(len(items)), positions(names, items, source=flag, owner="the model"))
        for flag, names in (("--keep", keep), ("--drop", drop))
    )
    if both := list(itertools.compress(items, kept & dropped)):
        raise InputError(f"both --keep and --drop name {name_some(both)}. Choose one.")
    if dropped.all():
        raise InputError("--drop names every item. Leave at least one.")
    size = len(items) if max_size is None else min(max_size, len(items))
    if size < max(kept.sum(), 1):
        raise InputError(
            f"--max-size {size} leaves no room for {plural(max(kept.sum(), 1), 'item')}. Raise it."
        )
    return Shelf(np.nan_to_num(revenues), kept, ~kept & ~dropped, size - int(kept.sum()))


def best_assortment(model: Model, shelf: Shelf) -> Assortment:
    if not shelf.room or not shelf.free.any():
        return Assortment(shelf.kept, "the only one allowed")
    if not model.outside and not shelf.kept.any():
        dearest = np.where(shelf.free, shelf.revenues, -np.inf).argmax()
        return Assortment(np.arange(len(model.items)) == dearest, "the dearest item alone")
    if isinstance(model, NestedLogit):
        return best_nested(model, shelf)
    if isinstance(model, MarkovChain) and shelf.fits(offered := _by_stopping(model, shelf)):
        return Assortment(offered, "optimal stopping")
    tried = itertools.accumulate(math.comb(int(shelf.free.sum()), size) for size in range(shelf.room + 1))
    if all(count * len(model.items) <= _MOST_CELLS_TRIED for count in tried):
        return Assortment(_by_trying_all(model, shelf), "trying every assortment")
    return Assortment(_by_climbing(model, shelf), "local search", math.inf)


def _by_stopping(model: MarkovChain, shelf: Shelf) -> Bools:
    """Withdraw the items whose customers are worth more if they move on, until there is none."""
    offered, moves = shelf.kept | shelf.free, model.transitions[:, :-1]
    while True:
        worth, hidden = shelf.revenues * offered, ~offered
        system = np.eye(hidden.sum()) - moves[np.ix_(hidden, hidden)]
        worth[hidden] = np.linalg.lstsq(system, moves[hidden] @ worth)[0]
        if not (withdrawn := offered & shelf.free & (moves @ worth > worth + shelf.tie)).any():
            return offered
        offered = offered & ~withdrawn


def _best_of(model: Model, shelf: Shelf, offered: Bools) -> tuple[Bools, float]:
    """Of equals, the first."""
    earned = expected_revenue(model, shelf.revenues, offered)
    best = int((earned >= earned.max() - shelf.tie).argmax())
    return offered[best], float(earned[best])


def _flipped(offered: Bools, changes: Sequence[Sequence[int] | Ints]) -> Bools:
    result = np.tile(offered, (len(changes), 1))
    rows = np.repeat(np.arange(len(changes)), [len(items) for items in changes])
    result[rows, np.fromiter(itertools.chain.from_iterable(changes), dtype=np.int64)] ^= True
    return result


def _by_trying_all(model: Model, shelf: Shelf) -> Bools:
    free = np.flatnonzero(shelf.free).tolist()
    subsets = [items for size in range(shelf.room + 1) for items in itertools.combinations(free, size)]
    return _best_of(model, shelf, _flipped(shelf.kept, subsets))[0]


def _by_climbing(model: Model, shelf: Shelf) -> Bools:
    """From the best offer of the dearest items or the top earners, by adding, withdrawing and swapping items."""
    free = np.flatnonzero(shelf.free)
    shares = model.probabilities((shelf.kept | shelf.free)[None])[0, free]
    orders = [free[np.argsort(-shelf.revenues[free] * by, kind="stable")] for by in (1, shares)]
    starts = [order[:size] for order in orders for size in _some_sizes(min(shelf.room, len(free)))]
    offered, earned = _best_of(model, shelf, _flipped(shelf.kept, starts))
    for _ in range(max(_CLIMBING_CELLS // len(model.items) ** 2, 3)):
        gains = expected_revenue(model, shelf.revenues, _flipped(offered, list(free[:, None]))) - earned
        ranked = free[np.argsort(-gains, kind="stable")]
        adds, drops = ranked[~offered[ranked]], ranked[offered[ranked]]
        changes: list[Sequence[int] | Ints] = [
            *([add, drop] for add in adds[:_SWAPPED] for drop in drops[:_SWAPPED]),
            *(order[:size] for order in (ranked, adds, drops) for size in _some_sizes(len(order))),
            *(np.append(adds[:size], drops[:size]) for size in _some_sizes(min(len(adds), len(drops)))),
        ]
        rivals = _flipped(offered, changes)
        rival, more = _best_of(model, shelf, rivals[(rivals & shelf.free).sum(axis=1) <= shelf.room])
        if more <= earned + shelf.tie:
            break
        offered, earned = rival, more
    return offered


def _some_sizes(most: int) -> list[int]:
    return sorted(set(np.geomspace(1, max(most, 1), 50).round().astype(int).tolist()))
