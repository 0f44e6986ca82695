"""The likelihood of any family over all the cases, block by block, and its maximum."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from choicekit.arrays import Floats
from choicekit.cases import Cases
from choicekit.models.attributes.logit import AttributeModel, Block
from choicekit.models.attributes.specify import Specified
from choicekit.models.newton import Derivatives, maximise

Family = TypeVar("Family", bound=AttributeModel)
Part = TypeVar("Part")

_MOST_CELLS_KEPT = 25_000_000  # the matrices of a larger log are made again at each step


@dataclass(frozen=True, eq=False)
class Maximum(Generic[Family]):
    model: Family
    value: float  # with the penalty
    converged: bool
    iterations: int


@dataclass(eq=False)
class Likelihood:
    """The blocks do not depend on the number of threads, and so neither does the result."""

    cases: Cases
    specified: Specified
    threads: int = 1
    block_rows: int | None = None
    _parts: list[Cases | Block] = field(init=False)

    def __post_init__(self) -> None:
        utility = self.specified.utility
        parts = self.cases.blocks(self.block_rows or utility.block_rows(self.cases), whole_users=True)
        is_small = len(self.cases.option) * (utility.width(self.cases) + 8) <= _MOST_CELLS_KEPT
        self._parts = [self._block(part) if is_small else part for part in parts]
        self.choices = float(self.cases.weighted.sum())

    def _block(self, part: Cases | Block) -> Block:
        if isinstance(part, Block):
            return part
        cases = part.take(slice(0, len(part)))  # what this copy caches goes with it
        return Block(cases, self.specified.utility.matrix(cases))

    def each(self, work: Callable[[Block], Part]) -> Iterator[Part]:
        """The result for each block, in order."""
        if self.threads == 1 or len(self._parts) == 1:
            yield from (work(self._block(part)) for part in self._parts)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            for first in range(0, len(self._parts), step := 8 * self.threads):
                yield from pool.map(lambda part: work(self._block(part)), self._parts[first : first + step])

    def penalty(self, model: AttributeModel) -> Floats:
        """(parameters,): the precision of each one's prior."""
        each = np.resize(self.specified.penalty, model.coefficients.size)
        return np.pad(each, (0, len(model.point) - len(each)))

    def basis(self, model: AttributeModel) -> Floats:
        return model.basis(self.specified.spread + np.diag(self.specified.penalty) / self.choices)

    def value(self, model: AttributeModel) -> float:
        return sum(self.each(model.log_likelihood))

    def derivatives(self, model: AttributeModel) -> tuple[Floats, Floats]:
        """The gradient in the model's point, and minus the Hessian."""

        def of_block(block: Block) -> Floats:
            slopes = model.slopes(block)
            return np.vstack([(slopes.count * slopes.weight) @ slopes.scores, slopes.curvature])

        total = sum(self.each(of_block), np.zeros(1))
        return total[0], total[1:]

    def maximum(self, start: Family, tolerance: float = 1e-9, steps: int = 200) -> Maximum[Family]:
        """Newton's method in the family's `basis`, until a step would gain less than `tolerance`."""
        basis, penalty, (low, high) = self.basis(start), self.penalty(start), start.bounds()
        origin = np.where(np.isinf(low), start.point, 0)

        def value_at(place: Floats) -> float:
            point = origin + basis @ place
            value = self.value(start.at(point)) - penalty @ point**2 / 2
            return float(value) if np.isfinite(value) else -np.inf

        def derivatives_at(place: Floats) -> Derivatives:
            gradient, curvature = self.derivatives(start.at(point := origin + basis @ place))
            curvature = basis.T @ (curvature + np.diag(penalty)) @ basis
            return Derivatives(
                basis.T @ (gradient - penalty * point), _uphill(curvature), np.full(len(point), self.choices)
            )

        first, least, most = (
            own / basis.diagonal() for own in (np.clip(start.point, low, high) - origin, low, high)
        )
        found = maximise(
            value_at, derivatives_at, first, least, most, steps, tolerance * min(self.choices, 1)
        )
        point = np.clip(origin + basis @ found.point, low, high)
        return Maximum(start.at(point), found.value, found.converged, found.iterations)


def _uphill(curvature: Floats) -> list[Floats]:
    """The curvature; and where the likelihood is not concave, the same with the sizes of its eigenvalues."""
    try:
        np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        strengths, directions = np.linalg.eigh(curvature)
        return [curvature, (directions * np.abs(strengths)) @ directions.T]
    return [curvature]
