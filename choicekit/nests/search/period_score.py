"""The score of one nest over many periods, with the periods' rates and the strata's weights profiled out.

All other items keep the sales that a working model expects of them, so the score depends only on the nest's members
and can be remembered. It is the log of the likelihood ratio against no nest, with lambda integrated out under a
Beta(2, 2) prior. `models.within.estimate` has the model.
"""

import math
from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import compiled, entry_point_with
from choicekit.models.within import selling_out
from choicekit.models.within.estimate import Estimate
from choicekit.models.within.selling_out import Shelves, nest_terms, shelves_of

_WEAK = 3.0  # a gain that the parabola at lambda = 1 gives well enough
_SETTLED = 0.2
_MOST_STEPS, _POINTS = 30, 24
# The rows of `by_period`, and of `by_stratum`.
_OTHERS, _RATE, _TOTAL, _MEAN, _RESCALE, _BOOST, _LOG_FRACTION, _NEST_SOLD, _SHARE = range(9)
_TILT, _DUE, _MOVED, _CROWDED, _SHARED = range(5)


class PeriodProblem(NamedTuple):
    """Tables are (items, periods), with the periods sorted by stratum."""

    shelves: Shelves
    unboosted: Floats  # 0 for an item that was not there
    weight_there: Floats
    expected: Floats
    customers: Floats
    starts: Ints  # of each stratum's periods, and their end
    sales: Floats  # (items, strata)
    # Scratch.
    by_member: Floats
    by_period: Floats
    by_stratum: Floats


def period_problem(found: Estimate) -> PeriodProblem:
    order = np.argsort(found.panel.factors[0].of, kind="stable")
    panel = found.panel.part(order)
    starts = np.append(np.unique(panel.factors[0].of, return_index=True)[1], len(order))
    n_items = panel.in_stock.shape[1]
    shelves = shelves_of(panel, found.weights[order, :-1], found.rates_while_there[order])
    return PeriodProblem(
        shelves,
        np.ascontiguousarray(found.unboosted[order, :-1].T) * shelves.at_start,
        shelves.weight * shelves.at_start,
        np.ascontiguousarray(found.expected[order, :-1].T),
        panel.customers,
        starts,
        np.add.reduceat(shelves.sold, starts[:-1], axis=1),
        np.zeros((3, n_items, len(order))),
        np.zeros((9, len(order))),
        np.zeros((5, n_items + 1, len(starts) - 1)),
    )


@compiled
def _begin(problem: PeriodProblem, members: Ints) -> None:
    """Start from the working model's rates and weights, and add up what no step changes."""
    others, rate, shelves = problem.by_period[_OTHERS], problem.by_period[_RATE], problem.shelves
    log_fraction, nest_sold = problem.by_period[_LOG_FRACTION], problem.by_period[_NEST_SOLD]
    whole = problem.by_period[_TOTAL]
    for period in range(len(rate)):
        others[period], rate[period] = problem.customers[period], 1.0
        log_fraction[period] = nest_sold[period] = whole[period] = 0.0
    for place in range(len(members)):
        item = members[place]
        _add(others, problem.expected[item], -1.0)
        _add(nest_sold, shelves.sold[item], 1.0)
        _add(whole, shelves.weight[item], 1.0)
        _add(log_fraction, problem.weight_there[item], 1.0)
        for stratum in range(len(problem.starts) - 1):
            problem.by_stratum[_TILT, place, stratum] = 1.0
    for period in range(len(rate)):
        there = log_fraction[period]
        log_fraction[period] = math.log(there / whole[period]) if 0 < there < whole[period] else 0.0


@compiled
def _add(sums: Floats, values: Floats, times: float) -> None:
    for period in range(len(sums)):
        sums[period] += times * values[period]


