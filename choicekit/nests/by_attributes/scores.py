"""The evidence that a group of items is a nest, from a linear expansion around a fitted model.

With `A_i` an item's weight in a case, nested logit has

    log sales_i = the case's rate + log A_i - (1 - lambda) * log(sum of A_j over the nest's items on offer)

So a nest is scored by a weighted regression on the last term. Each item keeps its own constants and its own slope in
its utility, so that an item's response to its own promotion is no evidence of a nest. Nested logit does make those
slopes `scale / lambda`, and they count as far as the log shows that they follow that rule.
"""

import numpy as np

from choicekit.arrays import Floats, Ints, divide
from choicekit.cases import Cases
from choicekit.models.attributes.matrices import run_starts
from choicekit.models.attributes.nested import NestedAttributes

_LEAST, _MOST = 0.05, 0.97  # of 1 - lambda
_POINTS, _REACH = 13, 4.0  # of the grid that integrates it, and its half-width in standard errors
_SCALES = np.exp(np.arange(-2.5, 1.01, 0.05))
_SPREADS = np.array([0.05, 0.2, 0.6, 2.0])  # of the items' slopes about the rule, relative to the slope
_SCALE, _SPREAD = (own.ravel() for own in np.meshgrid(_SCALES, _SPREADS))
_PROBES = 40


