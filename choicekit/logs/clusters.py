"""The buckets of users as clusters, for choices that have no user and for users who have too many choices."""

import zlib
from collections.abc import Sequence

import numpy as np
import polars as pl

from choicekit.arrays import Floats, Ints, divide, row_chunks
from choicekit.errors import argument, percent, warn
from choicekit.logs.rows import WEIGHT, split_weight
from choicekit.tables import buckets, users

_LARGE_SHARE, _LARGE, _GIANT, _ENOUGH_OTHERS = 0.1, 5, 20, 16
_MOST_TRIES, _TRIED_CELLS = 64, 10_000


def by_bucket(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with `bucket_counts`, split by them in proportion, so that a count may have been edited or scaled."""
    rows, part, whole = buckets.unpacked(rows), pl.col("part"), pl.col("whole")
    scale = pl.when((WEIGHT - whole).abs() > 1e-12 * whole).then(WEIGHT / whole).otherwise(1)
    own = pl.when(whole > 0).then(part * scale).otherwise(WEIGHT)
    rows = rows.with_columns(**split_weight(own), squares=pl.when(whole > 0).then(own).otherwise("squares"))
    return rows.drop("part", "whole")


def without_giants(
    cells: pl.DataFrame, suspects: Sequence[str], where: str
) -> tuple[pl.DataFrame, list[str]]:
    """Warn of each bucket far larger than the others. One that dwarfs many others is a crowd under one name.

    Its choices lose their bucket, and the result names those of the `suspects` that were taken for crowds.
    """
    sizes = cells.drop_nulls("bucket").group_by("bucket").agg(size=WEIGHT.sum()).filter(pl.col("size") > 0)
    names = dict(zip(users.buckets(pl.Series(suspects, dtype=pl.String))[::-1], suspects[::-1], strict=True))
    total, usual, crowds = float(sizes["size"].sum()), np.median(sizes["size"]) if len(sizes) else 0, []
    for bucket, size in sizes.sort("bucket").iter_rows():
        if size < _LARGE * usual or size < _LARGE_SHARE * total:
            continue
        is_crowd = size > _GIANT * usual and len(sizes) > _ENOUGH_OTHERS
        taken = (
            "Each of them counts as that of a new customer, as for a shared or guest id. If it is one customer or a "
            "robot, remove its rows"
            if is_crowd
            else f"The answers rest much on them. If the id is shared, add {argument('column', {'user': ''})}"
        )
        user = f"the user {names[bucket]!r}" if bucket in names else "one user"
        warn(f"{where}: {user} has about {percent(size / total)} of the choices that name a user. {taken}.")
        if is_crowd:
            cells = cells.with_columns(pl.col("bucket").replace(bucket, None))
            crowds += [names[bucket]] if bucket in names else []
    return cells, crowds


def with_random_buckets(cells: pl.DataFrame) -> pl.DataFrame:
    """Choices without a user go to buckets at random, as if each had a user of its own."""
    keys = ["day", "arm", "option"]
    nameless = (
        cells.filter(pl.col("bucket").is_null()).group_by(keys).agg(pl.col("count", "fine", "squares").sum())
    )
    nameless = nameless.with_columns(weight=WEIGHT).filter(pl.col("weight") > 0).sort(keys)
    # With one seed for all, the count files of different days would favour the same buckets.
    seed = zlib.crc32(nameless["weight"].to_numpy().tobytes())
    frames, rng = [cells.drop_nulls("bucket")], np.random.default_rng(seed)
    for rows in row_chunks(len(nameless), users.BUCKETS):
        weight, squares = (nameless[name][rows].to_numpy() for name in ("weight", "squares"))
        whole = np.ceil(np.clip(weight * np.round(weight / squares, 9) - 1e-6, 1, 1e15)).astype(np.int64)
        named = np.zeros((len(whole), users.BUCKETS))
        own = nameless[rows].select(keys).with_row_index("cell").join(frames[0], on=keys, nulls_equal=True)
        np.add.at(named, (own["cell"].to_numpy(), own["bucket"].to_numpy()), own["count"].to_numpy())
        drawn = _typical_draw(whole, named * (whole / weight)[:, None], rng)
        cell, bucket = np.nonzero(drawn)
        count, square = (drawn[cell, bucket] * (own / whole)[cell] for own in (weight, squares))
        parts = {"bucket": pl.Series(bucket, dtype=pl.Int16), "count": count, "fine": 0.0, "squares": square}
        frames.append(nameless[rows][cell].with_columns(**parts))
    return pl.concat(frames, how="diagonal")


def _typical_draw(choices: Ints, named: Floats, rng: np.random.Generator) -> Ints:
    """(cells, buckets): of several random draws, the one that adds what is expected to the spread of `named`."""
    tries = max(1, min(_MOST_TRIES, _TRIED_CELLS // len(choices)))
    draws = rng.multinomial(choices, np.full(users.BUCKETS, 1 / users.BUCKETS), (tries, len(choices)))
    shares = choices / choices.sum()

    def spread(counts: Floats) -> Floats:
        squares: Floats = ((counts - counts.sum(axis=-2, keepdims=True) * shares[:, None]) ** 2).sum(axis=-1)
        return squares

    added = divide(spread(named + draws) - spread(named), choices * (1 - shares) * (1 - 1 / users.BUCKETS))
    best: Ints = draws[((added - 1) ** 2).sum(axis=1).argmin()]
    return best
