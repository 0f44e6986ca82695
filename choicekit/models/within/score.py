"""Score a model of any family on the periods of a panel."""

import math

import numpy as np

from choicekit.arrays import Floats, divide, row_chunks
from choicekit.counts import with_outside
from choicekit.models.base import Model, log_likelihood
from choicekit.models.stratified import Stratified, tilted_probabilities, unstratified
from choicekit.models.within.fit import WithinFit
from choicekit.models.within.panel import Panel, sums_by
from choicekit.names import positions

_DRAWS_A_STRIDE = 4


def held_out_within(model: Model, own: WithinFit) -> tuple[float, float]:
    """The soft RMSE over the periods, and the log-likelihood. `own` is a fit to them, to say when items ran out.

    A period has the model's popularity for its store, day or segment, if the model knows that one.
    """
    panel, spells = own.estimate.panel, own.spells
    columns = positions(panel.items, model.items, source="the log", owner="the model")
    popularity, outside = _popularity(model, panel), model.outside and panel.logs_outside
    # An item that is new to a store is taken to be as popular as it is elsewhere.
    popularity[:, columns] += (popularity[:, columns] == 0) & panel.at_start
    shared = unstratified(model)
    members = shared.draws[::_DRAWS_A_STRIDE] if shared.averaged else [shared]
    shares = np.empty((len(spells.period), len(columns) + 1))
    for rows in row_chunks(len(shares), 8 * len(model.items)):
        offered = np.zeros((rows.stop - rows.start, len(model.items)), dtype=bool)
        offered[:, columns] = spells.offered[rows]
        empty = ~offered.any(axis=1, keepdims=True)
        tilted = np.mean(
            [tilted_probabilities(one, popularity[spells.period[rows]], offered | empty) for one in members],
            axis=0,
        )
        shares[rows] = np.where(empty, np.arange(len(columns) + 1) == len(columns), tilted[:, [*columns, -1]])
    options = with_outside(panel.at_start, outside)
    predicted, chosen = (
        sums_by(spells.period, shares * own.visitors_by_spell[:, None]) * options,
        panel.chosen * options,
    )
    seen = chosen.any(axis=1)
    predicted, observed = (
        divide(table[seen], table[seen].sum(axis=1, keepdims=True)) for table in (predicted, chosen)
    )
    squares = ((predicted - observed) ** 2).sum()
    return math.sqrt(divide(squares, options[seen].sum(), math.nan)), log_likelihood(chosen[seen], predicted)


def _popularity(model: Model, panel: Panel) -> Floats:
    """(periods, the model's items)."""
    popularity = np.ones((len(panel.chosen), len(model.items)))
    for strata in model.strata if isinstance(model, Stratified) else ():
        if (factor := panel.within.get(strata.column)) is not None:
            rows = dict(zip(strata.levels, strata.popularity, strict=True))
            popularity *= np.array([rows.get(level, np.ones(len(model.items))) for level in factor.levels])[
                factor.of
            ]
    return popularity
