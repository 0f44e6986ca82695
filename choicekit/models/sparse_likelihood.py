"""The likelihood of logit over a list of cells, and its maximum. Time and memory follow the cells."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from choicekit.arrays import Floats, divide
from choicekit.models.base import log_likelihood
from choicekit.models.cells import Cells

_LONGEST_STEP, _MOST_STEPS = 4.0, 100
_MOST_ROUNDS = 3000  # of conjugate gradients; items that meet at random need about 20


class Information:
    """The Fisher information of the log weights, `diag(expected) - P' P` and a ridge, which is never written out."""

    def __init__(self, cells: Cells, shares: Floats, ridge: Floats | float = 0.0) -> None:
        customers = cells.by_arm(cells.chosen)[cells.arm]
        self.expected = customers * shares  # (cells,)
        self._root = csr_array((np.sqrt(customers) * shares, (cells.arm, cells.option)), cells.shape)
        # Only ratios of weights are determined. The small excess keeps rounding error from moving them all.
        self._totals = cells.by_option(self.expected) * (1 + 1e-12) + ridge
        self.diagonal = cells.by_option(self.expected * (1 - shares)) + ridge

    def solve(self, right: Floats, tolerance: float) -> tuple[Floats, bool]:
        """Solve for each column of (options, columns) by conjugate gradients, and say whether all came within reach."""

        def dot(first: Floats, second: Floats) -> Floats:
            products: Floats = np.einsum("ij,ij->j", first, second)
            return products

        scale = divide(1.0, self.diagonal)[:, None]
        solution, residual, direction = np.zeros(right.shape), right.copy(), scale * right
        size = dot(residual, direction)
        enough = tolerance**2 * size
        for _ in range(_MOST_ROUNDS):
            if not (open_ := size > enough).any():
                return solution, True
            change = self._totals[:, None] * direction - self._root.T @ (self._root @ direction)
            length = divide(size * open_, dot(direction, change))
            solution += length * direction
            residual -= length * change
            size, previous = dot(residual, scaled := scale * residual), size
            direction = scaled + divide(size * open_, previous) * direction
        return solution, False


@dataclass(frozen=True, eq=False)
class Maximum:
    point: Floats  # (options,): log weights
    converged: bool
    iterations: int


def maximise(cells: Cells, offsets: Floats | float = 0.0, ridge: Floats | float = 0.0) -> Maximum:
    """Newton's method for the log weights, to which each cell adds its offset. `ridge` pulls them towards 0."""

    def at(point: Floats) -> tuple[Floats, float]:
        shares = cells.shares(np.exp(np.clip(point[cells.option] + offsets, -300, 300)))
        return shares, log_likelihood(cells.chosen, shares) - float((ridge * point) @ point) / 2

    point = np.zeros(cells.shape[1])
    shares, value = at(point)
    for iteration in range(_MOST_STEPS + 1):
        information = Information(cells, shares, ridge)
        gradient = cells.by_option(cells.chosen - information.expected) - ridge * point
        rounding = 1e-15 * (abs(value) + cells.chosen.sum())
        if gradient @ divide(gradient, information.diagonal) <= 1e-6 * rounding:
            return Maximum(point, True, iteration)
        step = information.solve(gradient[:, None], 1e-3)[0][:, 0]
        if (gain := gradient @ step) <= rounding or iteration == _MOST_STEPS:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for length in 0.5 ** np.arange(30):
            trial_shares, trial_value = at(point + length * step)
            if trial_value > value:
                break
        else:
            break
        point, shares, value = point + length * step, trial_shares, trial_value
    return Maximum(point, bool(gain <= 1e5 * rounding), iteration)
