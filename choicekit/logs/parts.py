"""The parts of a table of totals: the days, stores or files for each of which it lists an arm's counts again.

Rows have a `name`, an `option`, and a column of hashes for each further column of the table, named like `by store`.
"""

from functools import reduce

import numpy as np
import polars as pl

FILE_COLUMNS = ("by /folder", "by /file")
PART = ("name", "part")


def parting(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("by ")]


def part_columns(rows: pl.DataFrame) -> list[str]:
    """The fewest columns that tell an arm's rows for one option apart, and leave most options in each part.

    The second condition keeps out what differs from item to item, such as revenue.
    """

    hashes = {
        name: rows[name].hash(seed).to_numpy() for seed, name in enumerate(["name", "option", *parting(rows)])
    }

    def keys(*columns: str) -> pl.Series:
        return pl.Series(reduce(np.add, (hashes[name] for name in columns), hashes["name"]))

    def distinct(*columns: str) -> int:
        return keys(*columns).n_unique()

    candidates = [name for name in parting(rows) if rows[name].n_unique() > 1]
    if (cells := distinct("option")) == len(rows) or (most := distinct("option", *candidates)) == cells:
        return []
    options_in_a_part = {name: distinct("option", name) / distinct(name) for name in candidates}
    kept = sorted(candidates, key=lambda name: (options_in_a_part[name], name not in FILE_COLUMNS, name))
    for name in list(kept):
        if distinct("option", *(others := [other for other in kept if other != name])) == most:
            kept = others
    options = rows.select(pl.col("option").n_unique().over("name")).to_series().cast(pl.Int64)
    while kept and 2 * distinct("option", *kept) <= options.filter(keys(*kept).is_first_distinct()).sum():
        kept = kept[1:]
    return kept


def with_parts(rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    return rows.with_columns(part=pl.struct("name", *columns).hash())
