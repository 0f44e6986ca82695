"""The simulated likelihood of mixed logit and its derivatives, compiled. Every inner loop runs over the draws."""

import math
from typing import Any

import numpy as np
from numba import carray  # type: ignore[attr-defined]

from choicekit.arrays import Floats, Ints
from choicekit.compiling.compiler import compiled, inlined
from choicekit.compiling.standalone import AXES
from choicekit.models.attributes.mixed_arrays import Rows, Tastes, Work

_CASES_PER_LOG = 32  # so many sums of shares can be multiplied without overflow


@inlined
def _exp(x: float) -> float:
    """For x up to 0, to within 1e-14. The library's cannot work on several numbers at once."""
    x = (x if x > -40.0 else -40.0) * (1 / 64)
    y = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@compiled
def _fill(target: Floats, value: float) -> None:
    for d in range(len(target)):
        target[d] = value


@compiled
def _add(target: Floats, factor: float, source: Floats) -> None:
    if factor != 0:
        for d in range(len(target)):
            target[d] += factor * source[d]


@compiled
def _case(tastes: Tastes, values: Floats, chosen: Floats, work: Work) -> float:
    """Add a case's log-probability to `logs` and `product`, and leave its unscaled `shares`. Gives its choices."""
    top, total, logs, choices = work.top, work.total, work.logs, 0.0
    _fill(top, 0.0)
    _fill(total, 0.0)
    for row in range(len(chosen)):
        utility, fixed = work.shares[row], 0.0
        for term in range(values.shape[1]):
            fixed += values[row, term] * tastes.coefficients[term]
        _fill(utility, fixed)
        for place in range(len(tastes.random)):
            _add(utility, values[row, tastes.random[place]], work.varied[place])
        for d in range(len(top)):
            top[d] = utility[d] if utility[d] > top[d] else top[d]
        _add(logs, chosen[row], utility)
        choices += chosen[row]
    for row in range(len(chosen)):
        share = work.shares[row]
        for d in range(len(top)):
            share[d] = _exp(share[d] - top[d])
        _add(total, 1.0, share)
    _add(logs, -choices, top)
    if choices == 1:
        product = work.product
        for d in range(len(top)):
            product[d] *= total[d]
    else:
        for d in range(len(top)):
            logs[d] -= choices * math.log(total[d])
    return choices


