"""Limited-memory BFGS with a diagonal preconditioner, for the families that Newton's method does not suit.

scipy's L-BFGS-B is not used. It cannot take a preconditioner that changes from step to step, so the Markov fit
needs two to three times the evaluations, and importing it takes longer than a small fit does.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats

# Parameters to the log-likelihood, its gradient, and a positive guess at minus the Hessian's diagonal.
Objective = Callable[[Floats], tuple[float, Floats, Floats]]

_MEMORY = 12
_PATIENCE = 10
_MAX_STEP = 2.0


@dataclass(frozen=True, eq=False)
class LbfgsResult:
    point: Floats
    value: float
    converged: bool
    iterations: int


def lbfgs(
    objective: Objective, start: Floats, tolerance: float = 1e-3, max_iterations: int = 5000
) -> LbfgsResult:
    """Maximise `objective` from `start`, which may have any shape (Nocedal and Wright, 2006, Section 7.2).

    The search has converged when ten steps in a row gain less than `tolerance` together, or when no step gains.
    """
    point = start
    value, gradient, curvature = objective(point)
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    recent = deque([value], maxlen=_PATIENCE + 1)
    for iteration in range(1, max_iterations + 1):
        direction = _direction(gradient, curvature, history)
        found = _line_search(objective, point, value, direction, float(np.vdot(gradient, direction)))
        if found is None:
            if not history:
                return LbfgsResult(point, value, bool(np.isfinite(value)), iteration)
            history.clear()
            continue
        step, (value, new_gradient, curvature) = found
        change = gradient - new_gradient
        if (inner := float(np.vdot(step, change))) > 1e-14:
            history.append((step, change, inner))
        point, gradient = point + step, new_gradient
        recent.append(value)
        if len(recent) > _PATIENCE and value - recent[0] < tolerance:
            return LbfgsResult(point, value, True, iteration)
    return LbfgsResult(point, value, False, max_iterations)


def _direction(gradient: Floats, curvature: Floats, history: deque[tuple[Floats, Floats, float]]) -> Floats:
    """The inverse Hessian's estimate times the gradient, by the two-loop recursion from `diag(1 / curvature)`.

    `history` holds each recent step, the fall of the gradient over it, and their inner product.
    """
    direction = gradient.copy()
    alphas = []
    for step, change, inner in reversed(history):
        alphas.append(np.vdot(step, direction) / inner)
        direction -= alphas[-1] * change
    direction /= curvature
    if history:
        _, change, inner = history[-1]
        direction *= inner / np.vdot(change, change / curvature)
    for (step, change, inner), alpha in zip(history, reversed(alphas), strict=True):
        direction += (alpha - np.vdot(change, direction) / inner) * step
    return direction


def _line_search(
    objective: Objective, point: Floats, value: float, direction: Floats, slope: float
) -> tuple[Floats, tuple[float, Floats, Floats]] | None:
    """Backtrack until Armijo's condition holds. Returns the step and the objective there, or None if none gains."""
    if not slope > 1e-15 * abs(value):
        return None
    length = min(1.0, _MAX_STEP / np.abs(direction).max())
    for _ in range(25):
        result = objective(point + length * direction)
        if result[0] > value + 1e-4 * length * slope:
            return length * direction, result
        length /= 3
    return None


def tolerance_for(chosen: Floats) -> float:
    """A gain in log-likelihood too small to matter. Counts that are really shares need a finer one than a log does."""
    return min(1e-3, 1e-6 * float(chosen.sum()))
