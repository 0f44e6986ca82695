"""Build the arrays of the search from counts."""

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.counts import Counts
from choicekit.models.pooling import busiest, order_by_data
from choicekit.nests.constraints import Constraints
from choicekit.nests.prior import count_prior, log_factorials
from choicekit.nests.search.state import SearchProblem

_MOST_CELLS = 2_000_000
_MOST_CHOICES = 1e11  # beyond this, rounding in the log-likelihood would outweigh the priors


def build_problem(counts: Counts, constraints: Constraints, discount: float) -> tuple[SearchProblem, Ints]:
    """The search's arrays, and which of the log's items stands at each of their places. Unsold items are left out.

    The counts are divided by `discount`, for choices that say less than independent ones would.
    """
    arms, items = order_by_data(counts)
    shown, chosen = busiest(counts, arms, max(_MOST_CELLS // len(items), 500), "the search for nests")
    chosen /= max(discount, chosen.sum() / _MOST_CHOICES)
    items = items[chosen[:, items].any(axis=0)]
    offered, sold = (np.ascontiguousarray(table[:, items].T, dtype=np.float64) for table in (shown, chosen))
    sales, customers = sold.sum(axis=1), chosen.sum(axis=1)

    weights = sales / (offered @ customers)
    log_fraction = np.log(np.maximum(weights @ offered / weights.sum(), 1e-6))
    _, first, which = np.unique(constraints.unit[items], return_index=True, return_inverse=True)
    place = np.full(len(counts.items), -1)
    place[items] = np.arange(len(items))
    cannot_link = _cannot_link(constraints, place)
    log_factorial = log_factorials(len(first))
    problem = SearchProblem(
        offered=offered,
        sold=sold,
        sales=sales,
        customers=customers,
        outside=np.full(len(customers), float(chosen[:, -1].any())),
        outside_choices=float(chosen[:, -1].sum()),
        log_fraction=log_fraction,
        unit=first[which].astype(np.int64),
        unit_firsts=np.sort(first).astype(np.int64),
        cannot_link=cannot_link,
        count_prior=count_prior(log_factorial),
        log_factorial=log_factorial,
    )
    return problem, items


def _cannot_link(constraints: Constraints, place: Ints) -> Ints:
    """The cannot-link pairs as places in the search. Any sold item of its unit stands in for an unsold one."""
    stand_in = np.full(len(place), -1)
    np.maximum.at(stand_in, constraints.unit, place)
    pairs = stand_in[constraints.unit[constraints.cannot_link]]
    return np.ascontiguousarray(pairs[(pairs >= 0).all(axis=1)], dtype=np.int64)


def subproblem_of(
    problem: SearchProblem, items: Ints, other_nests: int, other_weight: Floats
) -> SearchProblem:
    """The problem for the `items` of some whole nests, with everything else as its outside option.

    `other_weight` is (arms,): the attraction of everything else, which is held fixed.
    """
    place = np.full(len(problem.unit), -1)
    place[items] = np.arange(len(items))
    cannot_link = place[problem.cannot_link]
    return problem._replace(
        offered=problem.offered[items],
        sold=problem.sold[items],
        sales=problem.sales[items],
        outside=other_weight,
        outside_choices=float(problem.customers.sum() - problem.sales[items].sum()),
        unit=place[problem.unit[items]],
        unit_firsts=np.unique(place[problem.unit[items]]),
        cannot_link=np.ascontiguousarray(cannot_link[(cannot_link >= 0).all(axis=1)]),
        count_prior=problem.count_prior[other_nests:].copy(),
    )