@compiled
def _fit_rates(problem: PeriodProblem) -> float:
    """Rescale each period to its choices. Returns the information on lambda that the rates take."""
    others, rate, total = problem.by_period[_OTHERS], problem.by_period[_RATE], problem.by_period[_TOTAL]
    mean, rescale, taken = problem.by_period[_MEAN], problem.by_period[_RESCALE], 0.0
    share = problem.by_period[_SHARE]
    for period in range(len(rate)):
        per_whole = 1 / (rate[period] * max(others[period], 0.0) + total[period] + 1e-300)
        rescale[period], mean[period] = problem.customers[period] * per_whole, mean[period] * per_whole
        taken += problem.customers[period] * mean[period] ** 2
    for period in range(len(rate)):
        rate[period] *= rescale[period]
        total[period] *= rescale[period]
        share[period] = total[period] / (problem.customers[period] + 1e-300)
    return taken


@compiled
def _step_with_parts(problem: PeriodProblem, members: Ints, lam: float) -> tuple[float, float, float]:
    """Fit the rates at this lambda, and add up each member's expected sales in each stratum.

    `_DUE` gets their plain sum, `_MOVED` its slope by lambda, and `_CROWDED` weighs them by the nest's share of the
    period. Returns the log-likelihood of the boosts, and lambda's score and information at fixed weights.
    """
    rates, boost, slope = problem.by_member[0], problem.by_member[1], problem.by_member[2]
    rate, total, mean = problem.by_period[_RATE], problem.by_period[_TOTAL], problem.by_period[_MEAN]
    extra, rescale, starts = problem.by_period[_BOOST], problem.by_period[_RESCALE], problem.starts
    for place in range(len(members)):
        for stratum in range(len(starts) - 1):
            usual, tilt = problem.unboosted[members[place]], problem.by_stratum[_TILT, place, stratum]
            for period in range(np.uint64(starts[stratum]), np.uint64(starts[stratum + 1])):
                rates[place, period] = rate[period] * tilt * usual[period]
    of_boosts, score = nest_terms(problem.shelves, members, lam, rates, boost, slope, extra), 0.0
    for period in range(len(rate)):
        total[period] = mean[period] = 0.0
        score += extra[period]
    for place in range(len(members)):
        for period in range(len(rate)):
            total[period] += rates[place, period] * boost[place, period]
            mean[period] += rates[place, period] * slope[place, period]
    information, share = -_fit_rates(problem), problem.by_period[_SHARE]
    for place in range(len(members)):
        for stratum in range(len(starts) - 1):
            counts, due, moved, crowded = problem.shelves.sold[members[place]], 0.0, 0.0, 0.0
            for period in range(np.uint64(starts[stratum]), np.uint64(starts[stratum + 1])):
                own = rescale[period] * rates[place, period] * boost[place, period]
                z = slope[place, period] / (boost[place, period] + 1e-300)
                due, moved = due + own, moved + own * (z - mean[period])
                crowded += own * share[period]
                score += (counts[period] - own) * z
                information += own * z * z
            problem.by_stratum[_DUE, place, stratum], problem.by_stratum[_MOVED, place, stratum] = due, moved
            problem.by_stratum[_CROWDED, place, stratum] = crowded
    return of_boosts, score, information


