"""Rows that only add up others, as SQL's ROLLUP and a pivot table write them.

One counts as such only if its sum is right.
Beside what `parts` needs, rows have a `weight`, the `label` of their option as it was written, and `no_arm`.
"""

import polars as pl

from choicekit.errors import argument, name_some, plural, warn
from choicekit.logs.options import LogOptions
from choicekit.logs.parts import FILE_COLUMNS, PART, part_columns, parting, with_parts
from choicekit.logs.shapes.base import outside_label
from choicekit.tables import placeholders

_WEIGHT, _LABEL, _NO_ARM, _IS_SUM = pl.col("weight"), pl.col("label"), pl.col("no_arm"), pl.col("is_sum")


def without_sums(
    rows: pl.DataFrame, options: LogOptions, names: list[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The other rows, and the sums. `names` are those of the sources."""
    kept = rows
    for column in (column for column in parting(rows) if column not in FILE_COLUMNS):
        kept = _without_sums_over(kept, column)
    for label in placeholders.totals_among(kept.filter(~_NO_ARM)["label"]):
        kept = kept if {"", label} <= {*options.outside_labels} else _without_subtotals(kept, label, names)
    kept = _without_grand_totals(kept) if kept["no_arm"].any() else kept
    sums = rows.clear() if len(kept) == len(rows) else rows.join(kept, on=["source", "row"], how="anti")
    if len(sums := sums.sort("source", "row")):
        labels = sums.filter(~_NO_ARM, _LABEL.is_in(options.outside_names))["label"]
        stated = outside_label(*options.outside_labels, "")
        cure = f" If those with no item chose nothing, add {stated}." if len(labels) else ""
        warn(
            f"{name_some((names[source] for source in sums['source'].unique()), 3)}: left out "
            f"{plural(int(sums['rows'].sum()), 'row of totals', 'rows of totals')} or subtotals, such as row "
            f"{sums['row'][0]}. Each is the sum of other rows.{cure}"
        )
    return kept, sums


def _equal(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    return (one - other).abs() <= 1e-9 * other


def _without_sums_over(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """Where a day or a store is blank or called a total, and has for each option what the others have in all."""
    if not rows[column].has_nulls():
        return rows
    is_sum = pl.col(column).is_null() & pl.col(column).is_not_null().any().over("source")
    cells = rows.with_columns(is_sum=is_sum).group_by("name", "label")
    sums = cells.agg(own=_WEIGHT.filter(_IS_SUM).sum(), others=_WEIGHT.filter(~_IS_SUM).sum())
    agree = sums.select(
        _equal(pl.col("own"), pl.col("others")).all() & ((pl.col("own") > 0).sum() > 1)
    ).item()
    return rows.filter(~is_sum) if agree else rows


def _without_subtotals(rows: pl.DataFrame, label: str, names: list[str]) -> pl.DataFrame:
    """In every part of a file the rows with this label are half of all; or one is, beside those who chose nothing."""
    labelled, each = _LABEL.eq(label), _WEIGHT / pl.col("rows")
    parts = with_parts(rows, part_columns(rows.filter(~labelled, ~_NO_ARM))).filter(~_NO_ARM)
    half, others = _WEIGHT.sum().over(PART) / 2, (~labelled).any().over(PART)
    all_are = _equal(_WEIGHT.filter(labelled).sum().over(PART), half)
    # With only one day, its sum and the sum over all days stand side by side.
    each_is = ~labelled | _equal(each, _WEIGHT.filter(~labelled).sum())
    all_are |= (each_is.all() & labelled.any()).over(PART)
    is_half = labelled & _equal(each, half) & (pl.col("rows") == 1)
    parts = parts.with_columns(
        is_sum=labelled & (all_are | is_half | ~others), agrees=all_are | is_half.any().over(PART) | ~others
    )
    parts = parts.filter(pl.col("agrees").all().over("source"))
    summed = parts.filter(_IS_SUM.any().over(PART), ~_IS_SUM, _WEIGHT > 0)
    if summed.is_empty():
        return rows
    is_named = pl.select(placeholders.is_total(pl.lit(label))).item() or rows["no_arm"].any()
    if is_named or (summed["part"].n_unique() > 1 and len(summed) > 2):
        return rows.join(parts.filter(_IS_SUM), on=["source", "row"], how="anti")
    if label == "" and len(summed) > 1:  # it may well be chance
        warn(
            f"{names[summed['source'][0]]}: exactly half chose nothing. If the row with no item is a total, remove "
            f"it; if not, add {argument('outside_label', '')}."
        )
    return rows


def _without_grand_totals(rows: pl.DataFrame) -> pl.DataFrame:
    """Those of each level add up to all the other rows, of their own file or of the whole log."""
    own, others = _WEIGHT.filter(_NO_ARM).sum(), _WEIGHT.filter(~_NO_ARM).sum()
    levels = (own / others).round()
    agree = (others > 0) & levels.is_between(1, _NO_ARM.sum()) & _equal(own, levels * others)
    # An arm may be called `all`, and have as many customers as another. Its rows name items.
    is_sum = (
        _NO_ARM & (agree | agree.over("source")) & placeholders.may_be_total(_LABEL).filter(_NO_ARM).any()
    )
    return rows.filter(~is_sum)
