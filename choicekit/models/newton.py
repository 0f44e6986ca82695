"""Newton's method within bounds, for likelihoods that may be flat in some directions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats

_LONGEST_STEP = 4.0
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The gradient, (parameters,), and the curvature, (parameters, parameters), of a log-likelihood at a point."""

    gradient: Floats
    # Minus the Hessian, then stand-ins such as the Fisher information: the first positive definite one is used.
    curvatures: Sequence[Floats]
    # The number of choices that bear on each parameter. A curvature far below it counts as flat.
    scale: Floats


@dataclass(frozen=True, eq=False)
class NewtonResult:
    point: Floats
    value: float
    derivatives: Derivatives
    converged: bool
    iterations: int


def maximise(
    value_at: Callable[[Floats], float],
    derivatives_at: Callable[[Floats], Derivatives],
    start: Floats,
    low: Floats,
    high: Floats,
    max_iterations: int = 200,
    tolerance: float = 0.0,
) -> NewtonResult:
    """Maximise a function within the box from `low` to `high`. The vectors are (parameters,).

    Each step solves `curvature @ step = gradient`, and is halved until the value rises. The search ends when the
    gain that a full step predicts is no more than rounding error, or than `tolerance`. Along a flat direction the
    point stays where it started.
    """
    point, value = start, value_at(start)
    for iteration in range(max_iterations + 1):
        derivatives = derivatives_at(point)
        step = _step(derivatives, low - point, high - point)
        predicted_gain = float(derivatives.gradient @ step)
        rounding = 1e-15 * (abs(value) + derivatives.scale.sum())
        if predicted_gain <= max(rounding, tolerance) or iteration == max_iterations:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for length in 0.5 ** np.arange(30):
            trial = np.clip(point + length * step, low, high)
            if (trial_value := value_at(trial)) > value:
                break
        else:
            break
        point, value = trial, trial_value
    converged = bool(predicted_gain <= max(1e5 * rounding, tolerance))
    return NewtonResult(point, value, derivatives, converged, iteration)


def _step(derivatives: Derivatives, least: Floats, most: Floats) -> Floats:
    """The Newton step within the limits `least` and `most`. A coordinate that would pass one is held on it."""
    gradient = derivatives.gradient
    free = ~(((least >= 0) & (gradient <= 0)) | ((most <= 0) & (gradient >= 0)))
    step = np.zeros(len(gradient))
    curvature = np.zeros((len(gradient),) * 2)
    curvature[np.ix_(free, free)] = _positive_definite(derivatives, np.flatnonzero(free))
    while free.any():
        right_side = gradient[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], right_side)
        outside = (step < least) | (step > most)
        step = np.clip(step, least, most)
        if not outside.any():
            break
        free &= ~outside
    # Holding coordinates is a shortcut that can turn the step downhill; the gradient never does.
    uphill: Floats = np.clip(gradient / (derivatives.scale + 1e-300), least, most) * 1e-3
    return step if gradient @ step >= gradient @ uphill else uphill


def _positive_definite(derivatives: Derivatives, free: np.ndarray) -> Floats:
    """The first curvature that is positive definite over the `free` coordinates, with the least ridge that serves."""
    scale = derivatives.scale[free] + 1e-300
    for ridge in _RIDGE * 100.0 ** np.arange(12):
        for curvature in derivatives.curvatures:
            candidate: Floats = curvature[np.ix_(free, free)] + np.diag(ridge * scale)
            try:
                np.linalg.cholesky(candidate)
            except np.linalg.LinAlgError:
                continue
            return candidate
    return np.diag(scale)
