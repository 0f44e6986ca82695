"""From counts to the arrays of the search."""

import math

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.counts import Counts
from choicekit.errors import warn
from choicekit.models.support import added_up, assortment_numbers
from choicekit.nests.constraints import Constraints
from choicekit.nests.partition import order_by_data
from choicekit.nests.search.state import Problem

NO_NESTS_PRIOR = 0.1
_MOST_CELLS = 2_000_000
_MOST_CHOICES = 1e11  # beyond this, rounding in the log-likelihood would outweigh the priors


def build_problem(counts: Counts, constraints: Constraints, discount: float) -> tuple[Problem, Ints]:
    """The problem, and which of the log's items stands at each of its places. Unsold items are left out.

    The counts are divided by `discount`, for choices that say less than independent ones would.
    """
    arms, items = order_by_data(counts)
    shown, chosen = _pooled(counts, arms[counts.customers[arms] > 0])
    chosen /= max(discount, chosen.sum() / _MOST_CHOICES)
    items = items[chosen[:, items].any(axis=0)]
    offered, sold = (np.ascontiguousarray(table[:, items].T, dtype=np.float64) for table in (shown, chosen))
    sales, customers = sold.sum(axis=1), chosen.sum(axis=1)

    weights = sales / (offered @ customers)
    log_part = np.log(np.maximum(weights @ offered / weights.sum(), 1e-6))
    _, first, which = np.unique(constraints.unit[items], return_index=True, return_inverse=True)
    place = np.full(len(counts.items), -1)
    place[items] = np.arange(len(items))
    rivals = _rivals(constraints, place)
    log_factorial = np.array([math.lgamma(number + 1) for number in range(len(first) + 1)])
    problem = Problem(
        offered=offered,
        sold=sold,
        sales=sales,
        customers=customers,
        outside=np.full(len(customers), float(chosen[:, -1].any())),
        walkouts=float(chosen[:, -1].sum()),
        tilt=log_part,
        unit=first[which].astype(np.int64),
        leads=np.sort(first).astype(np.int64),
        rivals=rivals,
        count_prior=_count_prior(log_factorial),
        log_factorial=log_factorial,
    )
    return problem, items


def _pooled(counts: Counts, arms: Ints) -> tuple[Bools, Floats]:
    """Equal assortments added up; of too many, those with the most customers."""
    numbers = assortment_numbers(counts.offered[arms])
    customers = np.bincount(numbers, counts.customers[arms])
    most = max(_MOST_CELLS // len(counts.items), 500)
    if len(customers) > most:
        # Ties go by chance: the arms come sorted by their choices, and those must not decide who is heard.
        shuffled = np.random.default_rng(0).permutation(len(customers))
        kept = np.sort(shuffled[np.argsort(-customers[shuffled], kind="stable")[:most]])
        warn(
            f"the search for nests used {most:,} of the {len(customers):,} distinct assortments, with "
            f"{customers[kept].sum() / customers.sum():.0%} of the choices. The fit uses them all."
        )
        heard = np.isin(numbers, kept)
        arms, numbers = arms[heard], np.searchsorted(kept, numbers[heard])
    return added_up(counts, arms, numbers)


def _rivals(constraints: Constraints, place: Ints) -> Ints:
    """An unsold item is stood for by any item of its unit that sold."""
    stand_in = np.full(len(place), -1)
    np.maximum.at(stand_in, constraints.unit, place)
    pairs = stand_in[constraints.unit[constraints.rivals]]
    return np.ascontiguousarray(pairs[(pairs >= 0).all(axis=1)], dtype=np.int64)


def _count_prior(log_factorial: Floats) -> Floats:
    """Every number of nests is as likely, as is every list of their sizes; no nests at all gets a little more."""
    n_units = len(log_factorial) - 1
    nests = np.arange(1, n_units + 1)
    chance = (1 - NO_NESTS_PRIOR) / n_units + NO_NESTS_PRIOR * (nests == n_units)
    lists = log_factorial[n_units - 1] - log_factorial[nests - 1] - log_factorial[n_units - nests]
    by_count = np.log(chance) - lists + log_factorial[nests] - log_factorial[n_units]
    return np.concatenate([[-np.inf], by_count, [-np.inf]])


def part_of(problem: Problem, items: Ints, other_nests: int, other_weight: Floats) -> Problem:
    """The problem for some whole nests' items, with all the others as its outside option."""
    place = np.full(len(problem.unit), -1)
    place[items] = np.arange(len(items))
    rivals = place[problem.rivals]
    return problem._replace(
        offered=problem.offered[items],
        sold=problem.sold[items],
        sales=problem.sales[items],
        outside=other_weight,
        walkouts=float(problem.customers.sum() - problem.sales[items].sum()),
        unit=place[problem.unit[items]],
        leads=np.unique(place[problem.unit[items]]),
        rivals=np.ascontiguousarray(rivals[(rivals >= 0).all(axis=1)]),
        count_prior=problem.count_prior[other_nests:].copy(),
    )