@compiled
def _step_whole(problem: PeriodProblem, members: Ints, lam: float) -> tuple[float, float, float]:
    """The same where nothing ran out within a period. The members share one boost, which saves much work."""
    rate, total, mean = problem.by_period[_RATE], problem.by_period[_TOTAL], problem.by_period[_MEAN]
    log_fraction, nest_sold = problem.by_period[_LOG_FRACTION], problem.by_period[_NEST_SOLD]
    boost, share, starts = problem.by_period[_BOOST], problem.by_period[_SHARE], problem.starts
    for period in range(len(rate)):
        log_boost = (lam - 1) * log_fraction[period]
        total[period], boost[period] = 0.0, math.exp(log_boost) if log_boost else 1.0
    for place in range(len(members)):
        for stratum in range(len(starts) - 1):
            usual, tilt = problem.unboosted[members[place]], problem.by_stratum[_TILT, place, stratum]
            for period in range(np.uint64(starts[stratum]), np.uint64(starts[stratum + 1])):
                total[period] += tilt * usual[period]
    for period in range(len(rate)):
        total[period] *= rate[period] * boost[period]
        mean[period] = total[period] * log_fraction[period]
    information, logs, score = -_fit_rates(problem), 0.0, 0.0
    for period in range(len(rate)):
        logs += nest_sold[period] * log_fraction[period]
        score += (nest_sold[period] - total[period]) * log_fraction[period]
        information += total[period] * log_fraction[period] ** 2
    for place in range(len(members)):
        for stratum in range(len(starts) - 1):
            usual, due, moved, crowded = problem.unboosted[members[place]], 0.0, 0.0, 0.0
            for period in range(np.uint64(starts[stratum]), np.uint64(starts[stratum + 1])):
                own = usual[period] * rate[period] * boost[period]
                due, moved = due + own, moved + own * (log_fraction[period] - mean[period])
                crowded += own * share[period]
            tilt = problem.by_stratum[_TILT, place, stratum]
            problem.by_stratum[_DUE, place, stratum] = tilt * due
            problem.by_stratum[_MOVED, place, stratum] = tilt * moved
            problem.by_stratum[_CROWDED, place, stratum] = tilt * crowded
    return (lam - 1) * logs, score, information


@entry_point_with(selling_out.__name__)
def nest_score(problem: PeriodProblem, members: Ints, effect: float) -> float:
    """The likelihood is divided by `effect`."""
    size, n_periods, n_strata = len(members), len(problem.customers), len(problem.starts) - 1
    rate = problem.by_period[_RATE]
    tilt, dues, moves = problem.by_stratum[_TILT], problem.by_stratum[_DUE], problem.by_stratum[_MOVED]
    crowded, shared = problem.by_stratum[_CROWDED], problem.by_stratum[_SHARED]
    _begin(problem, members)

    lam, value, score, information, base, has_base = 1.0, 0.0, 0.0, 0.0, 0.0, False
    for step in range(_MOST_STEPS):
        if len(problem.shelves.times):
            of_boosts, score, information = _step_with_parts(problem, members, lam)
        else:
            of_boosts, score, information = _step_whole(problem, members, lam)

        # A stratum's information on its log weights is taken as a diagonal, less one term for the periods' totals.
        # That term is exact for a change of all the weights alike, so what is left for lambda cannot be negative.
        gain = 0.0
        for stratum in range(n_strata):
            all_due = all_surplus = all_cross = crowding = 0.0
            for place in range(size):
                dues[place, stratum] += 1e-300
                sold, due = problem.sales[members[place], stratum], dues[place, stratum]
                moved, share = moves[place, stratum], crowded[place, stratum] / due
                all_due, crowding = all_due + due, crowding + due * share * (1 - share)
                all_surplus, all_cross = all_surplus + share * (sold - due), all_cross + share * moved
                gain += (sold - due) ** 2 / due / 2
                score -= (sold - due) * moved / due
                information -= moved**2 / due
            coupling = 1 / max(crowding, 1e-6 * all_due)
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
                    value += problem.sales[members[place], stratum] * math.log(tilt[place, stratum] + 1e-300)
            base, has_base = base if has_base else value, True
            value -= base
            if rise + gain < _SETTLED * effect or step + 1 == _MOST_STEPS:
                break
        change = max(peak - lam, -0.5) if has_base else 0.0
        lam += change
        for place in range(size):
            for stratum in range(n_strata):
                sold, due = problem.sales[members[place], stratum], dues[place, stratum]
                together = shared[0, stratum] - change * shared[1, stratum]
                more = (crowded[place, stratum] * together - change * moves[place, stratum]) / due
                tilt[place, stratum] *= sold / due * math.exp(min(max(more, -3.0), 3.0))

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
