"""`Design`, the plan of an experiment, and which pairs of items it tells apart."""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, row_chunks
from choicekit.counts import Counts, full_assortment
from choicekit.names import CONTROL, numbered


@dataclass(frozen=True, eq=False)
class Design:
    """The arms of an experiment, which are named assortments, and the share of customers that each should get."""

    items: tuple[str, ...]
    arms: tuple[str, ...]
    offered: Bools  # (arms, items)
    traffic: Floats | None = None  # (arms,), summing to 1; None where the design does not say

    @property
    def shares(self) -> Floats:
        """Each arm's share of customers: equal unless the design says otherwise."""
        return np.full(len(self.arms), 1 / len(self.arms)) if self.traffic is None else self.traffic

    def counts(self, chosen: Floats) -> Counts:
        """The outcome of running this design, from an (arms, items + 1) table."""
        return Counts(self.items, self.arms, self.offered, chosen, full_assortment(self.offered))


def with_control(items: tuple[str, ...], offered: Bools) -> Design:
    """The control, then the given assortments as `arm1`, `arm2`, ..."""
    everything = np.ones((1, len(items)), dtype=bool)
    return Design(items, (CONTROL, *numbered("arm", len(offered))), np.vstack([everything, offered]))


def separated(offered: Bools) -> Bools:
    """(items, items): whether some arm offers the row's item and hides the column's. True on the diagonal."""
    result = np.eye(offered.shape[1], dtype=bool)
    for rows in row_chunks(*offered.shape):
        shown = offered[rows].astype(np.float32)
        result |= shown.T @ (1 - shown) > 0
    return result
