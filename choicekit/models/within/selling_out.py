"""Items that were there for an unknown part of a period. That part is missing data (Conlon and Mortimer, 2013).

Time runs from 0 to 1, and is stretched so that an item's rate of sale changes only with its own nest. Then the nests
are independent. With `G` the integral of an item's boost while it is there, `u` its rate and `x` its sales, it adds

    x * log(G) - u * G

to the log-likelihood. If it sold out, its last sale is at the end of that time. The unknown times of a nest's items
are integrated out together, by importance sampling.
"""

import math
from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import compiled, entry_point_with
from choicekit.models.within.panel import Panel

_TRIALS = 16
_BOOST, _SLOPE, _TIME = range(3)


class Shelves(NamedTuple):
    """The first five are (items, periods). One there for part of a period has a row of the next three."""

    weight: Floats
    at_start: Floats  # 1 if it was there at all
    sold: Floats
    row: Ints  # or -1
    drawn: Floats  # `nest_terms` leaves here a draw of the part for which it was there
    times: Floats  # (rows, trials)
    log_density: Floats  # of trying each, up to a constant
    sold_out: Floats  # (rows,)
    per_lasting: Floats  # (periods,): 1 over the choices of what did not sell out; 0 if nothing sold out
    # Scratch.
    by_period: Floats
    by_trial: Floats
    by_part: Floats
    parts: Ints


def shelves_of(panel: Panel, weights: Floats, rates: Floats) -> Shelves:
    """The times to try are quantiles for an item that sells alone at its `rates`, (periods, items).

    That time is a gamma variable below 1, whose cube root is about normal (Wilson and Hilferty, 1931).
    """
    from scipy.special import ndtr, ndtri

    cells = np.nonzero(np.isnan(panel.in_stock) | ((panel.in_stock > 0) & (panel.in_stock < 1)))
    known, sold_out = panel.in_stock[cells][:, None], panel.sold_out[cells]
    shape = np.maximum(panel.chosen[cells] + ~sold_out, 1)[:, None]
    root = np.cbrt(shape / np.maximum(rates[cells][:, None], shape / 10))
    spread = root / np.sqrt(9 * shape)
    mean = np.minimum(root * (1 - 1 / (9 * shape)), 1 + 20 * spread)
    low, high = ndtr(-mean / spread), ndtr((1 - mean) / spread)
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(_TRIALS), (len(shape), 1)), axis=1)
    normal = ndtri(low + (high - low) * (ranks + 0.5) / _TRIALS)
    times = np.where(np.isnan(known), np.clip(mean + spread * normal, 1e-3, 1 - 1e-9) ** 3, known)
    row: Ints = np.full(panel.in_stock.shape, -1)
    row[cells] = np.arange(len(shape))
    at_start = (panel.in_stock != 0).astype(float)
    lasting = panel.customers - (panel.chosen[:, :-1] * panel.sold_out).sum(axis=1)
    tables = weights, at_start, panel.chosen[:, :-1], row, at_start
    return Shelves(  # type: ignore[call-arg]
        *(np.array(table.T, order="C") for table in tables),
        times,
        np.where(np.isnan(known), -(normal**2) / 2 - 2 / 3 * np.log(times), 0),
        sold_out.astype(float),
        panel.sold_out.any(axis=1) / np.maximum(lasting, 1),
        np.zeros((5, len(row))),
        np.zeros((4, _TRIALS)),
        np.zeros((3, _TRIALS, row.shape[1])),
        np.zeros((2, row.shape[1]), dtype=np.int64),
    )


@compiled
def nest_terms(
    shelves: Shelves, members: Ints, lam: float, rates: Floats, boost: Floats, slope: Floats, extra: Floats
) -> float:
    """For a nest whose members sell at `rates`, (members, periods), fill in the expected `G` and its slope by lambda.

    `extra`, (periods,), gets what lambda's score has beyond that of sales with those expected values. The result is
    the log-likelihood plus the expected sales, without the terms in `log(u)`.
    """
    there, whole, sales = shelves.by_period[0], shelves.by_period[1], shelves.by_period[2]
    log_fraction, is_partial, value = shelves.by_period[3], shelves.by_period[4], 0.0
    for period in range(len(extra)):
        there[period] = whole[period] = sales[period] = is_partial[period] = extra[period] = 0.0
    for place in range(len(members)):
        item = members[place]
        for period in range(len(extra)):
            there[period] += shelves.weight[item, period] * shelves.at_start[item, period]
            whole[period] += shelves.weight[item, period]
            sales[period] += shelves.sold[item, period]
            is_partial[period] += shelves.row[item, period] >= 0
    for period in range(len(extra)):
        is_split = 0 < there[period] < whole[period]
        log_fraction[period] = math.log(there[period] / whole[period]) if is_split else 0.0
        log_boost = (lam - 1) * log_fraction[period]
        value += 0.0 if is_partial[period] else sales[period] * log_boost
        sales[period] = math.exp(log_boost) if log_boost else 1.0
    for place in range(len(members)):
        for period in range(len(extra)):
            boost[place, period] = shelves.at_start[members[place], period] * sales[period]
            slope[place, period] = boost[place, period] * log_fraction[period]
    for period in range(len(extra)):
        if is_partial[period]:
            value += _partial_period(shelves, members, period, lam, rates, boost, slope, extra)
    return value


