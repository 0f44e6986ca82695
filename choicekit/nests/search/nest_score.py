"""The score of one nest given the arms' rates, with its weights maximised out and its lambda integrated out.

With `x` the sales, `W` the nest's weight and `f` the fraction of it on offer, the Poisson log-likelihood is

    sum(x_i * log w_i for items i) + sum((lambda - 1) * x_S * log f_S - rate_S * W * f_S ** lambda for arms S)

Lambda has a Beta(2, 2) prior, and is integrated out by Laplace's method on the logit scale. The score also holds
the nest's own term of the prior over partitions, which is the log factorial of its number of units.
"""

import math

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import compiled, variables
from choicekit.nests.search.state import Proposals, SearchProblem, count_units

# Scratch rows by arm, which `fit_nest` leaves at the nest's last point: the fraction of its weight on offer,
# the log of that, and its expected sales for each unit of that fraction.
FRACTION, LOG_FRACTION, SALES_RATE, _SOLD, _ARM_TERM = range(5)
FREE_ARM_ROW = 5
_SHARE, _EXPECTED, _GRADIENT, _CROSS, _STEP, _DRIFT, _RESIDUAL, _DIRECTION, _IMAGE = variables(9)
FREE_ITEM_ROW = 9

_CLOSE_ENOUGH = 0.2  # a predicted gain this small is taken on trust


@compiled
def _spread(rows: Floats, members: Ints, by_member: Floats, by_arm: Floats) -> None:
    """Set `by_arm` to `by_member @ rows[members]`, where `rows` is (items, arms)."""
    for arm in range(len(by_arm)):
        by_arm[arm] = 0.0
    for place in range(len(members)):
        row, factor = rows[members[place]], by_member[place]
        for arm in range(len(by_arm)):
            by_arm[arm] += factor * row[arm]


