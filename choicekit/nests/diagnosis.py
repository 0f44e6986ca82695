"""What limits a set of nests: too few customers, too few arms, or preferences that nests only approximate."""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, Ints, groups
from choicekit.counts import Counts
from choicekit.errors import silenced
from choicekit.models.pooling import assortment_numbers
from choicekit.nests.partition import SearchResult

SURE = 0.9  # an item of lower confidence is in doubt
_PLENTY = 100_000  # customers for each item, at least, in the log that shows what more customers would settle


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why the nests are no surer. An item in doubt is listed under what would settle it, if anything would."""

    approximate: bool  # the customers follow no nested logit, so more of them would not make nests exact
    need_customers: Ints
    need_arms: Ints


def diagnose(counts: Counts, found: SearchResult) -> Diagnosis:
    """Say for each item in doubt whether it needs more customers or more arms.

    The search is run again on the expected counts of far more customers who follow the nests found, in the same
    arms. An item that is still in doubt then needs more arms. With strata, those that were seldom missing do.
    """
    from choicekit.nests.likelihood import search_nests  # numba is slow to load

    doubtful = in_doubt(found.confidence)
    # Without an outside option, no nests and one nest of everything are the same model: that doubt stays.
    if found.misfit or found.timed_out or not len(doubtful) or found.no_nests >= SURE:
        return Diagnosis(found.approximate, doubtful[:0], doubtful[:0])
    if found.within is not None:
        stuck = found.within.seldom_missing[doubtful]
        return Diagnosis(found.approximate, doubtful[~stuck], doubtful[stuck])
    counts = found.searched(counts)
    customers = counts.customers * max(_PLENTY * len(counts.items) / counts.customers.sum(), 30)
    expected = customers[:, None] * found.model.probabilities(counts.offered)
    with silenced():
        then = search_nests(replace(counts.with_chosen(expected), design_effect=1.0), effort=0.25)
    unsold = counts.chosen[:, :-1].sum(axis=0) == 0
    stuck = np.where(
        unsold, customers @ counts.offered == 0, (then.confidence < SURE) & (then.no_nests < SURE)
    )[doubtful]
    return Diagnosis(found.approximate, doubtful[~stuck], doubtful[stuck])


def in_doubt(confidence: Floats) -> Ints:
    """The items whose place is in doubt, the least sure first."""
    return np.argsort(confidence, kind="stable")[: (confidence < SURE).sum()]


def too_little_data(found: SearchResult) -> bool:
    """Whether most items cannot be placed, for a reason other than there being no nests."""
    return bool((found.confidence < 0.7).mean() > 0.5 and found.no_nests < 0.9)


def unsettled_groups(counts: Counts, labels: Ints) -> list[Ints]:
    """The groups of items for which no number of customers in these arms could say whether they share a nest.

    Such items are always offered together, and none shares a nest with an item that is ever offered without it.
    """
    twins = assortment_numbers(counts.offered[counts.customers > 0].T)
    unmixed = np.ones(len(labels), dtype=bool)
    for members in groups(labels):
        unmixed[members] = (twins[members] == twins[members[0]]).all()
    return [open_items for members in groups(twins) if len(open_items := members[unmixed[members]]) > 1]
