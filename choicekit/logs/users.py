"""Which users were seen in which arms."""

import numpy as np
import polars as pl

from choicekit.counts import Counts, Users
from choicekit.logs.assortments import CONTENT_NAME, design_aliases
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import WEIGHT
from choicekit.logs.spill import Scratch, Spill

_EXAMPLES = 5


class UsersByArm:
    """An assortment that no design names is not an arm here: in a search log, a user sees many."""

    def __init__(self, options: LogOptions, scratch: Scratch) -> None:
        self._pairs = Spill("user", scratch)
        self._aliases = design_aliases(options.design)

    def add(self, rows: pl.DataFrame) -> None:
        """`rows` are valid rows of a summary, each with its arm's `name`."""
        rows = rows.filter(pl.col("user").is_not_null() & (WEIGHT > 0))
        pairs = rows.select("user", arm=pl.col("name").replace(self._aliases))
        self._pairs.add(pairs.filter(~pl.col("arm").str.contains(CONTENT_NAME)).unique())

    def users(self, counts: Counts) -> Users | None:
        total, crossing, by_arm = 0, 0, np.zeros(len(counts.arms))
        examples: list[str] = []
        for part in self._pairs.parts():
            pairs = part.unique()
            several = pairs["user"].filter(pairs["user"].is_duplicated()).unique()
            total, crossing = total + pairs["user"].n_unique(), crossing + len(several)
            examples = sorted([*examples, *several.sort().head(_EXAMPLES)])[:_EXAMPLES]
            arms = pairs["arm"].cast(pl.Enum(counts.arms), strict=False).to_physical().drop_nulls()
            by_arm += np.bincount(arms.to_numpy(), minlength=len(by_arm))
        return Users(total, crossing, tuple(examples), by_arm) if total else None
