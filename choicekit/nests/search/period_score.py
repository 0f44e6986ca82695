"""The score of one nest over many periods, with the periods' rates and the strata's weights profiled out.

All other items keep the sales that a working model expects of them, so the score depends only on the nest's members
and can be remembered. It is the log of the likelihood ratio against no nest, with lambda integrated out under a
Beta(2, 2) prior. `models.within.estimate` has the model.
"""

import math
from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import entry_point_with
from choicekit.models.within import selling_out
from choicekit.models.within.estimate import Estimate
from choicekit.models.within.selling_out import Shelves, nest_terms, shelves_of

_WEAK = 3.0  # a gain that the parabola at lambda = 1 gives well enough
_SETTLED = 0.2
_MOST_STEPS, _POINTS = 30, 24


class PeriodProblem(NamedTuple):
    """Tables are (items, periods), with the periods sorted by stratum."""

    shelves: Shelves
    unboosted: Floats
    expected: Floats
    customers: Floats
    starts: Ints  # of each stratum's periods, and their end
    # Scratch.
    by_member: Floats
    by_period: Floats
    by_stratum: Floats


def period_problem(found: Estimate) -> PeriodProblem:
    order = np.argsort(found.panel.factors[0].of, kind="stable")
    panel = found.panel.part(order)
    starts = np.append(np.unique(panel.factors[0].of, return_index=True)[1], len(order))
    n_items = panel.in_stock.shape[1]
    return PeriodProblem(
        shelves_of(panel, found.weights[order, :-1], found.rates_while_there[order]),
        np.ascontiguousarray(found.unboosted[order, :-1].T),
        np.ascontiguousarray(found.expected[order, :-1].T),
        panel.customers,
        starts,
        np.zeros((3, n_items, len(order))),
        np.zeros((5, len(order))),
        np.zeros((5, n_items + 1, len(starts) - 1)),
    )


@entry_point_with(selling_out.__name__)
def nest_score(problem: PeriodProblem, members: Ints, effect: float) -> float:
    """The likelihood is divided by `effect`."""
    size, n_periods, n_strata = len(members), len(problem.customers), len(problem.starts) - 1
    rates, boost, slope = problem.by_member[0], problem.by_member[1], problem.by_member[2]
    others, rate, mean = problem.by_period[0], problem.by_period[1], problem.by_period[2]
    total, extra = problem.by_period[3], problem.by_period[4]
    tilt, ratio, cross = problem.by_stratum[0], problem.by_stratum[1], problem.by_stratum[2]
    sales, shared = problem.by_stratum[3], problem.by_stratum[4]
    for period in range(n_periods):
        others[period], rate[period] = problem.customers[period], 1.0
    for place in range(size):
        for period in range(n_periods):
            others[period] -= problem.expected[members[place], period]
        for stratum in range(n_strata):
            tilt[place, stratum] = 1.0

    lam, value, score, information, base, has_base = 1.0, 0.0, 0.0, 0.0, 0.0, False
    for step in range(_MOST_STEPS):
        for place in range(size):
            for stratum in range(n_strata):
                usual, own_tilt = problem.unboosted[members[place]], tilt[place, stratum]
                for period in range(
                    np.uint64(problem.starts[stratum]), np.uint64(problem.starts[stratum + 1])
                ):
                    rates[place, period] = rate[period] * own_tilt * usual[period]
        of_boosts = nest_terms(problem.shelves, members, lam, rates, boost, slope, extra)
        score = information = gain = 0.0
        for period in range(n_periods):
            total[period] = mean[period] = 0.0
            score += extra[period]
        for place in range(size):
            for period in range(n_periods):
                total[period] += rates[place, period] * boost[place, period]
                mean[period] += rates[place, period] * slope[place, period]
        rescale = extra
        for period in range(n_periods):
            whole = rate[period] * max(others[period], 0.0) + total[period] + 1e-300
            rescale[period], mean[period] = problem.customers[period] / whole, mean[period] / whole
            rate[period] *= rescale[period]
            information -= problem.customers[period] * mean[period] ** 2

        # A stratum's information on its log weights is taken as a diagonal, less one term for the periods' totals.
        for stratum in range(n_strata):
            first, end = np.uint64(problem.starts[stratum]), np.uint64(problem.starts[stratum + 1])
            all_due = all_surplus = all_cross = crowding = 0.0
            for period in range(first, end):
                crowding += (rescale[period] * total[period]) ** 2 / (problem.customers[period] + 1e-300)
            for place in range(size):
                counts, due, sold, moved = problem.shelves.sold[members[place]], 1e-300, 0.0, 0.0
                for period in range(first, end):
                    own = rescale[period] * rates[place, period] * boost[place, period]
                    z = slope[place, period] / (boost[place, period] + 1e-300)
                    due, sold, moved = due + own, sold + counts[period], moved + own * (z - mean[period])
                    score += (counts[period] - own) * z
                    information += own * z * z
                sales[place, stratum], ratio[place, stratum], cross[place, stratum] = (
                    sold,
                    sold / due,
                    moved / due,
                )
                all_due, all_surplus, all_cross = all_due + due, all_surplus + sold - due, all_cross + moved
                gain += (sold - due) ** 2 / due / 2
                score -= (sold - due) * moved / due
                information -= moved**2 / due
            coupling = crowding / (all_due * max(all_due - crowding, 1e-6 * all_due) + 1e-300)
            gain += coupling * all_surplus**2 / 2
            score -= coupling * all_surplus * all_cross
            information -= coupling * all_cross**2
            shared[0, stratum], shared[1, stratum] = coupling * all_surplus, coupling * all_cross
        if information < 1e-6 * effect:
            return 0.0
        peak = min(max(lam + score / information, 0.0), 1.0)
        rise = (peak - lam) * (score - information * (peak - lam) / 2)
        if step == 0 and rise < _WEAK * effect:
            break

        if has_base or gain < _SETTLED * effect or 2 * step > _MOST_STEPS:
            value = gain + of_boosts
            for period in range(n_periods):
                value += problem.customers[period] * math.log(rate[period] + 1e-300)
            for place in range(size):
                for stratum in range(n_strata):
                    value += sales[place, stratum] * math.log(tilt[place, stratum] + 1e-300)
            base, has_base = base if has_base else value, True
            value -= base
            if rise + gain < _SETTLED * effect or step + 1 == _MOST_STEPS:
                break
        change = max(peak - lam, -0.5) if has_base else 0.0
        lam += change
        for place in range(size):
            for stratum in range(n_strata):
                more = shared[0, stratum] - change * (cross[place, stratum] + shared[1, stratum])
                tilt[place, stratum] *= ratio[place, stratum] * math.exp(min(max(more, -1.0), 1.0))

    score, information = score / effect, information / effect
    peak = min(max(lam + score / information, 0.0), 1.0)
    edge = score - information * (peak - lam)
    reach = 8 / (math.sqrt(information) + abs(edge))
    low, high, area = max(peak - reach, 0.0), min(peak + reach, 1.0), 0.0
    for point in range(_POINTS):
        at = low + (point + 0.5) * (high - low) / _POINTS
        area += 6 * at * (1 - at) * math.exp((at - peak) * (edge - information * (at - peak) / 2))
    top = value / effect + (peak - lam) * (score - information * (peak - lam) / 2)
    return top + math.log(area * (high - low) / _POINTS + 1e-300)