@compiled
def dot(first: Floats, second: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += first[index] * second[index]
    return total


@compiled
def _solve(
    offered: Floats, members: Ints, lam: float, by_item: Floats, by_arm: Floats, goal: int, answer: int
) -> None:
    """Solve `information @ x = by_item[goal]` for the log weights, and put x in `by_item[answer]`.

    The Fisher information is close to its diagonal, so preconditioned conjugate gradients need few steps.
    """
    size, n_arms = len(members), offered.shape[1]
    share, expected, solution = by_item[_SHARE], by_item[_EXPECTED], by_item[answer]
    residual, direction, image = by_item[_RESIDUAL], by_item[_DIRECTION], by_item[_IMAGE]
    fraction, sales_rate, term = by_arm[FRACTION], by_arm[SALES_RATE], by_arm[_ARM_TERM]
    left = 0.0
    for place in range(size):
        solution[place], residual[place] = 0.0, by_item[goal, place]
        direction[place] = residual[place] / expected[place]
        left += residual[place] * direction[place]
    enough = 1e-3 * left + 1e-30
    for _ in range(size):
        if left <= enough:
            break
        overall = through_whole = 0.0
        for place in range(size):
            image[place] = share[place] * direction[place]
            overall += image[place]
        _spread(offered, members, image, term)
        for arm in range(n_arms):
            within = term[arm] / fraction[arm]
            change = lam * within + (1 - lam) * overall
            through_whole += sales_rate[arm] * fraction[arm] * change
            term[arm] = sales_rate[arm] * (lam * change - within)
        for place in range(size):
            coupling = dot(offered[members[place]], term, n_arms) + (1 - lam) * through_whole
            image[place] = expected[place] * direction[place] + share[place] * coupling
        length = left / max(dot(direction, image, size), 1e-6 * left)
        before, left = left, 0.0
        for place in range(size):
            solution[place] += length * direction[place]
            residual[place] -= length * image[place]
            left += residual[place] ** 2 / expected[place]
        for place in range(size):
            direction[place] = residual[place] / expected[place] + left / before * direction[place]


@compiled
def _best_lambda(slope_at_zero: float, curvature: float) -> float:
    """The x in (0, 1) that maximises `slope_at_zero * x - curvature * x**2 / 2 + 2 * log(x * (1 - x))`.

    Newton's method starts from the nearer end, from which it cannot overshoot.
    """
    mirrored = slope_at_zero > curvature / 2
    slope = curvature - slope_at_zero if mirrored else slope_at_zero
    root = math.sqrt((slope - 4) ** 2 + 8 * curvature)
    x = 4 / (root - slope + 4) if slope < 4 else (root + slope - 4) / (2 * curvature)
    for _ in range(3):
        x += (slope - curvature * x + 2 / x - 2 / (1 - x)) / (curvature + 2 / x**2 + 2 / (1 - x) ** 2)
    x = max(x, 1e-12)
    return 1 - x if mirrored else x


@compiled
def _value(
    problem: SearchProblem,
    rate: Floats,
    members: Ints,
    weights: Floats,
    lam: float,
    by_item: Floats,
    by_arm: Floats,
) -> float:
    """The nest's Poisson log-likelihood, without the terms that no partition changes. It fills the scratch rows."""
    whole = value = 0.0
    for place in range(len(members)):
        whole += weights[place]
        value += problem.sales[members[place]] * math.log(weights[place])
    for place in range(len(members)):
        by_item[_SHARE, place] = weights[place] / whole
    fraction, sales_rate, log_fraction = by_arm[FRACTION], by_arm[SALES_RATE], by_arm[LOG_FRACTION]
    _spread(problem.offered, members, by_item[_SHARE], fraction)
    for arm in range(len(rate)):
        log_fraction[arm], sales_rate[arm] = 0.0, rate[arm] * whole
        if fraction[arm] == 0:
            fraction[arm], sales_rate[arm] = 1.0, 0.0
        elif fraction[arm] < 1 - 1e-14:
            log_fraction[arm] = math.log(fraction[arm])
            sales_rate[arm] *= math.exp((lam - 1) * log_fraction[arm])
        value += (lam - 1) * by_arm[_SOLD, arm] * log_fraction[arm] - sales_rate[arm] * fraction[arm]
    return value


@compiled
def _derivatives(
    problem: SearchProblem, members: Ints, lam: float, by_item: Floats, by_arm: Floats
) -> tuple[float, float]:
    """Return lambda's gradient and Fisher information, and fill the scratch rows of the log weights.

    Those rows are each item's expected sales, its gradient, and its information with lambda.
    """
    fraction, sales_rate, log_fraction, term = (
        by_arm[FRACTION],
        by_arm[SALES_RATE],
        by_arm[LOG_FRACTION],
        by_arm[_ARM_TERM],
    )
    slope = curvature = surplus = drift = 0.0
    for arm in range(len(fraction)):
        expected = sales_rate[arm] * fraction[arm]
        extra = by_arm[_SOLD, arm] - expected
        surplus += extra
        slope += extra * log_fraction[arm]
        drift += expected * log_fraction[arm]
        curvature += expected * log_fraction[arm] ** 2
        term[arm] = (lam * extra - by_arm[_SOLD, arm]) / fraction[arm]
    for place in range(len(members)):
        offered, share = problem.offered[members[place]], by_item[_SHARE, place]
        exposure = gradient = cross = 0.0
        for arm in range(len(fraction)):
            exposure += offered[arm] * sales_rate[arm]
            gradient += offered[arm] * term[arm]
            cross += offered[arm] * sales_rate[arm] * log_fraction[arm]
        by_item[_EXPECTED, place] = share * exposure
        by_item[_GRADIENT, place] = problem.sales[members[place]] + share * (gradient + (1 - lam) * surplus)
        by_item[_CROSS, place] = share * (lam * cross + (1 - lam) * drift)
    return slope, curvature


@compiled
def _breaks_cannot_link(problem: SearchProblem, members: Ints) -> bool:
    for pair in range(len(problem.cannot_link)):
        found = 0
        for place in range(len(members)):
            found += (
                members[place] == problem.cannot_link[pair, 0]
                or members[place] == problem.cannot_link[pair, 1]
            )
        if found == 2:
            return True
    return False


@compiled
def fit_nest(
    problem: SearchProblem, rate: Floats, proposals: Proposals, slot: int, power: float, floor: float
) -> float:
    """Fit the nest in a slot by Fisher scoring, in place, and return its score.

    The fit starts from the slot's weights and lambda, and stops early once the score will clearly miss `floor`. An
    empty slot scores 0, and a nest that breaks a cannot-link constraint scores minus infinity.
    """
    size, by_item, by_arm = proposals.size[slot], proposals.by_item, proposals.by_arm
    members, weights, lam = proposals.members[slot, :size], proposals.weights[slot], proposals.lam[slot]
    if size < 2 or _breaks_cannot_link(problem, members):
        proposals.score[slot], proposals.lam[slot] = -math.inf if size else 0.0, 0.5
        if size == 1:
            sales = problem.sales[members[0]]
            weights[0] = sales / dot(problem.offered[members[0]], rate, len(rate))
            proposals.score[slot] = power * sales * (math.log(weights[0]) - 1)
        return float(proposals.score[slot])

    step, drift, cross = by_item[_STEP], by_item[_DRIFT], by_item[_CROSS]
    for place in range(size):
        step[place] = 1.0
    _spread(problem.sold, members, step, by_arm[_SOLD])
    size_prior = problem.log_factorial[count_units(proposals, slot, problem.unit)]
    previous = score = -math.inf
    lam_step = 0.0
    for _ in range(40):
        likelihood = power * _value(problem, rate, members, weights, lam, by_item, by_arm)
        log_prior = 2 * math.log(lam * (1 - lam))
        if likelihood + log_prior < previous:
            lam_step /= 2
            lam -= lam_step
            for place in range(size):
                step[place] /= 2
                weights[place] *= math.exp(-step[place])
            continue
        previous = likelihood + log_prior

        slope, curvature = _derivatives(problem, members, lam, by_item, by_arm)
        _solve(problem.offered, members, lam, by_item, by_arm, _GRADIENT, _STEP)
        _solve(problem.offered, members, lam, by_item, by_arm, _CROSS, _DRIFT)
        slope = power * (slope - dot(cross, step, size))
        curvature = power * max(curvature - dot(cross, drift, size), 1e-12)
        peak = _best_lambda(slope + curvature * lam, curvature)
        lam_step = peak - lam
        gain = power * dot(by_item[_GRADIENT], step, size) / 2 + lam_step * (slope - curvature * lam_step / 2)
        width = math.sqrt(2 * math.pi / (curvature + 2 / peak**2 + 2 / (1 - peak) ** 2))
        score = likelihood + gain + math.log(6 * peak * (1 - peak) * width) + size_prior
        gain += 2 * math.log(peak * (1 - peak)) - log_prior
        if score + gain / 2 + 1 < floor:
            break

        longest = 1.0
        for place in range(size):
            step[place] -= lam_step * drift[place]
            longest = max(longest, abs(step[place]))
        for place in range(size):
            step[place] /= longest
            weights[place] *= math.exp(step[place])
        lam_step /= longest
        lam += lam_step
        if gain < _CLOSE_ENOUGH:
            break
    proposals.score[slot], proposals.lam[slot] = score, min(max(lam, 1e-12), 1 - 1e-12)
    return score
