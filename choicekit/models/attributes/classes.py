"""Latent-class logit with attributes: each class has its own coefficients, and a user stays in one class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from choicekit.arrays import Floats
from choicekit.models import fields
from choicekit.models.attributes.logit import AttributeModel, Block, Slopes, whitening
from choicekit.models.attributes.matrices import as_dense, centred, gram, softmax, weighted_sums
from choicekit.models.attributes.terms import Utility
from choicekit.models.attributes.units import units_of
from choicekit.models.base import Document
from choicekit.names import numbered


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassAttributes(AttributeModel):
    """`coefficients` is (classes, terms). A point ends in the log odds of each later class against the first."""

    shares: Floats  # (classes,)
    panel: bool  # whether the log had users

    estimated = ("coefficients", "shares")

    @property
    def kind(self) -> str:
        return "latent-class"

    @property
    def class_names(self) -> tuple[str, ...]:
        return numbered("class", len(self.shares))

    def names_of(self, estimate: str) -> Sequence[str]:
        if estimate == "shares":
            return self.class_names
        return [f"{own}:{name}" for own in self.class_names for name in self.utility.names]

    def _own_fields(self) -> Document:
        names, classes = (
            self.utility.names,
            zip(self.class_names, self.shares.tolist(), self.coefficients, strict=True),
        )
        return {
            "coefficients": fields.named(names, self.shares @ self.coefficients),
            "classes": {
                name: {"share": share, "coefficients": fields.named(names, own)}
                for name, share, own in classes
            },
            "panel": self.panel,
        }

    @classmethod
    def _read(cls, utility: Utility, document: Document) -> dict[str, Any]:
        classes = fields.typed(document, "classes", dict)
        entries = {name: fields.typed(classes, name, dict) for name in classes}
        shares = np.array(
            [fields.number(own.get("share"), f"share of {name!r}", 0, 1) for name, own in entries.items()]
        )
        return {
            "shares": fields.whole(shares, "the class shares"),
            "coefficients": np.array(
                [fields.by_name(own, "coefficients", utility.names) for own in entries.values()]
            ),
            "panel": fields.typed({"panel": False} | document, "panel", bool),
        }

    def tastes(self) -> tuple[Floats, Floats]:
        return self.coefficients.T, self.shares / self.shares.sum()

    def largest_first(self) -> Self:
        order = np.argsort(-self.shares, kind="stable")
        return replace(self, shares=self.shares[order], coefficients=self.coefficients[order])

    @property
    def point(self) -> Floats:
        logs = np.log(np.maximum(self.shares, 1e-300))
        return np.concatenate([self.coefficients.ravel(), logs[1:] - logs[0]])

    def at(self, point: Floats) -> Self:
        logs = np.r_[0, point[self.coefficients.size :]]
        shares = np.exp(logs - logs.max())
        coefficients = point[: self.coefficients.size].reshape(self.coefficients.shape)
        return replace(self, coefficients=coefficients, shares=shares / shares.sum(), fit=None)

    def basis(self, spread: Floats) -> Floats:
        basis, size = np.eye(len(self.point)), self.coefficients.size
        basis[:size, :size] = np.kron(np.eye(len(self.shares)), whitening(spread))
        return basis

    def _posterior(self, block: Block) -> tuple[Floats, Floats, float]:
        """Each row's probability, (rows, classes); each unit's chance of each class; and the log-likelihood."""
        cases, units, utilities = block.cases, units_of(block, self.panel), block.matrix @ self.coefficients.T
        chances, totals = softmax(utilities, cases.starts)
        logs = weighted_sums(
            utilities[units.rows] - totals[cases.case[units.rows]], units.times, units.starts
        )
        logs += np.log(np.maximum(self.shares, 1e-300))
        posterior, by_unit = softmax(logs.T, np.array([0, len(self.shares)]))
        return chances, posterior.T, float(by_unit[0] @ (units.count * units.weight))

    def log_likelihood(self, block: Block) -> float:
        return self._posterior(block)[2]

    def slopes(self, block: Block) -> Slopes:
        """The curvature is that with the classes known, less the variance of the score over them (Louis, 1982)."""
        cases, units, (n_classes, n_terms) = block.cases, units_of(block, self.panel), self.coefficients.shape
        (chances, posterior, value), mass = self._posterior(block), units.count * units.weight
        by_odds, odds = (
            (np.eye(n_classes) - self.shares)[:, 1:],
            np.arange(self.coefficients.size, len(self.point)),
        )
        scores, curvature = np.zeros((len(mass), len(self.point))), np.zeros((len(self.point),) * 2)
        for own, members in enumerate(posterior.T):
            terms = np.arange(own * n_terms, (own + 1) * n_terms)
            gaps = centred(block.matrix, chances[:, own], cases.starts)[0]
            known = np.hstack(
                [
                    as_dense(weighted_sums(gaps[units.rows], units.times, units.starts)),
                    np.tile(by_odds[own], (len(mass), 1)),
                ]
            )
            moved = np.r_[terms, odds]
            scores[:, moved] += known * members[:, None]
            curvature[np.ix_(moved, moved)] -= gram(known, mass * members)
            choices = np.repeat(mass * members, np.diff(units.starts)) * units.times
            by_case = np.bincount(cases.case[units.rows], choices, len(cases))
            curvature[np.ix_(terms, terms)] += gram(gaps, by_case[cases.case] * chances[:, own])
        curvature[np.ix_(odds, odds)] += gram(by_odds, mass.sum() * self.shares)
        return Slopes(value, curvature + gram(scores, mass), scores, units.case, units.count, units.weight)
