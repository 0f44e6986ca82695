"""Latent-class logit: each customer belongs to one of a few unobserved classes, each with a logit of its own.

    p(i | S) = sum over classes c of share_c * w_ci / (1 + sum(w_cj for j in S))

Without an outside option the 1 is left out.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.counts import Counts, with_outside
from choicekit.errors import InputError, plural, warn
from choicekit.models import draws, fields
from choicekit.models.base import Document, FitReport, Model, log_likelihood, parameter_names
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import Logit
from choicekit.models.pooling import free_shares, pooled
from choicekit.models.quasi_newton import LbfgsResult, lbfgs, tolerance_for
from choicekit.names import DEFAULT_SEED, numbered

MAX_CLASSES = 50
_MAX_CLASSES_BY_BIC = 10
_STARTS = 4
_SHORT_RUN_STEPS = 40
_LOG_RANGE = 200.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentClass(Model):
    shares: Floats  # (classes,)
    weights: Floats  # (classes, items); the outside option weighs 1

    estimated = ("shares", "weights")

    @property
    def kind(self) -> str:
        return "latent-class"

    def probabilities(self, offered: Bools) -> Floats:
        mixed = np.zeros((len(offered), len(self.items) + 1))
        for share, weights in zip(self.shares, self.weights, strict=True):
            mixed += share * Logit.from_weights(self.items, self.outside, weights).probabilities(offered)
        return mixed

    def parameters(self) -> Document:
        classes = zip(numbered("class", len(self.shares)), self.shares.tolist(), self.weights, strict=True)
        return {
            "classes": {name: {"share": s, "weights": fields.named(self.items, w)} for name, s, w in classes}
        }

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        classes = fields.typed(document, "classes", dict)
        entries = {name: fields.typed(classes, name, dict) for name in classes}
        shares = np.array(
            [fields.number(e.get("share"), f"share of {n!r}", 0, 1) for n, e in entries.items()]
        )
        weights = np.array([fields.by_name(entry, "weights", items, low=0) for entry in entries.values()])
        return cls(
            items=items, outside=outside, shares=fields.whole(shares, "the class shares"), weights=weights
        )


def draw_latent_class(
    items: tuple[str, ...], outside: bool, rng: np.random.Generator, n_classes: int = 3
) -> LatentClass:
    """A random model. Each class's weights are log-normal and sum to 2, or to 1 without an outside option."""
    weights = rng.lognormal(sigma=1.5, size=(n_classes, len(items)))
    weights *= (1 + outside) / weights.sum(axis=1, keepdims=True)
    shares = rng.uniform(1, 3, n_classes)
    return LatentClass(items=items, outside=outside, shares=shares / shares.sum(), weights=weights)


def _unpack(point: Floats) -> tuple[Floats, Floats]:
    """The class shares, (classes,), and the weights, (classes, items + 1), of a point of the optimiser.

    A point has a row for each class: the log weights of the options, and then the log share.
    """
    weights = np.exp(np.maximum(point[:, :-1] - point[:, :-1].max(axis=1, keepdims=True), -_LOG_RANGE))
    shares = np.exp(point[:, -1] - point[:, -1].max())
    return shares / shares.sum(), weights


