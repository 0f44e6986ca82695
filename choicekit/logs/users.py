"""Which users were seen in which arms."""

from collections.abc import Sequence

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
        arm = pl.col("name").replace(self._aliases)
        if "assigned" in rows:
            arm = (
                pl.when(pl.col("assigned").is_in(list(self._aliases.values())))
                .then("assigned")
                .otherwise(arm)
            )
        pairs = rows.select("user", arm=arm)
        self._pairs.add(pairs.filter(~pl.col("arm").str.contains(CONTENT_NAME)).unique())

    def users(self, counts: Counts, crowds: Sequence[str]) -> Users | None:
        """`crowds` are ids that stand for many people."""
        total, crossing, by_arm = 0, 0, np.zeros(len(counts.arms))
        examples: list[str] = []
        for part in self._pairs.parts():
            pairs = part.filter(~pl.col("user").is_in(pl.Series(crowds, dtype=pl.String).implode())).unique()
            several = pairs["user"].filter(pairs["user"].is_duplicated()).unique()
            total, crossing = total + pairs["user"].n_unique(), crossing + len(several)
            examples = sorted([*examples, *several.sort().head(_EXAMPLES)])[:_EXAMPLES]
            arms = pairs["arm"].cast(pl.Enum(counts.arms), strict=False).to_physical().drop_nulls()
            by_arm += np.bincount(arms.to_numpy(), minlength=len(by_arm))
        return Users(total, crossing, tuple(examples), by_arm) if total else None
