"""The arrays that the compiled likelihood of mixed logit works on."""

from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats, Ints


class Tastes(NamedTuple):
    coefficients: Floats
    random: Ints
    log_normal: Ints  # (random,): 0 or 1
    deviations: Floats
    normals: Floats  # (blocks, random, draws)


class Rows(NamedTuple):
    values: Floats  # (rows, terms), less those of the case's last row
    chosen: Floats
    starts: Ints  # (cases + 1,)
    unit_starts: Ints  # (units + 1,)
    mass: Floats  # (units,)
    block: Ints  # (units,): of the normals


class Work(NamedTuple):
    """What one unit needs. The last axis is the draws."""

    varied: Floats  # (random,): each coefficient's distance from its median
    shares: Floats  # (options,)
    means: Floats  # (terms,): over one case's options
    score: Floats  # (terms,)
    spread: Floats  # (pairs of terms,): minus the Hessian in the coefficients
    chain: Floats  # (parameters,): the derivative of a coefficient in each
    top: Floats
    total: Floats
    product: Floats
    logs: Floats  # the log-probability of the unit's choices, and then the posterior


def simulate(tastes: Tastes, rows: Rows, with_slopes: bool) -> tuple[Floats, Floats, Floats]:
    """Each unit's log-likelihood and score; and minus the Hessian, but for the outer products of the scores."""
    from choicekit.compiling.standalone import call  # which only a fit needs

    (_, n_random, draws), n_terms, units = tastes.normals.shape, len(tastes.coefficients), len(rows.mass)
    term_of = np.r_[np.arange(n_terms), tastes.random]
    heights = (
        n_random,
        np.diff(rows.starts).max(),
        n_terms,
        n_terms,
        n_terms * (n_terms + 1) // 2,
        len(term_of),
    )
    work = [np.empty((height, draws)) for height in heights] + list(np.empty((4, draws)))
    logs, scores = np.empty(units), np.zeros((units * with_slopes, len(term_of)))
    curvature, inputs = np.zeros((len(term_of),) * 2), map(np.ascontiguousarray, (*tastes, *rows))
    call(f"{__package__}.mixed_kernel", [*inputs, *work, term_of, logs, scores, curvature], [__name__])
    return logs, scores, curvature + np.tril(curvature, -1).T