@compiled
def _partial_period(
    shelves: Shelves,
    members: Ints,
    period: int,
    lam: float,
    rates: Floats,
    boost: Floats,
    slope: Floats,
    extra: Floats,
) -> float:
    places, order, count, other_sales, other_rate = shelves.parts[0], shelves.parts[1], 0, 0.0, 0.0
    for place in range(len(members)):
        if shelves.row[members[place], period] >= 0:
            places[count], count = place, count + 1
        elif shelves.at_start[members[place], period]:
            other_sales += shelves.sold[members[place], period]
            other_rate += rates[place, period]
    chance, score = shelves.by_trial[0], shelves.by_trial[1]
    whole_boost, whole_slope, best = shelves.by_trial[2], shelves.by_trial[3], -math.inf
    for trial in range(_TRIALS):
        times = shelves.by_part[_TIME, trial]
        for part in range(count):
            times[part], rank = shelves.times[shelves.row[members[places[part]], period], trial], part
            while rank and times[order[rank - 1]] > times[part]:
                order[rank], rank = order[rank - 1], rank - 1
            order[rank] = part
        there, now, total, moved, log_chance, own = shelves.by_period[0, period], 0.0, 0.0, 0.0, 0.0, 0.0
        for rank in range(count + 1):
            part = order[min(rank, count - 1)]
            end = times[part] if rank < count else 1.0
            log_fraction = math.log(max(there / (shelves.by_period[1, period] + 1e-300), 1e-9))
            more = (end - now) * math.exp((lam - 1) * log_fraction)
            now, total, moved = end, total + more, moved + more * log_fraction
            if rank < count:
                item, rate = members[places[part]], rates[places[part], period]
                last = shelves.sold_out[shelves.row[item, period]]
                before = shelves.sold[item, period] - last
                log_chance += before * math.log(total) + last * (lam - 1) * log_fraction - rate * total
                log_chance -= shelves.log_density[shelves.row[item, period], trial]
                own += before * moved / total + last * log_fraction - rate * moved
                shelves.by_part[_BOOST, trial, part], shelves.by_part[_SLOPE, trial, part] = total, moved
                there -= shelves.weight[item, period]
        chance[trial] = log_chance + other_sales * math.log(total) - other_rate * total
        score[trial] = own + other_sales * moved / total - other_rate * moved
        # The period ends with a choice, which is likelier to be of an item that is boosted by then.
        part_of_last, at_end = (
            other_sales * shelves.per_lasting[period],
            math.exp((lam - 1) * log_fraction) / total,
        )
        chance[trial] += math.log(1 + part_of_last * (at_end - 1))
        score[trial] += (
            part_of_last * at_end * (log_fraction - moved / total) / (1 + part_of_last * (at_end - 1))
        )
        whole_boost[trial], whole_slope[trial], best = total, moved, max(best, chance[trial])

    area = mean_boost = mean_slope = mean_score = 0.0
    for trial in range(_TRIALS):
        chance[trial] = math.exp(chance[trial] - best)
        area += chance[trial]
    # The trials are in random order, so a fixed point of their weights picks one by its weight.
    below, picked, point = 0.0, 0, (period * 0.6180339887) % 1
    for trial in range(_TRIALS):
        chance[trial] /= area
        picked, below = trial if below <= point else picked, below + chance[trial]
        mean_boost += chance[trial] * whole_boost[trial]
        mean_slope += chance[trial] * whole_slope[trial]
        mean_score += chance[trial] * score[trial]
    value, part = best + math.log(area), 0
    for place in range(len(members)):
        item = members[place]
        if shelves.row[item, period] >= 0:
            boost[place, period] = slope[place, period] = 0.0
            for trial in range(_TRIALS):
                boost[place, period] += chance[trial] * shelves.by_part[_BOOST, trial, part]
                slope[place, period] += chance[trial] * shelves.by_part[_SLOPE, trial, part]
            shelves.drawn[item, period], part = shelves.by_part[_TIME, picked, part], part + 1
        elif shelves.at_start[item, period]:
            boost[place, period], slope[place, period] = mean_boost, mean_slope
        if shelves.at_start[item, period]:
            value += rates[place, period] * boost[place, period]
            mean_score -= (shelves.sold[item, period] / boost[place, period] - rates[place, period]) * slope[
                place, period
            ]
    extra[period] = mean_score
    return value


@entry_point_with(__name__)
def expect_nest(
    shelves: Shelves, members: Ints, lam: float, rates: Floats, boost: Floats, slope: Floats, extra: Floats
) -> float:
    """`nest_terms`, for Python."""
    return nest_terms(shelves, members, lam, rates, boost, slope, extra)
