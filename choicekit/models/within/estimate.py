"""Fit nested logit with a free weight for each item in each stratum. In period p, item i of nest N sells

    rate_p * product(effect[level of p, i] for each factor) * f_N ** (lambda_N - 1)

where `f_N` is the fraction of the nest's weight in that store's range that is on offer. The rates and effects are
profiled out, so only differences inside a stratum bear on the lambdas. `f_N`, and all that is predicted, use weights
that are shrunk towards the common ones.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicekit.arrays import Floats, Ints, divide, groups, log_or_zero
from choicekit.counts import with_outside
from choicekit.models.pooling import require_sales
from choicekit.models.within.exposure import Exposure
from choicekit.models.within.panel import Panel, sums_by
from choicekit.periods import Factor

_MOST_STEPS, _SWEEPS, _REMEMBERED = 40, 3, 6
_RIDGE = 1e-11
_LEAST_VARIANCE, _USUAL_VARIANCE = 1e-3, 0.5  # of an item's popularity between strata


@dataclass(frozen=True, eq=False)
class Estimate:
    """Tables are (periods, items + 1)."""

    panel: Panel
    labels: Ints
    lambdas: Floats
    exposure: Exposure
    effects: list[Floats]  # for each factor, (levels, items + 1)
    unboosted: Floats  # the rate times the effects
    weights: Floats  # shrunk, and 0 outside the range; only the ratios within a row mean anything
    errors: list[Floats]  # like `effects`: of the log of the shrunk weights
    steps: int = 0
    converged: bool = False

    @cached_property
    def expected(self) -> Floats:
        return self.unboosted * self.exposure.boost

    @cached_property
    def residuals(self) -> Floats:
        return self.panel.chosen - self.expected

    @cached_property
    def at_start(self) -> Exposure:
        """As if nothing had run out during a period."""
        return Exposure.of(self.weights, self.panel.at_start, self.labels, self.lambdas)

    @property
    def rates_while_there(self) -> Floats:
        """(periods, items), roughly."""
        return (self.unboosted * self.at_start.boost)[:, :-1]

    def attraction(self, exposure: Exposure) -> Floats:
        """(periods,): that of the items on offer, as a part of that of the whole range."""
        weights = self.weights[:, :-1]
        return divide(np.einsum("ij,ij->i", weights, exposure.boost[:, :-1]), weights.sum(axis=1), 1.0)

    @cached_property
    def nests(self) -> Ints:
        """Those that have a lambda."""
        return np.flatnonzero(np.bincount(self.labels) > 1)


def estimate(
    panel: Panel,
    labels: Ints,
    start: Estimate | None = None,
    tolerance: float = 1e-3,
    holds_lambdas: bool = False,
) -> Estimate:
    """Take turns at the effects, by proportional fitting; at the times of selling out; and at the lambdas, by Newton.

    `labels` numbers the nests from 0 without gaps. `start` is an estimate for the same panel, with any nests.
    """
    require_sales(panel.chosen)
    sizes, rates = np.bincount(labels), None
    sales = [sums_by(factor.of, panel.chosen, len(factor.levels)) for factor in panel.factors]
    if start is None:
        effects, lambdas = [(own > 0).astype(float) for own in sales], np.ones(len(sizes))
        weights = with_outside(panel.carried, True).astype(float)
    else:
        effects, weights, rates = list(start.effects), start.weights, start.unboosted
        lambdas = np.where(sizes > 1, np.bincount(labels, start.lambdas[start.labels]) / sizes, 1.0)
    history = deque[tuple[Floats, Floats]](maxlen=_REMEMBERED)
    for step in range(1, _MOST_STEPS + 1):
        if rates is not None and panel.has_parts:
            exposure = Exposure.with_parts(panel, weights, rates, labels, lambdas)
        else:
            exposure = Exposure.of(weights, panel.at_start, labels, lambdas)
        unboosted = _fit_effects(panel, exposure.boost, effects, sales)
        shrunk, errors = _shrunk(panel, unboosted * exposure.boost, exposure.boost, effects, sales)
        found = Estimate(panel, labels, lambdas, exposure, list(effects), unboosted, shrunk, errors, step)
        moved = lambdas if holds_lambdas else _newton_step(found)
        shift = np.abs(_shares(shrunk) - _shares(weights)).mean(axis=0).sum()
        if step > 1 and max(np.abs(moved - lambdas).max(), shift) < tolerance:
            return replace(found, converged=True)
        if rates is not None and panel.has_parts:
            history.append((_as_point(weights, rates, lambdas), _as_point(shrunk, unboosted, moved)))
            leap = _leap(history)
            by_cell = np.exp(leap[: -len(moved)].reshape(2, *shrunk.shape) * len(shrunk) ** 0.5)
            shrunk, unboosted = np.clip(by_cell, 0.5, 2) * [shrunk, unboosted]
            moved = np.clip(moved + np.clip(leap[-len(moved) :], -0.2, 0.2), 0, 1)
        weights, rates, lambdas = shrunk, unboosted, moved
    return found


def _as_point(weights: Floats, rates: Floats, lambdas: Floats) -> Floats:
    return np.append(log_or_zero(np.array([_shares(weights), rates])) / len(rates) ** 0.5, lambdas)


def _leap(history: deque[tuple[Floats, Floats]]) -> Floats:
    """How far to go beyond the last of some steps, each from one point to another (Anderson, 1965).

    Filling in the times of selling out would otherwise creep.
    """
    before, after = (np.array(points) for points in zip(*history, strict=True))
    changes = np.diff(after - before, axis=0)
    mix = np.linalg.lstsq(changes @ changes.T, changes @ (after[-1] - before[-1]), 1e-8)[0]
    leap: Floats = -mix @ np.diff(after, axis=0)
    return leap


def _shares(weights: Floats) -> Floats:
    return divide(weights, weights.sum(axis=1, keepdims=True))


def _product(factors: list[Factor], effects: list[Floats]) -> Floats:
    product = effects[0][factors[0].of]
    for factor, own in zip(factors[1:], effects[1:], strict=True):
        product *= own[factor.of]
    return product


def _fit_effects(panel: Panel, boost: Floats, effects: list[Floats], sales: list[Floats]) -> Floats:
    """Move the `effects` towards those that give each level its `sales`. Returns them times the rates."""

    def unboosted() -> Floats:
        product = _product(panel.factors, effects)
        return product * divide(panel.customers, np.einsum("ij,ij->i", product, boost))[:, None]

    for _ in range(_SWEEPS):
        for number, factor in enumerate(panel.factors):
            expected = sums_by(factor.of, unboosted() * boost, len(factor.levels))
            effects[number] = _shares(effects[number] * divide(sales[number], expected))
    return unboosted()


def _shrunk(
    panel: Panel, expected: Floats, boost: Floats, effects: list[Floats], sales: list[Floats]
) -> tuple[Floats, list[Floats]]:
    """Each period's weights under a gamma prior on each effect, whose variance is estimated by moments."""
    factors, shrunk, errors = panel.factors, list[Floats](), list[Floats]()
    rate = divide(expected.sum(axis=1), np.einsum("ij,ij->i", _product(factors, effects), boost))
    for number, (factor, sold) in enumerate(zip(factors, sales, strict=True)):
        others = _product(factors, [np.ones_like(e) if k == number else e for k, e in enumerate(effects)])
        shown = sums_by(factor.of, rate[:, None] * others * boost, len(factor.levels))
        size = np.ones(len(sold))
        for _ in range(5):
            common = divide(sold.sum(axis=0), size @ shown)
            size = divide(sold.sum(axis=1), shown @ common)
        due, sold = shown * common * size[:, None] / panel.design_effect, sold / panel.design_effect
        trust = divide(1.0, (due + 1 / _USUAL_VARIANCE) ** 2)
        variance = (trust * ((sold - due) ** 2 - due)).sum() / (trust * due**2).sum()
        strength = 1 / max(variance, _LEAST_VARIANCE)
        shrunk.append(common * (sold + strength) / (due + strength))
        errors.append(np.minimum(1 / np.sqrt(sold + strength), 2.0))
    return _product(factors, shrunk) * with_outside(panel.carried, True), errors


