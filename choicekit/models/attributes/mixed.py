"""Mixed logit: some coefficients vary between customers, independently, and a user keeps one draw of them.

A normal coefficient is `coefficient + deviation * z`, and a log-normal one `coefficient * exp(deviation * z)`. So the
stated coefficient is the median, and a log-normal one has the same sign for everyone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.attributes.halton import halton_normals
from choicekit.models.attributes.logit import AttributeModel, Block, Slopes, whitening
from choicekit.models.attributes.matrices import as_dense, gram
from choicekit.models.attributes.mixed_arrays import Rows, Tastes, simulate
from choicekit.models.attributes.terms import Utility
from choicekit.models.attributes.units import units_of
from choicekit.models.base import Document

DEFAULT_DRAWS = 600
_TASTES, _ROUGH_TASTES = 1000, 64  # that stand for all customers in an answer
_MOST_NORMALS = 2**23  # beyond these, units reuse the draws of earlier ones
_MOST_LOG_DEVIATION = 5.0
_DISTRIBUTIONS = ("normal", "log-normal")


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedAttributes(AttributeModel):
    """A point has the coefficients, with the log of the size of each log-normal one, and then the deviations."""

    random: Ints  # the terms whose coefficients vary
    log_normal: Bools  # (random,)
    deviations: Floats  # (random,)
    panel: bool  # whether the log had users
    unit_draws: int = DEFAULT_DRAWS  # for each unit of the likelihood
    n_units: int = 1
    n_tastes: int = _TASTES

    estimated = ("coefficients", "deviations")

    @property
    def kind(self) -> str:
        return "mixed"

    def names_of(self, estimate: str) -> Sequence[str]:
        names = self.utility.names
        return [names[term] for term in self.random] if estimate == "deviations" else names

    def _own_fields(self) -> Document:
        each = zip(
            self.names_of("deviations"), self.log_normal.tolist(), self.deviations.tolist(), strict=True
        )
        random = {
            name: {"distribution": _DISTRIBUTIONS[is_log], "deviation": own} for name, is_log, own in each
        }
        return super()._own_fields() | {"random": random, "panel": self.panel, "unit_draws": self.unit_draws}

    @classmethod
    def _read(cls, utility: Utility, document: Document) -> dict[str, Any]:
        listed = fields.typed(document, "random", dict)
        entries = {name: fields.typed(listed, name, dict) for name in listed}
        for name, entry in entries.items():
            if name not in utility.names or entry.get("distribution") not in _DISTRIBUTIONS:
                raise InputError(f"the random coefficient {name!r} must be a term, and normal or log-normal")
        document = {"panel": False, "unit_draws": DEFAULT_DRAWS} | document
        return super()._read(utility, document) | {
            "random": np.array([utility.names.index(name) for name in entries], dtype=np.int64),
            "log_normal": np.array(
                [entry["distribution"] != "normal" for entry in entries.values()], dtype=bool
            ),
            "deviations": np.array(
                [
                    fields.number(own.get("deviation"), f"deviation of {name!r}", 0)
                    for name, own in entries.items()
                ]
            ),
            "panel": fields.typed(document, "panel", bool),
            "unit_draws": fields.typed(document, "unit_draws", int),
        }

    def varied(self, normals: Floats) -> Floats:
        """(terms, customers): the coefficients of customers with these (random, customers) standard normals."""
        tastes, steps = (
            np.repeat(self.coefficients[:, None], normals.shape[1], axis=1),
            self.deviations[:, None] * normals,
        )
        is_log = self.log_normal[:, None]
        tastes[self.random] = tastes[self.random] * np.exp(np.minimum(steps * is_log, 100)) + steps * ~is_log
        return tastes

    def tastes(self) -> tuple[Floats, Floats]:
        half = halton_normals(1, len(self.random), self.n_tastes // 2)[0]
        half = half / np.sqrt((half**2).mean(axis=1, keepdims=True))
        return self.varied(np.hstack([half, -half])), np.full(self.n_tastes, 1 / self.n_tastes)

    def random_tastes(self, count: int, rng: np.random.Generator) -> Floats:
        return self.varied(rng.standard_normal((len(self.random), count)))

    def rough(self) -> Self:
        return replace(self, n_tastes=_ROUGH_TASTES)

    @property
    def point(self) -> Floats:
        point, logged = np.concatenate([self.coefficients, self.deviations]), self.random[self.log_normal]
        point[logged] = np.log(np.abs(point[logged]))
        return point

    def at(self, point: Floats) -> Self:
        coefficients, logged = point[: len(self.coefficients)].copy(), self.random[self.log_normal]
        coefficients[logged] = np.copysign(
            np.exp(np.clip(point[logged], -200, 200)), self.coefficients[logged]
        )
        return replace(self, coefficients=coefficients, deviations=point[len(coefficients) :], fit=None)

    def bounds(self) -> tuple[Floats, Floats]:
        low, high = super().bounds()
        low[len(self.coefficients) :] = 0
        high[len(self.coefficients) :][self.log_normal] = _MOST_LOG_DEVIATION
        return low, high

    def basis(self, spread: Floats) -> Floats:
        basis = np.diag(
            np.r_[np.ones(len(spread)), np.where(self.log_normal, 1, spread.diagonal()[self.random] ** -0.5)]
        )
        linear = np.ix_(*[np.setdiff1d(np.arange(len(spread)), self.random[self.log_normal])] * 2)
        basis[linear] = whitening(spread[linear])
        return basis

    def normals(self) -> Floats:
        """(blocks, random, draws): unit u has the block `u % blocks`."""
        blocks = min(self.n_units, max(_MOST_NORMALS // (len(self.random) * self.unit_draws), 1))
        return halton_normals(blocks, len(self.random), self.unit_draws)

    def _simulated(self, block: Block, with_slopes: bool) -> Slopes:
        cases, units = block.cases, units_of(block, self.panel)
        assert cases.user is not None
        if "differences" not in block.extras:  # from each case's last row, which then needs no work
            matrix = as_dense(block.matrix)
            block.extras["differences"] = matrix - matrix[cases.starts[1:] - 1][cases.case]
        mass = units.count * units.weight
        normals, is_log = self.normals(), self.log_normal.astype(np.int64)
        tastes = Tastes(self.coefficients, self.random, is_log, self.deviations, normals)
        own, chosen = (
            cases.user[units.case] % len(normals),
            cases.chosen if self.panel else np.sign(cases.chosen),
        )
        rows = Rows(
            block.extras["differences"], chosen, cases.starts, np.r_[units.case, len(cases)], mass, own
        )
        logs, scores, curvature = simulate(tastes, rows, with_slopes)
        curvature = curvature + gram(scores, mass) if with_slopes else curvature
        return Slopes(float(logs @ mass), curvature, scores, units.case, units.count, units.weight)

    def log_likelihood(self, block: Block) -> float:
        return self._simulated(block, False).value

    def slopes(self, block: Block) -> Slopes:
        return self._simulated(block, True)
