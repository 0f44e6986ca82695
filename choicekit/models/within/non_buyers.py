"""The share of visitors who choose nothing, from how total sales fall when items are missing.

With `A` the attraction on offer as a part of that of the whole range, and `q` that share under the whole range, a
period sells `level * A / (A + q * (1 - A))`. The level is the store's times the day's. Vulcano, van Ryzin and Ratliff
(2012) treat non-buyers as missing data in the same way, but must be told the share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints, divide
from choicekit.models.within.estimate import Estimate, estimate
from choicekit.models.within.panel import Panel

_SHARES = np.linspace(0.02, 0.95, 187)
_STORES_FOR_DATES, _DAYS_FOR_WEEKDAYS = 4, 28
# Where all that is missing ran out during the day, the fit of the times adds about this error. It is from simulations.
_FROM_SELLING_OUT = 0.12
_SWEEPS, _ROUNDS, _TOLERANCE = 20, 4, 3e-3


@dataclass(frozen=True, eq=False)
class Fall:
    """What total sales say of the share. It is unbounded, as sales can also rise, or fall further than nests allow."""

    share: float
    error: float  # infinite if they say nothing
    dispersion: float  # the variance of a period's total, over that of a Poisson count
    levels: Floats  # (periods,): the sales to expect under the whole range

    def usual_sales(self, sales: Floats, kept: Floats) -> Floats:
        """What each period would have sold under the whole range. Its own sales count as far as traffic varies."""
        trust = 1 - 1 / self.dispersion
        usual: Floats = self.levels * divide(
            1 - trust + trust * divide(sales, self.levels), 1 - trust + trust * kept
        )
        return usual * float(sales.sum() / (usual @ kept))

    @property
    def _chances(self) -> Floats:
        """Of each of `_SHARES`, under a uniform prior."""
        logs = -(((_SHARES - self.share) / max(self.error, 0.005)) ** 2) / 2
        chances: Floats = np.exp(logs - logs.max())
        return chances / float(chances.sum())

    def posterior(self) -> tuple[float, float]:
        """The mean share, and the standard error of its log odds."""
        mean = float(self._chances @ _SHARES)
        return mean, math.sqrt(self._chances @ np.log(_SHARES / (1 - _SHARES) * (1 - mean) / mean) ** 2)

    def interval(self) -> tuple[float, float]:
        low, high = np.interp([0.025, 0.975], np.cumsum(self._chances), _SHARES).tolist()
        return low, high


def kept_sales(on_offer: Floats, share: float) -> Floats:
    """Total sales over those under the whole range."""
    return on_offer / (on_offer + share * (1 - on_offer))


def fall_of_sales(found: Estimate) -> Fall:
    """A quasi-Poisson fit of the totals.

    A busy day empties its shelves, so only what was missing from the start of the day is compared: it is the
    instrument for all that was missing.
    """
    panel, share = found.panel, 0.5
    sales, on_offer = panel.chosen[:, :-1].sum(axis=1), found.attraction(found.exposure)
    if panel.day is None:
        return Fall(share, math.inf, 1.0, divide(sales, kept_sales(on_offer, share)))
    at_first = found.attraction(found.at_start)
    factors = _levels(panel, panel.day)
    levels = np.ones(len(sales)) if panel.traffic is None else panel.traffic.copy()
    for _ in range(4):
        kept = kept_sales(on_offer, held := float(np.clip(share, _SHARES[0], _SHARES[-1])))
        for factor in factors * _SWEEPS:
            levels *= divide(np.bincount(factor, sales), np.bincount(factor, levels * kept))[factor]
        expected = levels * kept
        slope, instrument = ((own - 1) / (own + held * (1 - own)) for own in (on_offer, at_first))
        for factor in factors * _SWEEPS:
            instrument -= divide(np.bincount(factor, expected * instrument), np.bincount(factor, expected))[
                factor
            ]
        information, scores = float(instrument * expected @ slope), instrument * (sales - expected)
        spare = len(sales) - sum(len(np.unique(factor)) - 1 for factor in factors) - 2
        if information < 1e-6 or spare < 5:
            return Fall(0.5, math.inf, 1.0, levels)
        share = held + scores.sum() / information
    dispersion = max(divide((sales - expected) ** 2, expected).sum() / spare, 1.0)
    weeks = np.unique(factors[0] // 7 * 10**6 + panel.day // 7, return_inverse=True)[1]
    scores -= instrument * expected * slope * (share - held)
    spreads = ((own**2).sum() * len(sales) / spare for own in (scores, np.bincount(weeks, scores)))
    spread = max(*spreads, float(expected @ instrument**2))
    during = divide(expected @ (at_first - on_offer), expected @ (1 - on_offer))
    error = math.hypot(math.sqrt(spread) / information, _FROM_SELLING_OUT * during)
    return Fall(float(share), error, float(dispersion), levels)


def anchored(found: Estimate) -> Estimate:
    """For sales alone in which items sold out: the estimate again, with the non-buyers to expect filled in.

    Sales that stop at empty shelves say little of how busy a day was, and the levels of its store and date say more.
    """
    panel, completed = found.panel, None
    for _ in range(_ROUNDS):
        fall, on_offer = fall_of_sales(found), found.attraction(found.exposure)
        share = panel.outside_share or fall.posterior()[0]
        visitors = fall.usual_sales(panel.customers, kept_sales(on_offer, share)) / (1 - share)
        chosen = np.column_stack([panel.chosen[:, :-1], visitors * share / (share + (1 - share) * on_offer)])
        completed = estimate(replace(panel, chosen=chosen), found.labels, completed, _TOLERANCE)
        weights, rates = (
            np.column_stack([own[:, :-1], 0 * visitors]) for own in (completed.weights, completed.unboosted)
        )
        rates *= divide(panel.customers, (rates * completed.exposure.boost).sum(axis=1))[:, None]
        found = replace(completed, panel=panel, effects=found.effects, unboosted=rates, weights=weights)
    return found


def _levels(panel: Panel, day: Ints) -> list[Ints]:
    """The store, by weekday if the log is long; and the date, or with few stores the fortnight and the weekday."""
    store = np.zeros(len(day), dtype=np.int64) if panel.site is None else panel.site
    dates, day = len(np.unique(day)), day - day.min()
    factors = [7 * store + day % 7 * (dates >= _DAYS_FOR_WEEKDAYS)]
    return [*factors, day] if len(day) >= _STORES_FOR_DATES * dates else [*factors, day // 14, day % 7]
