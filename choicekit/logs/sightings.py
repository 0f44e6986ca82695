"""Which users were seen in which arms."""

import numpy as np
import polars as pl

from choicekit.counts import Counts, Users
from choicekit.logs.menus import CONTENT_NAME, design_aliases
from choicekit.logs.options import LogOptions
from choicekit.tables.shelf import Scratch, Shelf

_EXAMPLES = 5


class Sightings:
    """An assortment that no design names is not an arm here: in a search log, a user sees many."""

    def __init__(self, options: LogOptions, scratch: Scratch) -> None:
        self._shelf = Shelf("user", scratch)
        self._aliases = design_aliases(options.design) if options.by_user else {}

    def add(self, rows: pl.DataFrame) -> None:
        """`rows` are valid rows of a summary, each with its arm's `name`."""
        rows = rows.filter(pl.col("user").is_not_null() & (pl.col("count") + pl.col("fine") > 0))
        if rows.is_empty():
            return
        arm = pl.col("name").replace(self._aliases) if self._aliases else pl.col("name")
        self._shelf.put(
            rows.select("user", arm=arm).filter(~pl.col("arm").str.contains(CONTENT_NAME)).unique()
        )

    def users(self, counts: Counts) -> Users | None:
        total, crossing, by_arm = 0, 0, np.zeros(len(counts.arms))
        examples: list[str] = []
        for part in self._shelf.parts():
            pairs = part.unique()
            several = pairs["user"].filter(pairs["user"].is_duplicated()).unique()
            total, crossing = total + pairs["user"].n_unique(), crossing + len(several)
            examples = sorted([*examples, *several.sort().head(_EXAMPLES)])[:_EXAMPLES]
            arms = pairs["arm"].cast(pl.Enum(counts.arms), strict=False).to_physical().drop_nulls()
            by_arm += np.bincount(arms.to_numpy(), minlength=len(by_arm))
        return Users(total, crossing, tuple(examples), by_arm) if total else None
