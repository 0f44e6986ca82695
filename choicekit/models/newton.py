"""Newton's method within bounds, for likelihoods that may be flat in some directions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats

_LONGEST_STEP = 4.0
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Slope:
    gradient: Floats
    # Minus the Hessian, then stand-ins such as the Fisher information: the first positive definite one is used.
    curvatures: Sequence[Floats]
    # How large each diagonal entry is when the data speak of that parameter. Far less counts as flat.
    scale: Floats


@dataclass(frozen=True, eq=False)
class Maximum:
    point: Floats
    value: float
    slope: Slope
    converged: bool
    iterations: int


def maximise(
    value_at: Callable[[Floats], float],
    slope_at: Callable[[Floats], Slope],
    start: Floats,
    low: Floats,
    high: Floats,
    max_iterations: int = 200,
) -> Maximum:
    """Climb until a full step promises no more than rounding. Flat directions stay where they start."""
    point, value = start, value_at(start)
    for iteration in range(max_iterations + 1):
        slope = slope_at(point)
        step = _step(slope, low - point, high - point)
        promise = float(slope.gradient @ step)
        rounding = 1e-15 * (abs(value) + slope.scale.sum())
        if promise <= rounding or iteration == max_iterations:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for length in 0.5 ** np.arange(30):
            trial = np.clip(point + length * step, low, high)
            if (trial_value := value_at(trial)) > value:
                break
        else:
            break
        point, value = trial, trial_value
    return Maximum(point, value, slope, bool(promise <= 1e5 * rounding), iteration)


def _step(slope: Slope, least: Floats, most: Floats) -> Floats:
    """The Newton step, with the coordinates that would leave their bounds held on them."""
    gradient = slope.gradient
    free = ~(((least >= 0) & (gradient <= 0)) | ((most <= 0) & (gradient >= 0)))
    step = np.zeros(len(gradient))
    curvature = np.zeros((len(gradient),) * 2)
    curvature[np.ix_(free, free)] = _positive_definite(slope, np.flatnonzero(free))
    while free.any():
        pull = gradient[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)
        outside = (step < least) | (step > most)
        step = np.clip(step, least, most)
        if not outside.any():
            break
        free &= ~outside
    # Holding coordinates is a shortcut that can turn the step downhill; the gradient never does.
    uphill: Floats = np.clip(gradient / (slope.scale + 1e-300), least, most) * 1e-3
    return step if gradient @ step >= gradient @ uphill else uphill


def _positive_definite(slope: Slope, free: np.ndarray) -> Floats:
    scale = slope.scale[free] + 1e-300
    for ridge in _RIDGE * 100.0 ** np.arange(12):
        for curvature in slope.curvatures:
            candidate: Floats = curvature[np.ix_(free, free)] + np.diag(ridge * scale)
            try:
                np.linalg.cholesky(candidate)
            except np.linalg.LinAlgError:
                continue
            return candidate
    return np.diag(scale)
