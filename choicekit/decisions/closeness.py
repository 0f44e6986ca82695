"""Which pairs of items are closer substitutes than their sales alone would make them, with or without nests."""

import numpy as np

from choicekit.arrays import Floats, divide
from choicekit.decisions.substitutes import diversion_ratios
from choicekit.models.base import Model, full_shares
from choicekit.nests.constraints import Constraints

# The log odds that a lift is over 1 are linear in its z score. These were fitted on three Glasgow wards.
_SLOPE, _SHIFT = 2.65, -0.34
_UNSEEN_SD = 0.4  # of a log lift, beyond the spread of the draws
_LEAST_LIFT = 1e-6


def lifts(model: Model) -> Floats:
    """(items, items): how many times more customers a pair exchanges than it would under logit, which gives 1.

        lift(i to j) = (j's part of i's customers who still buy when i is removed) / (sales_j / (all sales - sales_i))

    A pair's lift is the geometric mean of both directions. The diagonal is 0.
    """
    each = np.eye(len(model.items), dtype=bool)
    sales = full_shares(model)[:-1]
    moved = np.maximum(np.nan_to_num(diversion_ratios(model, each)[:, :-1]), 0)
    one_way = divide(moved * (sales.sum() - sales)[:, None], moved.sum(axis=1, keepdims=True) * sales)
    both_ways: Floats = np.sqrt(one_way * one_way.T)
    return both_ways


def closeness(model: Model, constraints: Constraints | None = None) -> Floats:
    """(items, items): the chance that a pair's lift is over 1.

    It is a logistic curve in the log lift over its standard error, which comes from the model's draws. A pair that
    the `constraints` put together gets 1, and one that they set apart gets 0.
    """
    total, squares = np.zeros((2, len(model.items), len(model.items)))
    for draw in model.draws:
        log_lifts = np.log(lifts(draw) + _LEAST_LIFT)
        total += log_lifts / len(model.draws)
        squares += log_lifts**2 / len(model.draws)
    z = np.log(lifts(model) + _LEAST_LIFT) / np.sqrt(squares - total**2 + _UNSEEN_SD**2)
    chance: Floats = 1 / (1 + np.exp(-_SHIFT - _SLOPE * z))
    np.fill_diagonal(chance, 1.0)
    if constraints is not None:
        chance[constraints.unit[:, None] == constraints.unit] = 1.0
        first, second = constraints.cannot_link.T
        chance[first, second] = chance[second, first] = 0.0
    return chance
