"""The column `bucket_counts`: how a count is split among the buckets of users, written as `0=12 5=3`."""

import polars as pl

_PAIR = r"(6[0-3]|[1-5]?[0-9])=([1-9][0-9]{0,17}(\.[0-9]+)?(e-[0-9]{1,2}|e\+?1[0-8])?|0\.[0-9]{0,30}[1-9])"
PACKED = rf"^({_PAIR}( {_PAIR})*)?$"


def packed(cells: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """`cells` has a `user_bucket` and a `count`, in the order of the buckets. The result has a row for each group."""
    pair = pl.format("{}={}", "user_bucket", pl.col("count").cast(pl.String).str.strip_suffix(".0"))
    return cells.group_by(by).agg(bucket_counts=pair.str.join(" "))


def unpacked(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each bucket, with its `part` of the `whole` that `bucket_counts` adds up to."""
    pair = pl.col("bucket_counts").str.split_exact("=", 1).struct
    rows = (
        rows.with_row_index("place")
        .with_columns(pl.col("bucket_counts").str.split(" "))
        .explode("bucket_counts")
    )
    rows = rows.with_columns(
        bucket=pl.coalesce(pair[0].cast(pl.Int16), "bucket"), part=pair[1].cast(pl.Float64)
    )
    return rows.with_columns(whole=pl.col("part").sum().over("place")).drop("place", "bucket_counts")
