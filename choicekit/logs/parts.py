"""The parts of a table of totals: the days, stores or files for each of which it lists an arm's counts again.

Rows have a `name`, an `option`, and a column of hashes for each further column of the table, named like `by store`.
"""

import polars as pl

FILE_COLUMNS = ("by /folder", "by /file")
PART = ("name", "part")


def parting(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("by ")]


def part_columns(rows: pl.DataFrame) -> list[str]:
    """The fewest columns that tell an arm's rows for one option apart, and leave most options in each part.

    The second condition keeps out what differs from item to item, such as revenue.
    """

    def distinct(*columns: str) -> int:
        return int(rows.select(pl.struct("name", *columns).hash().n_unique()).item())

    candidates = parting(rows)
    if (cells := distinct("option")) == len(rows) or (most := distinct("option", *candidates)) == cells:
        return []
    options_in_a_part = {name: distinct("option", name) / distinct(name) for name in candidates}
    kept = sorted(candidates, key=lambda name: (options_in_a_part[name], name not in FILE_COLUMNS, name))
    for name in list(kept):
        if distinct("option", *(others := [other for other in kept if other != name])) == most:
            kept = others
    options = rows.with_columns(options=pl.col("option").n_unique().over("name"))
    while kept and 2 * distinct("option", *kept) <= options.unique(["name", *kept])["options"].sum():
        kept = kept[1:]
    return kept


def with_parts(rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    return rows.with_columns(part=pl.struct("name", *columns).hash())
