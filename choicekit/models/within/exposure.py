"""`Exposure`: what each period's assortment does to each option's sales."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, log_or_zero
from choicekit.counts import with_outside
from choicekit.models.nested import nest_sums
from choicekit.models.within.panel import Panel

_MOST_DEMAND = 3.0  # times a period's choices


@dataclass(frozen=True, eq=False)
class Exposure:
    """The first two are (periods, items + 1), as are the `weights` and the `rates` that it is made from."""

    boost: Floats  # an option's sales over those under the whole range, at the same rate
    slope: Floats  # of the log of that, by its nest's lambda
    stocked: Floats  # (periods, items): the part of the period on offer, with a draw where it is not known
    # Where some of those parts are not known:
    extra_scores: Floats | None = None  # (periods, nests): see `selling_out.nest_terms`
    unseen: Floats | None = None  # (periods, items): about how much information on a log rate goes with them

    @classmethod
    def of(cls, weights: Floats, offered: Bools, labels: Ints, lambdas: Floats) -> Self:
        """For assortments that last the whole period."""
        own, boost = weights[:, :-1], with_outside(offered, True).astype(float)
        slope = np.zeros(boost.shape)
        if len(lambdas) < len(labels):
            logs = log_or_zero(divide(nest_sums(own * offered, labels), nest_sums(own, labels)))
            slope[:, :-1] = logs[:, labels]
            boost[:, :-1] *= np.exp((lambdas - 1) * logs)[:, labels]
        return cls(boost, slope, offered.astype(float))

    @classmethod
    def with_parts(cls, panel: Panel, weights: Floats, rates: Floats, labels: Ints, lambdas: Floats) -> Self:
        """For items that ran out during periods, and would sell at `rates` under the whole range.

        A period's own rate is known only roughly. Taking it as exact would overstate the demand for what sold out, so
        the result is the mean of those for a standard error above it and below.
        """
        from choicekit.models.within.selling_out import expect_nest, shelves_of  # numba is slow to load

        at_start = rates * cls.of(weights, panel.at_start, labels, lambdas).boost
        # Where everything sold out, nothing else bounds the rate.
        bound = np.minimum(divide(_MOST_DEMAND * panel.customers, at_start.sum(axis=1)), 1)[:, None]
        rates, while_there = rates * bound, (at_start * bound)[:, :-1]
        shelves = shelves_of(panel, weights[:, :-1], while_there)
        unseen = np.append(shelves.times.var(axis=1), 0)[shelves.row.T] * while_there**2
        error = np.tanh(
            1 / np.sqrt(np.maximum(panel.customers - unseen.sum(axis=1), 1 + panel.customers / 20))
        )
        error[::2] *= -1  # the draws of the times come from the second pass
        boost, slope, extra = (
            np.ones(rates.shape),
            np.zeros(rates.shape),
            np.zeros((len(lambdas), len(rates))),
        )
        for nest, lam in enumerate(lambdas):
            members = np.flatnonzero(labels == nest)
            usual, sold = np.ascontiguousarray(rates[:, members].T), shelves.sold[members]
            own, moved, mean, mean_moved = np.zeros((4, *usual.shape))
            for factor in 1 - error, 1 + error:
                expect_nest(shelves, members, lam, usual * factor, own, moved, scores := np.empty(len(rates)))
                extra[nest] += (scores + (sold * divide(moved, own)).sum(axis=0)) / 2
                mean, mean_moved = mean + factor * own / 2, mean_moved + factor * moved / 2
            boost[:, members], slope[:, members] = mean.T, divide(mean_moved, mean).T
            extra[nest] -= (sold * slope[:, members].T).sum(axis=0)
        return cls(boost, slope, shelves.drawn.T, extra.T, unseen)
