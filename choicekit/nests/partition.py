"""What every method of finding nests returns."""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.counts import Counts
from choicekit.models.nested import NestedLogit


@dataclass(frozen=True, eq=False)
class Partition:
    labels: Ints  # (items,): nests numbered by their first item
    evidence: Floats  # (items, items): symmetric, from 0 to 1, for sharing a nest


@dataclass(frozen=True, eq=False)
class Search(Partition):
    """`evidence` is each pair's probability of sharing a nest."""

    confidence: Floats  # (items,)
    model: NestedLogit  # fitted with `labels`
    no_nests: float  # the probability that plain logit holds
    timed_out: bool
    samples: Ints | None = None  # (samples, items): the partitions behind `evidence`


def order_by_data(counts: Counts) -> tuple[Ints, Ints]:
    """The arms and the items, each in an order that their names play no part in.

    Methods that break ties or draw random numbers work in this order, so renaming changes no result.
    """
    sales = counts.chosen[:, :-1]
    arms = np.lexsort(
        [(sales**2).sum(axis=1), counts.chosen[:, -1], counts.customers, counts.offered.sum(axis=1)]
    )
    some = arms[-64:]
    items = np.lexsort([*counts.offered[some], *sales[some], sales.sum(axis=0)])
    return arms, items