class NestScores:
    """Arrays are (items, cases). A score is a log marginal likelihood for each scale and spread of the slopes."""

    def __init__(self, model: NestedAttributes, cases: Cases) -> None:
        def table(rows: Floats) -> Floats:
            cells = np.zeros((len(cases.items) + 1, len(cases)))
            cells[cases.option, cases.case] = rows
            return cells[:-1]

        self.effect, self._cases = 1.0, cases
        nests, self._customers = model.nests(), cases.customers
        self._lambdas = nests.lambdas[nests.labels]
        self._expected = expected = table(model.predicted(cases)) * self._customers
        offered, surplus = table(np.ones(len(cases.option))), table(cases.weighted) - expected
        utilities = table(
            np.concatenate(
                [
                    model.utility.matrix(own) @ model.coefficients
                    for own in cases.blocks(model.utility.block_rows(cases))
                ]
            )
        )
        typical = divide((utilities * expected).sum(axis=1), expected.sum(axis=1))
        shocks = (utilities - typical[:, None]) / self._lambdas[:, None]
        everything = model.scenario().with_outside(model.outside)
        weights = model.by_taste(everything, np.r_[typical, [0.0] * model.outside][:, None])[: len(typical)]
        self._weights = np.maximum(weights, 1e-200) * np.exp(np.clip(shocks, -200, 200)) * offered

        self._covariates = _covariates(model, cases)
        self._inverses = np.linalg.pinv(
            [(self._covariates * own) @ self._covariates.T for own in expected], 1e-12, True
        )
        items = np.arange(len(expected))
        self._shocks = shocks - self._explained(items, expected * shocks)
        information = (expected * self._shocks**2).sum(axis=1)
        self._information = information * (information > 1e-12 * expected.sum(axis=1))

        fitted = np.zeros(expected.shape)
        for nest in np.flatnonzero(nests.lambdas < 1):
            fitted[nests.labels == nest] = (nests.lambdas[nest] - 1) * self._inclusive(
                np.flatnonzero(nests.labels == nest)
            )
        response = expected * fitted + surplus
        self._own_slopes = divide((response * self._shocks).sum(axis=1), self._information)
        alone = expected * (self._explained(items, response) + self._own_slopes[:, None] * self._shocks)
        self._left, self._moved, self._surplus = response - alone, alone - expected * fitted, surplus

    def _explained(self, members: Ints, weighted: Floats) -> Floats:
        """What the members' constants explain of some values, which come multiplied by the expected sales."""
        fitted: Floats = (self._inverses[members] @ (weighted @ self._covariates.T)[..., None])[
            ..., 0
        ] @ self._covariates
        return fitted

    def _inclusive(self, members: Ints) -> Floats:
        total = self._weights[members].sum(axis=0)
        inclusive: Floats = np.log(np.maximum(total / total.max(initial=1e-300), 1e-100))
        return inclusive

    def _regressor(self, members: Ints) -> tuple[Floats, Floats, Floats]:
        """The nest's term, less what each member's constants and slope explain; that times sales; and the slopes."""
        inclusive, expected, shocks = self._inclusive(members), self._expected[members], self._shocks[members]
        weighted = expected * inclusive
        slopes = divide(np.einsum("ic,ic->i", weighted, shocks), self._information[members])
        rest = inclusive - self._explained(members, weighted) - slopes[:, None] * shocks
        return rest, rest * expected, slopes

    def of(self, members: Ints) -> Floats:
        # What the nest's sales gain in a case, its rate gives back: these are the terms with `per_customer`.
        moved = self._moved[members].sum(axis=0)
        per_customer = moved / self._customers
        base = moved @ per_customer / 2 / self.effect
        if len(members) == 1:
            return float(base) + self._of_slopes(members, np.zeros(1), np.zeros(1)).ravel()
        rest, weighted, slopes = self._regressor(members)
        shift = weighted.sum(axis=0)
        slope = -(np.vdot(self._left[members], rest) + shift @ per_customer) / self.effect
        curvature = max(np.vdot(weighted, rest) - shift @ (shift / self._customers), 1e-12) / self.effect
        reach = _REACH / np.sqrt(curvature)
        peak = np.clip(slope / curvature, _LEAST, _MOST)
        low, high = max(peak - reach, _LEAST), min(peak + reach, _MOST)
        strengths = low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
        prior = 6 * strengths * (1 - strengths) * (high - low) / _POINTS  # Beta(2, 2), as in the other search
        logs = (np.log(prior) + strengths * slope - strengths**2 * curvature / 2)[:, None] + self._of_slopes(
            members, strengths, slopes
        )
        top = logs.max(axis=0)
        score: Floats = base + top + np.log(np.exp(logs - top).sum(axis=0))
        return score

    def _of_slopes(self, members: Ints, strengths: Floats, by_strength: Floats) -> Floats:
        """(strengths, scales and spreads): the log density of the members' slopes under the rule."""
        known = self._information[members] > 0
        members, by_strength = members[known], by_strength[known]
        slopes = (1 + self._own_slopes[members] + strengths[:, None] * by_strength) / self._lambdas[members]
        noise = self.effect / (self._information[members] * self._lambdas[members] ** 2)
        rule = (_SCALE / (1 - strengths[:, None]))[:, None]
        variances = noise[:, None] + (_SPREAD * rule) ** 2
        density: Floats = -((slopes[..., None] - rule) ** 2 / variances + np.log(variances)).sum(axis=1) / 2
        return density

    def design_effect(self, rng: np.random.Generator) -> float:
        """How much more the evidence for random nests varies between clusters than independent choices would."""
        cases, found, expected = self._cases, 0.0, 0.0
        starts = np.arange(len(cases) + 1) if cases.cluster is None else run_starts(cases.cluster)
        for _ in range(_PROBES):
            members = rng.choice(
                len(cases.items), min(len(cases.items), int(rng.integers(2, 5))), replace=False
            )
            rest, weighted, _ = self._regressor(members)
            found += (np.add.reduceat((rest * self._surplus[members]).sum(axis=0), starts[:-1]) ** 2).sum()
            expected += np.vdot(weighted, rest) - weighted.sum(axis=0) ** 2 @ (1 / self._customers)
        return max(found / expected, 1.0) if expected > 1e-9 else 1.0


def _covariates(model: NestedAttributes, cases: Cases) -> Floats:
    """(covariates, cases): a constant, and what is known of the customer or the store."""
    firsts, rows = cases.values[cases.starts[:-1]], [np.ones((1, len(cases)))]
    for place in np.flatnonzero(model.setting.personal):
        values, levels = firsts[:, place], cases.levels.get(cases.columns[place])
        if levels:
            rows.append(1.0 * (values == np.arange(1, len(levels))[:, None]))
        else:
            rows.append(divide(values - values.mean(), values.std())[None])
    return np.vstack(rows)
