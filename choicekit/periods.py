"""`Periods`: a log before its stores, days and segments are pooled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from choicekit.arrays import Bools, Floats, Ints

STORE, DAY = "store", "day"

# Where the assortments come from: the log's own rows of customers, a stock table, or a schedule of arms.
Origin = Literal["customers", "stock", "schedule"]


@dataclass(frozen=True, eq=False)
class Factor:
    """A column that tells periods apart. Days are ISO dates, in order; other levels are in natural order."""

    levels: tuple[str, ...]
    of: Ints  # (periods,): an index into `levels`


@dataclass(frozen=True, eq=False)
class Periods:
    """A row for each store-day of a sales log; in any other log, for each arm under each combination of the factors.

    The rows are sorted by store, day, the other factors and arm. Those of an arm add up to its row of `Counts.chosen`.
    """

    origin: Origin
    arm: Ints  # (periods,): a row of `Counts.offered`, which has all that was on offer for any part of the period
    chosen: Floats  # (periods, items + 1)
    factors: Mapping[str, Factor]  # `STORE`, `DAY` and the columns of `--within`, as far as the log has them
    # Only sales have the rest. (periods, items): the part of the day on offer, 0 to 1, or NaN where it is not known.
    in_stock: Floats | None = None
    sold_out: Bools | None = None  # (periods, items): the last unit was sold, at an unknown time
    visitors: Floats | None = None  # (periods,): buyers included; NaN where it is not known
    outside_share: float | None = None  # as the user stated it
