"""The prices with the most expected profit, within limits, and how sure they are."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats
from choicekit.cases import Cases
from choicekit.decisions.gain import Gain, chance_of_loss
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.draws import interval, margin, standard_error

NOT_RANDOM = (
    "Prices that were not set at random may have followed demand, as when they rise in a busy season or fall with "
    "advertising. The model then misjudges what a change of price does, and no interval shows it."
)
_DRAWS_SOLVED = 48
_RANDOM_STARTS = 4


@dataclass(frozen=True, eq=False)
class PricingProblem:
    """Arrays are (items,). An item that is not ours has no cost, and one whose price is fixed has equal limits."""

    population: Cases
    column: str
    current: Floats
    costs: Floats
    low: Floats
    high: Floats

    @property
    def ours(self) -> list[int]:
        return [int(item) for item in np.flatnonzero(~np.isnan(self.costs))]

    def limits_at(self, prices: Floats) -> list[str]:
        """For each item, the limit that its price is on, if any."""
        ends = [self.low == self.high, np.isclose(prices, self.high), np.isclose(prices, self.low)]
        return [str(own) for own in np.select(ends, ["fixed", "highest allowed", "lowest allowed"], "")]

    def outcome(self, model: AttributeModel, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """Each option's share; each item's profit for each customer; and the gradient of their sum."""
        cases, values = self.population, self.population.values.copy()
        values[:, cases.columns.index(self.column)] = np.r_[prices, 0][cases.option]
        assert cases.weight is not None
        shares, slopes = model.responses(
            replace(cases, values=values), cases.weight, self.column, relative=False
        )
        margins, is_ours = np.nan_to_num(prices - self.costs), ~np.isnan(self.costs)
        return shares, margins * shares[:-1], is_ours * shares[:-1] + margins @ slopes[:-1, :-1]


@dataclass(frozen=True, eq=False)
class Pricing:
    """Arrays are (3, items): the estimate, and the ends of its 95% interval."""

    prices: Floats  # the interval is that of the best price
    shares: Floats
    profits: Floats
    gain: Gain  # over the current prices


def best_prices(
    model: AttributeModel, problem: PricingProblem, starts: Iterable[Floats], tolerance: float = 1e-14
) -> Floats:
    """The best local maximum from these starts. Of equals it is the first."""
    from scipy.optimize import minimize

    free, low = problem.low < problem.high, problem.low
    if not free.any():
        return low
    spans = (problem.high - low)[free]
    shares = problem.outcome(model, (low + problem.high) / 2)[0][:-1][free]
    # Profit curves about alike in each of these coordinates, whatever an item's sales and the currency.
    unit = max(float(shares @ spans), 1e-300)
    stretch = np.sqrt(np.maximum(shares * spans / unit, 1e-12))

    def prices_at(point: Floats) -> Floats:
        prices = low.copy()
        prices[free] += spans * point / stretch
        return np.minimum(prices, problem.high)

    def loss(point: Floats) -> tuple[float, Floats]:
        _, profits, gradient = problem.outcome(model, prices_at(point))
        return -profits.sum() / unit, -gradient[free] * spans / stretch / unit

    bounds, options = np.column_stack([0 * stretch, stretch]), {"ftol": tolerance, "gtol": 1e-9}
    points = (np.clip((start - low)[free] / spans, 0, 1) * stretch for start in starts)
    found = [
        minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options) for point in points
    ]
    return prices_at(min(found, key=lambda own: round(own.fun, 9)).x)


def pricing(model: AttributeModel, problem: PricingProblem, progress: Callable[[float], None]) -> Pricing:
    """Mixtures can have several maxima, so the search starts from the current prices, the limits and random ones."""
    low, high, rough = problem.low, problem.high, model.rough()
    random = np.random.default_rng(0).uniform(low, high, (_RANDOM_STARTS, len(low)))
    anchor = best_prices(rough, problem, [problem.current, low, high, *random])
    best, others = anchor if rough is model else best_prices(model, problem, [anchor]), []
    for draw in model.draws[:_DRAWS_SOLVED]:
        others.append(best_prices(draw.rough(), problem, [anchor], 1e-9) + best - anchor)  # type: ignore[attr-defined]
        progress(len(others) / _DRAWS_SOLVED)
    half = margin(best, np.reshape(others, (len(others), len(best))))

    def outcomes(own: AttributeModel) -> Floats:
        """The shares and the profits, at the current prices and at the best."""
        return np.array(
            [
                [(found := problem.outcome(own, prices))[0][:-1], found[1]]
                for prices in (problem.current, best)
            ]
        )

    estimate, drawn = model.with_draws(outcomes)
    (shares_before, before), (shares, profits) = estimate
    change, changes = (
        (profits - before).sum(keepdims=True),
        (drawn[:, 1, 1] - drawn[:, 0, 1]).sum(axis=1, keepdims=True),
    )
    risk = chance_of_loss(change.item(), standard_error(change, changes).item())
    buyers = (float(own[problem.ours].sum()) for own in (shares_before, shares))
    spread = margin(profits, drawn[:, 1, 1])
    return Pricing(
        np.array([best, np.maximum(best - half, low), np.minimum(best + half, high)]),
        np.array([shares, *interval(shares, drawn[:, 1, 0])]),
        np.array([profits, profits - spread, profits + spread]),
        Gain(float(profits.sum()), float(before.sum()), margin(change, changes).item(), risk, *buyers),
    )
