"""The table of `boost`: a long log, with each row's boost beside its count."""

from collections.abc import Iterator

import polars as pl

from choicekit.arrays import row_chunks
from choicekit.counts import Counts
from choicekit.models.dispersion import option_effects
from choicekit.nests.boost import boost_factors, outside_has_boost
from choicekit.tables.results.counts import counts_frames


def boost_frames(
    counts: Counts,
) -> Iterator[pl.DataFrame]:
    options, effects = counts.options(), option_effects(counts)
    # `counts_frames` cuts the arms at the same rows.
    for rows, frame in zip(row_chunks(*options.shape), counts_frames(counts), strict=True):
        boosts, shown = boost_factors(counts, effects, rows), options[rows]
        columns = {
            "share": boosts.share,
            "control_share": boosts.control_share,
            "boost": boosts.boost,
            "boost_low": boosts.low,
            "boost_high": boosts.high,
            "z": boosts.z,
            "p_value": boosts.p_value,
        }
        boosted = frame[:, :3].with_columns(
            pl.Series(name, values[shown], nan_to_null=True) for name, values in columns.items()
        )
        yield boosted.with_columns(note=_note(counts)).hstack(frame.get_columns()[3:])


def _note(counts: Counts) -> pl.Expr:
    """Why a value is empty."""
    untested = counts.outside and not outside_has_boost(counts)
    return (
        pl.when(pl.col("share").is_null())
        .then(pl.lit("no customers in this arm"))
        .when(counts.control is None)
        .then(pl.lit("no control arm"))
        .when(pl.col("boost").is_null())
        .then(pl.lit("not chosen in the control"))
        .when(pl.lit(untested) & pl.col("boost_low").is_not_null())
        .then(pl.lit("no test: the outside option was not chosen in the control"))
    )
