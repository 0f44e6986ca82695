"""The long shape with a row for each alternative of each case, whose rows may lie anywhere in the log."""

import polars as pl

from choicekit.names import OUTSIDE
from choicekit.tables import ids, users
from choicekit.tables.table import ROW, Table

_OF_THE_CHOICE = ("day", "bucket", "user", "count", "fine", "effect")


def case_fragments(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """What one chunk holds of each case. The weight, time and user of a case are those of its chosen row."""
    raw = rows["item"].unique()
    tidied = table.ids(raw).replace("", OUTSIDE)
    if not tidied.equals(raw, check_dtypes=True):
        rows = rows.with_columns(pl.col("item").replace_strict(raw, tidied, return_dtype=pl.String))
    offered = pl.col("item").filter("available") if "available" in rows else pl.col("item")
    flaw = [pl.col("flaw").max()] if "flaw" in rows else []
    cases = rows.group_by("case").agg(pl.col(ROW).min(), *flaw, rows=pl.len(), offered=offered)
    of_choice = pl.col([name for name in _OF_THE_CHOICE if name in rows]).first()
    choices = (
        rows.filter("chosen").group_by("case").agg(of_choice, choice=pl.col("item").first(), choices=pl.len())
    )
    fragments = cases.join(choices, on="case", how="left", nulls_equal=True)
    return fragments.with_columns(
        pl.col("offered").list.join(ids.JOINER),
        pl.col("choices").fill_null(0),
        case=users.tidy_keys(fragments["case"]),
        count="count" if "count" in rows else pl.lit(1.0),
    )


def whole_cases(fragments: pl.DataFrame) -> pl.DataFrame:
    """A case id may be spread over files, or be used again in each. It is spread if it has one choice in all."""
    split = fragments["case"].is_duplicated()
    if not split.any():
        return fragments
    home = pl.when(pl.col("choices").sum().over("case") > 1).then("source").alias("home")
    ordered = (
        fragments.filter(split)
        .with_columns(home)
        .sort("choices", "source", ROW, descending=[True, False, False])
    )
    joined = ordered.group_by("case", "home").agg(
        pl.col("source", "choice", *_OF_THE_CHOICE).first(),
        pl.col(ROW).filter(pl.col("source") == pl.col("source").first()).min(),
        pl.col("rows", "choices").sum(),
        pl.col("flaw").max(),
        pl.col("offered").str.join(ids.JOINER),
    )
    return pl.concat([fragments.filter(~split), joined.select(fragments.columns)])
