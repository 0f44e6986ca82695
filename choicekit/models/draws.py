"""Draws of a fit's parameters, which express its uncertainty, and the 95% intervals that follow from them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from choicekit.arrays import Floats, divide, matrix_root
from choicekit.models import fields

DRAWS = 128
# A refit need only come well within its own sampling error, which is a unit of log-likelihood or more.
TOLERANCE, MOST_STEPS = 0.05, 400

Z_95 = 1.959964
_SKEWED = 1.5
_WIDEST = 1e100
UNKNOWN_SD = 2.0  # of a log weight or a utility that the data leave open


def stated_errors(standard_errors: dict[str, Any], estimate: str, names: Sequence[str]) -> Floats:
    """The standard errors that a fit states for the field `estimate`, as an array in the order of `names`.

    An unknown error is NaN. What is not a parameter, such as the lambda of a nest of one item, has 0.
    """
    stated = fields.typed({estimate: {}} | standard_errors, estimate, dict)
    values = {name: stated.get(name, 0) for name in names}
    return np.array(
        [
            math.nan if value is None else fields.number(value, f"the model's standard error of {name!r}", 0)
            for name, value in values.items()
        ]
    )


def normal_draws(
    values: Mapping[str, Floats],
    errors: Mapping[str, Floats],
    covariance: Floats | None,
    count: int,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Draw parameters from the normal approximation of a fit.

    `values` and `errors` map each field to a vector, and `covariance` runs over all those vectors end to end.
    Without it, the parameters are drawn independently from their errors. The result maps each field to
    (count, its length).

    Weights are drawn on the log scale, and lambdas are clipped to [0, 1]. An undetermined lambda is uniform, and
    any other undetermined parameter gets a wide normal.
    """
    with np.errstate(over="ignore"):
        spreads = [divide(errors[n], values[n]) if n == "weights" else errors[n] for n in values]
    spread = np.minimum(np.concatenate(spreads), _WIDEST)
    if covariance is None or len(covariance) != len(spread):
        steps = matched_normals(count, len(spread), rng) * spread
    else:
        moving = np.flatnonzero(covariance.diagonal() > 0)
        root = matrix_root(covariance[np.ix_(moving, moving)])
        steps = np.tile(0 * covariance.diagonal(), (count, 1))
        steps[:, moving] = matched_normals(count, len(moving), rng) @ root
    parts = np.split(steps, np.cumsum([len(own) for own in values.values()])[:-1], axis=1)
    return {name: _moved(name, values[name], step, rng) for name, step in zip(values, parts, strict=True)}


def matched_normals(count: int, size: int, rng: np.random.Generator) -> Floats:
    """(count, size) standard normals. If `count > size`, their sample mean is exactly 0 and their covariance 1."""
    normals = rng.standard_normal((count, size))
    if 0 < size < count:
        left, _, right = np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)
        normals = left @ right * math.sqrt(count)
    return normals


def _moved(name: str, values: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
    unknown = np.isnan(steps)
    if name == "lambdas":
        return np.where(unknown, rng.random(steps.shape), np.clip(values + steps, 0, 1))
    steps = np.where(unknown, rng.normal(0, UNKNOWN_SD, steps.shape), steps)
    return (
        np.minimum(values, _WIDEST**2) * np.exp(np.clip(steps, -20, 20))
        if name == "weights"
        else values + steps
    )


def standard_error(estimate: Floats, drawn: Floats) -> Floats:
    """`sqrt(mean((drawn - estimate) ** 2))` over the first axis of `drawn`. It is NaN if there are no draws."""
    return np.sqrt(divide(((drawn - estimate) ** 2).sum(axis=0), len(drawn), np.nan))


def margin(estimate: Floats, drawn: Floats) -> Floats:
    """Half the width of a 95% interval: `1.96 * (1 + 1.25 / draws) * standard_error`.

    The middle factor approximates Student's t, which matters for the families that have few draws.
    """
    return Z_95 * (1 + 1.25 / max(len(drawn), 1)) * standard_error(estimate, drawn)


def interval(estimate: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    """The ends of the 95% interval of shares: the estimate plus and minus its `margin`, within [0, 1].

    `estimate` has any shape, and `drawn` has a leading axis of draws as well. Where the margin is over 1.5 times
    the share, the draws have a long upper tail, and the upper end is their 97.5% quantile instead.
    """
    half = margin(estimate, drawn)
    low, high = estimate - half, estimate + half
    if (skewed := half > _SKEWED * estimate).any():
        high[skewed] = np.quantile(drawn[:, skewed], 0.975, axis=0)
    return np.minimum(np.maximum(low, 0), estimate), np.maximum(np.minimum(high, 1), estimate)
