"""Fit nested logit with a free weight for each item in each stratum. In period p, item i of nest N sells

    rate_p * product(effect[level of p, i] for each factor) * f_N ** (lambda_N - 1)

where `f_N` is the fraction of the nest's weight in that store's range that is on offer. The rates and effects are
profiled out, so only differences inside a stratum bear on the lambdas. `f_N`, and all that is predicted, use weights
that are shrunk towards the common ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, groups, log_or_zero
from choicekit.counts import with_outside
from choicekit.models.nested import nest_sums
from choicekit.models.pooling import require_sales
from choicekit.models.within.panel import Panel, sums_by
from choicekit.periods import Factor

_MOST_STEPS, _SWEEPS = 100, 3
_RIDGE = 1e-11
_LEAST_VARIANCE, _USUAL_VARIANCE = 1e-3, 0.5  # of an item's popularity between strata


@dataclass(frozen=True, eq=False)
class Exposure:
    """What the assortments do to each option's sales. The first two are (periods, items + 1)."""

    boost: Floats  # its sales over those under the whole range, at the same rate
    slope: Floats  # of the log of that, by its nest's lambda
    stocked: Floats  # (periods, items): the part of the period on offer, with a draw where it is not known
    extra_scores: Floats | None = None  # (periods, nests): see `selling_out.nest_terms`
    assumed: Floats | None = None  # (periods, items): the rates behind the expected times
    unseen: Floats | None = None  # likewise: the information on a log rate that is lost with the time

    @classmethod
    def of(cls, weights: Floats, offered: Bools, labels: Ints, lambdas: Floats) -> "Exposure":
        """For assortments that last the whole period."""
        own, boost = weights[:, :-1], with_outside(offered, True).astype(float)
        slope = np.zeros(boost.shape)
        if len(lambdas) < len(labels):
            logs = log_or_zero(divide(nest_sums(own * offered, labels), nest_sums(own, labels)))
            slope[:, :-1] = logs[:, labels]
            boost[:, :-1] *= np.exp((lambdas - 1) * logs)[:, labels]
        return cls(boost, slope, offered.astype(float))

    @classmethod
    def with_parts(cls, before: "Estimate", lambdas: Floats) -> "Exposure":
        """For a panel in which items ran out during periods, at about the rates of the estimate `before`."""
        from choicekit.models.within.selling_out import expect_nest, shelves_of  # numba is slow to load

        panel, weights = before.panel, before.weights[:, :-1]
        ahead = _ahead(before)
        shelves, unboosted = shelves_of(panel, weights, before.rates_while_there * ahead), before.unboosted[:, :-1] * ahead
        boost, slope, extra = np.ones(panel.chosen.shape), np.zeros(panel.chosen.shape), []
        for nest, lam in enumerate(lambdas):
            members = np.flatnonzero(before.labels == nest)
            rates = np.ascontiguousarray(unboosted[:, members].T)
            own, moved, scores = np.empty(rates.shape), np.empty(rates.shape), np.empty(len(boost))
            expect_nest(shelves, members, lam, rates, own, moved, scores)
            boost[:, members], slope[:, members] = own.T, divide(moved, own).T
            extra.append(scores)
        unseen = np.append(shelves.times.var(axis=1), 0)[shelves.row.T] * before.rates_while_there**2
        return cls(boost, slope, shelves.drawn.T, np.transpose(extra), unboosted, unseen)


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
        return np.maximum(self.unboosted * self.at_start.boost, self.expected)[:, :-1]

    @cached_property
    def uncertainty_from_times(self) -> Floats:
        """(levels, items): by how much the unknown times multiply the variance of the main factor's effects."""
        main = self.panel.factors[0].of
        unseen = np.zeros(self.panel.in_stock.shape) if self.exposure.unseen is None else self.exposure.unseen
        return 1 / (1 - np.minimum(divide(sums_by(main, unseen), sums_by(main, self.expected[:, :-1])), 0.8))

    def attraction(self, exposure: Exposure) -> Floats:
        """(periods,): that of the items on offer, as a part of that of the whole range."""
        weights = self.weights[:, :-1]
        return divide(np.einsum("ij,ij->i", weights, exposure.boost[:, :-1]), weights.sum(axis=1), 1.0)

    @cached_property
    def nests(self) -> Ints:
        """Those that have a lambda."""
        return np.flatnonzero(np.bincount(self.labels) > 1)


def estimate(panel: Panel, labels: Ints, start: Estimate | None = None, tolerance: float = 5e-4) -> Estimate:
    """Take turns at the effects, by proportional fitting; at the times of selling out; and at the lambdas, by Newton.

    `labels` numbers the nests from 0 without gaps. `start` is an estimate for the same panel, with any nests.
    """
    require_sales(panel.chosen)
    sizes = np.bincount(labels)
    sales = [sums_by(factor.of, panel.chosen, len(factor.levels)) for factor in panel.factors]
    if start is None:
        effects, lambdas = [(own > 0).astype(float) for own in sales], np.ones(len(sizes))
        weights = with_outside(panel.carried, True).astype(float)
    else:
        effects, weights = list(start.effects), start.weights
        lambdas = np.where(sizes > 1, np.bincount(labels, start.lambdas[start.labels]) / sizes, 1.0)
    found = None if start is None else replace(start, labels=labels, lambdas=lambdas)
    for step in range(1, _MOST_STEPS + 1):
        if found is not None and panel.has_parts:
            exposure = Exposure.with_parts(found, lambdas)
        else:
            exposure = Exposure.of(weights, panel.at_start, labels, lambdas)
        unboosted, before = _fit_effects(panel, exposure.boost, effects, sales), weights
        weights, errors = _shrunk(panel, unboosted * exposure.boost, exposure.boost, effects, sales)
        found = Estimate(panel, labels, lambdas, exposure, effects, unboosted, weights, errors, step)
        moved, shift = _newton_step(found), np.abs(_shares(weights) - _shares(before)).mean(axis=0).sum()
        if step > 1 and max(np.abs(moved - lambdas).max(), shift) < tolerance:
            return replace(found, converged=True)
        lambdas = moved
    assert found is not None
    return found


def _ahead(found: Estimate) -> Floats:
    """(periods, items): a further factor on the rates. Filling in times creeps, by the part of the information lost."""
    exposure, main = found.exposure, found.panel.factors[0].of
    if exposure.assumed is None:
        return np.ones(found.panel.in_stock.shape)
    change = divide(*(sums_by(main, own) for own in (found.unboosted[:, :-1], exposure.assumed)), otherwise=1.0)
    return (np.clip(change, 0.8, 1.25) ** (found.uncertainty_from_times - 1))[main]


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
        for factor in panel.factors[1:]:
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