@compiled
def _case_slopes(values: Floats, chosen: Floats, choices: float, work: Work) -> None:
    total, n_terms = work.total, values.shape[1]
    for d in range(len(total)):
        total[d] = 1 / total[d]
    for term in range(n_terms):
        _fill(work.means[term], 0.0)
    for row in range(len(chosen) - 1):
        share = work.shares[row]
        for d in range(len(total)):
            share[d] *= total[d]
        for term in range(n_terms):
            value = values[row, term]
            if value != 0:
                _add(work.means[term], value, share)
                for other in range(term + 1):
                    _add(
                        work.spread[term * (term + 1) // 2 + other],
                        choices * value * values[row, other],
                        share,
                    )
    for term in range(n_terms):
        mean, score = work.means[term], work.score[term]
        taken = 0.0
        for row in range(len(chosen)):
            taken += chosen[row] * values[row, term]
        for d in range(len(total)):
            score[d] += taken - choices * mean[d]
        for other in range(term + 1):
            spread, second = work.spread[term * (term + 1) // 2 + other], work.means[other]
            for d in range(len(total)):
                spread[d] -= choices * mean[d] * second[d]


@compiled
def _unit_slopes(
    tastes: Tastes,
    normals: Floats,
    work: Work,
    term_of: Ints,
    mass: float,
    scores: Floats,
    curvature: Floats,
) -> None:
    """Average the derivatives over the unit's posterior, which is in `logs`."""
    posterior, n_terms = work.logs, len(tastes.coefficients)
    for first in range(len(term_of)):
        chain, score, mean = work.chain[first], work.score[term_of[first]], 0.0
        for d in range(len(posterior)):
            mean += posterior[d] * chain[d] * score[d]
        scores[first] = mean
        for second in range(first + 1):
            high, low = max(term_of[first], term_of[second]), min(term_of[first], term_of[second])
            spread, other_chain, other_score = (
                work.spread[high * (high + 1) // 2 + low],
                work.chain[second],
                work.score[term_of[second]],
            )
            mean = 0.0
            for d in range(len(posterior)):
                mean += posterior[d] * chain[d] * other_chain[d] * (spread[d] - score[d] * other_score[d])
            curvature[first, second] += mass * mean
    for place in range(len(tastes.random)):
        if tastes.log_normal[place]:  # its own second derivatives
            term, own, squares = tastes.random[place], n_terms + place, 0.0
            for d in range(len(posterior)):
                squares += posterior[d] * work.chain[own, d] * work.score[term, d] * normals[place, d]
            curvature[term, term] -= mass * scores[term]
            curvature[own, term] -= mass * scores[own]
            curvature[own, own] -= mass * squares


@compiled
def _draw(tastes: Tastes, normals: Floats, work: Work) -> None:
    """Set `varied` and `chain`."""
    n_terms = len(tastes.coefficients)
    for term in range(n_terms):
        _fill(work.chain[term], 1.0)
    for place in range(len(tastes.random)):
        term, varied, normal, by_deviation = (
            tastes.random[place],
            work.varied[place],
            normals[place],
            work.chain[n_terms + place],
        )
        median, deviation = tastes.coefficients[term], tastes.deviations[place]
        if tastes.log_normal[place]:
            for d in range(len(normal)):
                own = median * math.exp(deviation * normal[d])
                varied[d], work.chain[term, d], by_deviation[d] = own - median, own, own * normal[d]
        else:
            for d in range(len(normal)):
                varied[d], by_deviation[d] = deviation * normal[d], normal[d]


@compiled
def _units(
    tastes: Tastes,
    rows: Rows,
    work: Work,
    term_of: Ints,
    by_unit: Floats,
    scores: Floats,
    curvature: Floats,
) -> None:
    logs, product, with_slopes = work.logs, work.product, len(scores) > 0
    for unit in range(len(rows.mass)):
        normals = tastes.normals[rows.block[unit]]
        _draw(tastes, normals, work)
        _fill(logs, 0.0)
        _fill(product, 1.0)
        if with_slopes:
            for term in range(len(work.score)):
                _fill(work.score[term], 0.0)
            for pair in range(len(work.spread)):
                _fill(work.spread[pair], 0.0)
        last = rows.unit_starts[unit + 1] - 1
        for case in range(rows.unit_starts[unit], last + 1):
            start, end = rows.starts[case], rows.starts[case + 1]
            choices = _case(tastes, rows.values[start:end], rows.chosen[start:end], work)
            if with_slopes:
                _case_slopes(rows.values[start:end], rows.chosen[start:end], choices, work)
            if (last - case) % _CASES_PER_LOG == 0:
                for d in range(len(logs)):
                    logs[d] -= math.log(product[d])
                    product[d] = 1.0
        top, total = logs[0], 0.0
        for d in range(len(logs)):
            top = logs[d] if logs[d] > top else top
        for d in range(len(logs)):
            logs[d] = _exp(logs[d] - top)
            total += logs[d]
        by_unit[unit] = top + math.log(total / len(logs))
        if with_slopes:
            for d in range(len(logs)):
                logs[d] /= total
            _unit_slopes(tastes, normals, work, term_of, rows.mass[unit], scores[unit], curvature)


@inlined
def _ints(addresses: Any, shapes: Any, place: int) -> Any:
    return carray(addresses[place], shapes[AXES * place], np.int64)


@inlined
def _vector(addresses: Any, shapes: Any, place: int) -> Any:
    return carray(addresses[place], shapes[AXES * place], np.float64)


@inlined
def _matrix(addresses: Any, shapes: Any, place: int) -> Any:
    return carray(addresses[place], (shapes[AXES * place], shapes[AXES * place + 1]), np.float64)


def entry(a: Any, s: Any) -> None:
    """Takes the addresses and the shapes of the arrays, in the order in which `simulate` gives them."""
    normals = carray(a[4], (s[AXES * 4], s[AXES * 4 + 1], s[AXES * 4 + 2]), np.float64)
    tastes = Tastes(_vector(a, s, 0), _ints(a, s, 1), _ints(a, s, 2), _vector(a, s, 3), normals)
    rows = Rows(
        _matrix(a, s, 5), _vector(a, s, 6), _ints(a, s, 7), _ints(a, s, 8), _vector(a, s, 9), _ints(a, s, 10)
    )
    work = Work(
        _matrix(a, s, 11), _matrix(a, s, 12), _matrix(a, s, 13), _matrix(a, s, 14), _matrix(a, s, 15),
        _matrix(a, s, 16), _vector(a, s, 17), _vector(a, s, 18), _vector(a, s, 19), _vector(a, s, 20),
    )  # fmt: skip
    _units(tastes, rows, work, _ints(a, s, 21), _vector(a, s, 22), _matrix(a, s, 23), _matrix(a, s, 24))
