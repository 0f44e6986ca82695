"""`parse_times` for the long columns of a log, in which nearly every time differs."""

from datetime import datetime

import polars as pl

from choicekit.tables.repeats import for_distinct
from choicekit.tables.times import parse_times

# polars reads these several times faster than any format with fractions of a second.
_PLAIN_FORMATS = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M"]
_ISO = r"^\d{4}-\d\d-\d\d([T ][\d:]{8}(\.\d+)?|T[\d:]{8}(\.\d+)?Z)?$"  # `parse_times` is quick with these
_FRACTION = r"^\d\d:\d\d(\.\d{1,6})(?:\D|$)"
_FEW = 2_000
_FIRST, _LAST, _ORIGIN = datetime(1, 1, 1), datetime(9999, 12, 31, 23, 59, 59, 999_999), datetime(2000, 1, 1)


def parse_timestamps(column: pl.Series, order: str | None) -> pl.Series:
    """The same moments as `parse_times` gives, but null for one with no ISO date, such as a database's `infinity`."""
    moments = _from_unix(column) if len(column) > _FEW else None
    if moments is None and len(column) > _FEW and column.dtype == pl.String:
        moments = _from_text(column, order)
    moments = parse_times(column, order) if moments is None else moments
    has_date = moments.is_between(_FIRST, _LAST)
    return moments if has_date.all() else moments.set(~has_date.fill_null(True), None)


def _from_unix(column: pl.Series) -> pl.Series | None:
    """Whole seconds or milliseconds from 2001 to 2030, which cannot be taken for a date and an hour."""
    if not (column.dtype.is_integer() or (column.dtype == pl.String and (column[0] or "").isdigit())):
        return None
    numbers = column.cast(pl.Int64, strict=False)
    for unit in (1, 1000):
        if numbers.is_between(10**9 * unit, 19 * 10**8 * unit, "left").fill_null(False).all():
            return (numbers * (10**6 // unit)).cast(pl.Datetime("us"))
    return None


def _from_text(text: pl.Series, order: str | None) -> pl.Series | None:
    for form in _PLAIN_FORMATS:
        if _is_whole(_in_format(text.head(10), form)) and _is_whole(moments := _in_format(text, form)):
            return moments
    if text.head(_FEW).str.contains(_ISO).all(ignore_nulls=False) or 8 * text.head(_FEW).n_unique() < _FEW:
        return None
    moments = _in_halves(text, order)
    unread = (moments.is_null() & text.is_not_null()).arg_true()
    return moments.scatter(unread, parse_times(text[unread], order)) if len(unread) else moments


def _in_format(text: pl.Series, form: str) -> pl.Series:
    return text.str.to_datetime(form, time_unit="us", strict=False, cache=False)


def _is_whole(moments: pl.Series) -> bool:
    """The parser would take the 01 of 01-02-24 for a year."""
    return not moments.has_nulls() and bool((moments >= datetime(1000, 1, 1)).all())


def _in_halves(text: pl.Series, order: str | None) -> pl.Series:
    """Few dates with their hour stand before the first colon, and few minutes, seconds and zones after it."""
    hour, rest = text.str.splitn(":", 2).struct.unnest().get_columns()
    fraction = pl.Series([0])
    if rest.head(_FEW).str.contains(_FRACTION).any():
        fraction = (rest.str.extract(_FRACTION).cast(pl.Float64, strict=False) * 1e6).round().cast(pl.Int64)
        rest = rest.zip_with(fraction.is_null(), rest.str.replace(r"\.\d+", ""))

    def hours(distinct: pl.DataFrame) -> pl.Series:
        written = distinct.to_series()
        moments = parse_times(written + ":00", order)
        return moments.set(~written.str.contains(r"[Tt ]([01]?[0-9]|2[0-3])$").fill_null(False), None)

    def minutes(distinct: pl.DataFrame) -> pl.Series:
        return parse_times("1 jan 2000 0:" + distinct.to_series(), order) - _ORIGIN

    start, rests = for_distinct(hours, hour.to_frame()), rest.to_frame()
    moments = start + for_distinct(minutes, rests) + fraction.fill_null(0).cast(pl.Duration("us"))
    if (has_half := rest.str.contains_any(["am", "pm"], ascii_case_insensitive=True)).any():
        moments -= ((has_half & (start.dt.hour() >= 12)).cast(pl.Int64) * 43_200_000_000).cast(
            pl.Duration("us")
        )
    return moments.alias(text.name)
