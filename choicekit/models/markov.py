"""The Markov chain choice model (Blanchet, Gallego and Goyal, 2016).

A customer arrives at an option, and moves on by the transition matrix P until they reach one that is on offer. With
H the hidden items, the probabilities of the options on offer are

    p(. | S) = arrivals + arrivals[H] @ inverse(I - P[H, H]) @ P[H, :]
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, row_chunks
from choicekit.counts import Counts
from choicekit.errors import plural, warn
from choicekit.limits import Limit
from choicekit.models import draws, fields
from choicekit.models.base import Document, FitReport, Model, log_likelihood, parameter_names
from choicekit.models.pooling import free_shares, pooled
from choicekit.models.quasi_newton import LbfgsResult, lbfgs, tolerance_for

MARKOV_ITEMS = Limit(500, "items in a Markov chain", "It has a parameter for each pair; use another model.")
# A customer gives up this often at each move, so that a chain with a closed loop still ends.
_GIVE_UP = 1e-13
# Fitted probabilities stay above this: no choice is impossible, and no loop is closed.
_FLOOR = 1e-9
_START_SD = 1.5  # of a refit's first log probabilities


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovChain(Model):
    arrivals: Floats  # (items + 1,)
    transitions: Floats  # (items, items + 1)

    estimated = ("arrivals", "transitions")

    @property
    def kind(self) -> str:
        return "markov"

    def probabilities(self, offered: Bools) -> Floats:
        taken = np.empty((len(offered), len(self.items) + 1))
        for rows, hidden in _batches(offered):
            system = _system(self.transitions, hidden)
            taken[rows] = self.arrivals + _visits(self.arrivals, system, hidden) @ self.transitions
        taken = np.maximum(taken, 0)
        taken[:, :-1] *= offered
        # Customers caught in a loop of hidden items take nothing or, if they must choose, anything.
        caught = 1 - taken.sum(axis=1, keepdims=True)
        caught[caught < 1e-9] = 0
        if self.outside:
            taken[:, -1:] += caught
        else:
            taken[:, :-1] += caught * divide(offered, offered.sum(axis=1, keepdims=True))
        return divide(taken, taken.sum(axis=1, keepdims=True))

    def parameters(self) -> Document:
        options = fields.options(self.items, self.outside)
        return {
            "arrivals": fields.named(options, self.arrivals[: len(options)]),
            "transitions": {
                item: fields.named(options, row[: len(options)])
                for item, row in zip(self.items, self.transitions, strict=True)
            },
        }

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        options = fields.options(items, outside)
        rows = fields.typed(document, "transitions", dict)
        chain = np.zeros((len(items) + 1, len(items) + 1))
        chain[:-1, : len(options)] = [fields.shares(rows, item, options) for item in items]
        chain[-1, : len(options)] = fields.shares(document, "arrivals", options)
        return cls(items=items, outside=outside, arrivals=chain[-1], transitions=chain[:-1])


def _batches(offered: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Group the assortments that hide equally many items, so that their linear systems are solved together.

    Yields the row numbers, (rows,), and each row's hidden items, (rows, hidden).
    """
    n_hidden = (~offered).sum(axis=1)
    for size in np.flatnonzero(np.bincount(n_hidden)).tolist():
        same = np.flatnonzero(n_hidden == size)
        for chunk in row_chunks(len(same), size**2 + offered.shape[1]):
            rows = same[chunk]
            yield rows, np.nonzero(~offered[rows])[1].reshape(len(rows), size)


def _system(transitions: Floats, hidden: Ints) -> Floats:
    """`I - P[H, H]` for each row's hidden items H, as (rows, hidden, hidden)."""
    whole = np.eye(*transitions.shape) - (1 - _GIVE_UP) * transitions
    system: Floats = whole.take(hidden[:, :, None] * whole.shape[1] + hidden[:, None, :])
    return system


def _solve(system: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.solve(system, right[:, :, None])[:, :, 0], dtype=np.float64)


def _visits(arrivals: Floats, system: Floats, hidden: Ints) -> Floats:
    """(rows, items): the expected visits of a customer to each hidden item, and 0 for the others."""
    visits = np.zeros((len(hidden), len(arrivals) - 1))
    visits[np.arange(len(hidden))[:, None], hidden] = _solve(system.transpose(0, 2, 1), arrivals[hidden])
    return visits


def _allowed(n_items: int, outside: bool) -> Bools:
    """(items + 1, items + 1): the cells of a chain that may be positive. No item moves to itself.

    A chain has a row of transitions for each item, and then the arrivals.
    """
    MARKOV_ITEMS.check(n_items, "the model")
    allowed = ~np.eye(n_items + 1, dtype=bool)
    allowed[:, -1] = outside
    allowed[0, 0] = not allowed[0].any()  # a lone item has nowhere else to point
    return allowed


