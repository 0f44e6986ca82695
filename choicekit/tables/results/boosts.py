"""The table of `boost`: a long log, with each row's boost beside its count."""

from collections.abc import Iterator

import polars as pl

from choicekit.arrays import Bools, Ints, row_chunks
from choicekit.counts import Counts
from choicekit.models.dispersion import option_effects
from choicekit.nests.boost import Boosts, boost_factors, outside_has_boost
from choicekit.tables.results.counts import counts_frames
from choicekit.tables.results.periods import period_frames


def boost_frames(
    counts: Counts,
) -> Iterator[pl.DataFrame]:
    options, effects = counts.options(), option_effects(counts)
    note = _note(counts, pl.lit(counts.control is None), "no control arm")
    # `counts_frames` cuts the arms at the same rows.
    for rows, frame in zip(row_chunks(*options.shape), counts_frames(counts), strict=True):
        yield _with_boosts(frame, boost_factors(counts, effects, rows), options[rows], note)


def period_boost_frames(counts: Counts, boosts: Boosts) -> Iterator[pl.DataFrame]:
    """A row for each period and option, so that the table keeps its strata. The figures are those of the whole arm."""
    assert counts.periods is not None
    note = _note(counts, pl.col("control_share").is_null(), "no control in the same strata")
    for rows in period_frames(counts):
        yield _with_boosts(rows.frame, boosts, (counts.periods.arm[rows.period], rows.option), note)


def _with_boosts(
    frame: pl.DataFrame, boosts: Boosts, cells: Bools | tuple[Ints, Ints], note: pl.Expr
) -> pl.DataFrame:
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
        pl.Series(name, values[cells], nan_to_null=True) for name, values in columns.items()
    )
    return boosted.with_columns(note=note).hstack(frame.get_columns()[3:])


def _note(counts: Counts, lacks_control: pl.Expr, why: str) -> pl.Expr:
    """Why a value is empty."""
    untested = counts.outside and counts.control is not None and not outside_has_boost(counts)
    return (
        pl.when(pl.col("share").is_null())
        .then(pl.lit("no customers in this arm"))
        .when(lacks_control)
        .then(pl.lit(why))
        .when(pl.col("boost").is_null())
        .then(pl.lit("not chosen in the control"))
        .when(pl.lit(untested) & pl.col("boost_low").is_not_null())
        .then(pl.lit("no test: the outside option was not chosen in the control"))
    )