def objective(options: Floats, chosen: Floats, point: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient, and a guess at its curvature from the expected counts of each class.

    `options` (ones and zeros) and `chosen` are (assortments, items + 1). The point, the gradient and the curvature
    are (classes, items + 2), as in `_unpack`.
    """
    shares, weights = _unpack(point)
    totals = options @ weights.T  # (arms, classes)
    reach = shares / totals
    mixed = reach @ weights
    by_shares = divide(chosen, mixed)
    members = (by_shares @ weights.T) * reach
    taken = (reach.T @ by_shares) * weights
    expected = ((members / totals).T @ options) * weights
    customers = members.sum()
    gradient = np.column_stack([taken - expected, members.sum(axis=0) - customers * shares])
    curvature = np.column_stack([expected, customers * shares]) + 1e-5 * customers
    return log_likelihood(chosen, mixed), gradient, curvature


def fit_latent_class(counts: Counts, n_classes: int | None = None, seed: int = DEFAULT_SEED) -> LatentClass:
    """Fit by maximum likelihood, adding one class at a time.

    Each new class comes from splitting an old one at random, and the best of a few short runs is carried on.
    Classes are added up to `n_classes`, or else until two more in a row do not lower BIC. The likelihood has local
    maxima, so the result can depend on the `seed`.
    """
    if n_classes is not None and not 1 <= n_classes <= MAX_CLASSES:
        raise InputError(f"the number of classes must be from 1 to {MAX_CLASSES}, not {n_classes}")
    offered, chosen = pooled(counts)
    options = with_outside(offered, counts.outside).astype(float)
    ascend = partial(lbfgs, partial(objective, options, chosen), tolerance=tolerance_for(chosen))
    rng = np.random.default_rng(seed)
    effect = 1.0 if n_classes else design_effect(counts)
    # Every parameter is charged, also those the arms cannot determine: else further classes would be free.
    class_cost = (_n_free(1, offered, counts.outside) + 1) * math.log(max(chosen.sum() / effect, math.e)) / 2
    class_cost *= effect
    best = optimum = ascend(np.zeros((1, options.shape[1] + 1)))
    for size in range(2, (n_classes or _MAX_CLASSES_BY_BIC) + 1):
        short_runs = [
            ascend(_split(optimum.point, rng), max_iterations=_SHORT_RUN_STEPS) for _ in range(_STARTS)
        ]
        optimum = ascend(max(short_runs, key=lambda run: run.value).point)
        if n_classes or optimum.value - best.value > (size - len(best.point)) * class_cost:
            best = optimum
        elif size >= len(best.point) + 2:
            break
    if _n_free(len(best.point), offered, counts.outside) > free_shares(offered, counts.outside):
        warn(
            f"a logit for each of {plural(len(best.point), 'class', 'classes')} has more parameters than these "
            "assortments have free shares, so other classes fit as well and predict other assortments differently"
        )
    return _model(counts, offered, chosen, best)


def refit_latent_class(model: Model, counts: Counts, rng: np.random.Generator) -> LatentClass:
    """One draw: a fit to resampled counts. It starts at random near the fit, so that undetermined parameters vary."""
    assert isinstance(model, LatentClass)
    offered, chosen = pooled(counts)
    weights = np.column_stack([model.weights, np.ones(len(model.shares))])
    start = np.log(np.column_stack([weights / weights.sum(axis=1, keepdims=True), model.shares]) + 1e-4)
    own = partial(objective, with_outside(offered, counts.outside).astype(float), chosen)
    optimum = lbfgs(own, start + rng.normal(size=start.shape) / 2, draws.TOLERANCE, draws.MOST_STEPS)
    return _model(counts, offered, chosen, optimum)


def _split(point: Floats, rng: np.random.Generator) -> Floats:
    """Add a class, by splitting one that is drawn by its share into two halves that differ at random."""
    parent = rng.choice(len(point), p=_unpack(point)[0])
    split = np.vstack([point, point[parent]])
    nudge = rng.normal(size=point.shape[1] - 1)
    split[[parent, -1], :-1] += [nudge, -nudge]
    split[[parent, -1], -1] -= np.log(2)
    return split


def _n_free(n_classes: int, offered: Bools, outside: bool) -> int:
    return n_classes * (int(offered.any(axis=0).sum()) + outside) - 1


def _model(counts: Counts, offered: Bools, chosen: Floats, optimum: LbfgsResult) -> LatentClass:
    shares, weights = _unpack(optimum.point)
    shown = offered.any(axis=0)
    unit = weights[:, -1:] if counts.outside else weights[:, :-1].sum(axis=1, keepdims=True)
    order = np.argsort(-shares, kind="stable")
    n_free = _n_free(len(shares), offered, counts.outside)
    report = FitReport(
        log_likelihood=optimum.value,
        choices=float(chosen.sum()),
        n_parameters=min(n_free, free_shares(offered, counts.outside)),
        converged=optimum.converged,
        iterations=optimum.iterations,
        at_bound=parameter_names("weight", counts.items, shown & ~chosen[:, :-1].any(axis=0)),
        undetermined=parameter_names("weight", counts.items, ~shown),
    )
    return LatentClass(
        items=counts.items,
        outside=counts.outside,
        shares=shares[order],
        weights=(weights[:, :-1] * shown / unit)[order],
        fit=report,
    )