def draw_markov(items: tuple[str, ...], outside: bool, rng: np.random.Generator) -> MarkovChain:
    """A random chain. The arrivals and each row of transitions are uniform numbers, scaled to sum to 1."""
    allowed = _allowed(len(items), outside)
    chain = rng.uniform(size=allowed.shape) * allowed
    chain /= chain.sum(axis=1, keepdims=True)
    return MarkovChain(items=items, outside=outside, arrivals=chain[-1], transitions=chain[:-1])


def _chain(roots: Floats, allowed: Bools) -> tuple[Floats, Floats]:
    """The chain whose rows are proportional to the squares of `roots`, and the row totals that it was scaled by."""
    squares = roots**2 + _FLOOR * allowed
    totals = squares.sum(axis=1, keepdims=True)
    return squares / totals, totals


def objective(
    batches: list[tuple[Ints, Floats]], allowed: Bools, roots: Floats
) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient and a guess at its curvature, by the square roots of the chain's cells.

    On square roots, a probability of 0 is an ordinary maximum and needs no bound. `roots` and the gradient are
    shaped like `allowed`, and the curvature has one value a row. It is the curvature that the EM algorithm implies,
    so the first step is about a step of EM. Each batch holds the hidden items and the choices of some assortments.
    """
    chain, totals = _chain(roots, allowed)
    transitions, arrivals = chain[:-1], chain[-1]
    value, slopes = 0.0, np.zeros(chain.shape)
    for hidden, chosen in batches:
        system = _system(transitions, hidden)
        visits = _visits(arrivals, system, hidden)
        reached = arrivals + visits @ transitions
        value += log_likelihood(chosen, reached)
        # What one more customer at each option would add to the likelihood.
        by_shares = divide(chosen, reached)
        cells = np.arange(len(hidden))[:, None], hidden
        by_shares[cells] = _solve(system, (by_shares @ transitions.T)[cells])
        slopes[:-1] += visits.T @ by_shares
        slopes[-1] += by_shares.sum(axis=0)
    moves = (chain * slopes).sum(axis=1, keepdims=True)
    return value, 2 * roots * (slopes - moves) / totals, 4 * (moves + 1e-4 * moves[-1] / len(moves)) / totals


def _maximise_from(
    offered: Bools, chosen: Floats, start: Floats, tolerance: float, max_iterations: int
) -> LbfgsResult:
    batches = [(hidden, chosen[rows]) for rows, hidden in _batches(offered)]
    roots = np.sqrt(start / start.sum(axis=1, keepdims=True))
    return lbfgs(partial(objective, batches, start > 0), roots, tolerance, max_iterations)


def refit_markov(model: Model, counts: Counts, rng: np.random.Generator) -> MarkovChain:
    """One draw: a fit to resampled counts. It starts from a random chain, so that undetermined parameters vary."""
    allowed = _allowed(len(model.items), model.outside)
    start = rng.lognormal(sigma=_START_SD, size=allowed.shape) * allowed
    optimum = _maximise_from(*pooled(counts), start, draws.TOLERANCE, draws.MOST_STEPS)
    chain, _ = _chain(optimum.point, allowed)
    return MarkovChain(items=model.items, outside=model.outside, arrivals=chain[-1], transitions=chain[:-1])


def fit_markov(counts: Counts, max_iterations: int = 5000) -> MarkovChain:
    """Fit by maximum likelihood, starting from the uniform chain.

    The row of an item that is never hidden stays uniform. A chain often has more parameters than the log has free
    shares, and then this warns that the maximum is not unique.
    """
    offered, chosen = pooled(counts)
    allowed = _allowed(len(counts.items), counts.outside)
    optimum = _maximise_from(offered, chosen, allowed.astype(float), tolerance_for(chosen), max_iterations)
    chain, _ = _chain(optimum.point, allowed)
    never_hidden = offered.all(axis=0)
    n_free = int((allowed.sum(axis=1) - 1)[np.append(~never_hidden, True)].sum())
    n_shares = free_shares(offered, counts.outside)
    if n_free > n_shares:
        warn(
            f"the Markov chain has {n_free:,} parameters and these assortments only {plural(n_shares, 'free share')}, "
            "so other chains fit as well and predict other assortments differently"
        )
    report = FitReport(
        log_likelihood=optimum.value,
        choices=float(chosen.sum()),
        n_parameters=min(n_free, n_shares),
        converged=optimum.converged,
        iterations=optimum.iterations,
        at_bound=parameter_names("arrival", counts.items, offered.any(axis=0) & (chain[-1, :-1] < 1e-7)),
        undetermined=parameter_names("arrival", counts.items, ~offered.any(axis=0))
        + parameter_names("transitions", counts.items, never_hidden),
    )
    return MarkovChain(
        items=counts.items, outside=counts.outside, arrivals=chain[-1], transitions=chain[:-1], fit=report
    )