class Information:
    """The information and the scores of the lambdas, after the rates and the effects have taken their part.

    That is exact for one factor, and for several that cross evenly. `levels` has the main factor's own terms.
    """

    def __init__(self, found: Estimate, outside_slope: Floats | None = None) -> None:
        """With `outside_slope`, (periods,), a last parameter multiplies the outside option's weight by its power."""
        self._found, panel, slope, nests = found, found.panel, found.exposure.slope, found.nests
        if outside_slope is not None:
            slope, nests = np.column_stack([slope[:, :-1], outside_slope]), np.append(nests, -1)
        self._members = np.append(found.labels, -1)[:, None] == nests
        self._weighted = found.expected * slope
        self._mean = divide(self._weighted @ self._members, panel.customers[:, None])
        own = np.einsum("ij,ij->j", self._weighted, slope) @ self._members
        self.matrix: Floats = np.diag(own) - self._mean.T * panel.customers @ self._mean
        self.scores: Floats = (found.residuals * slope) @ self._members  # (periods, nests)
        if found.exposure.extra_scores is not None:
            self.scores[:, : len(found.nests)] += found.exposure.extra_scores[:, found.nests]
        self.levels = self._partial_out(panel.factors[0].of, 1)
        for factor in panel.crossing:
            self._partial_out(factor.of, 1)
            self._partial_out(0 * factor.of, -1)  # each item's common weight must go only once

    def _partial_out(self, levels: Ints, sign: int) -> list[tuple[Ints, Floats]]:
        """Returns each level's periods, and how its log effects move with the lambdas."""
        slopes = []
        for rows in groups(levels):
            cross = self._weighted[rows].sum(axis=0)[:, None] * self._members
            cross -= self._found.expected[rows].T @ self._mean[rows]
            slopes.append((rows, -(solved := self.solve(rows, cross))))
            self.matrix -= sign * cross.T @ solved
            self.scores[rows] -= sign * self._found.residuals[rows] @ solved
        return slopes

    def solve(self, rows: Ints, right: Floats) -> Floats:
        """The inverse information of the log effects of these periods, times columns that each sum to 0."""
        expected = self._found.expected[rows]
        sales = expected.sum(axis=0)
        matrix = -divide(expected, self._found.panel.customers[rows, None]).T @ expected
        matrix[np.diag_indices(len(sales))] += np.where(sales > 0, sales * (1 + _RIDGE), 1)
        return np.linalg.solve(matrix, right * (sales > 0)[:, None]).astype(float)


def _newton_step(found: Estimate) -> Floats:
    """The next lambdas, within [0, 1]. One that the data leave open stays."""
    lambdas = found.lambdas.copy()
    if len(found.nests):
        information, own = Information(found), lambdas[found.nests]
        score = information.scores.sum(axis=0)
        free = ~(((own >= 1) & (score >= 0)) | ((own <= 0) & (score <= 0)))
        strengths, axes = np.linalg.eigh(information.matrix[np.ix_(free, free)])
        known = strengths > 1e-8 * found.panel.customers.sum()
        step = axes[:, known] @ (score[free] @ axes[:, known] / strengths[known])
        lambdas[found.nests[free]] = np.clip(own[free] + np.clip(step, -0.4, 0.4), 0, 1)
    return lambdas
