"""Times as people and programs write them. One with an offset is moved to UTC; one without is left as it is."""

import re
from datetime import datetime, timedelta

import polars as pl

from choicekit.errors import InputError, argument
from choicekit.tables import ids
from choicekit.tables.chunks import SAMPLE_ROWS

UNIX = "unix"  # the order of a column whose ten digits are seconds, and not a date and an hour

_MOMENT = pl.Datetime("us")
_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES, 1) for size in (3, 4, 9)}
_ZONE = r" *(?:z|utc|gmt)? *(?:(?<sign>[-+])(?<zone_hours>\d\d):?(?<zone_minutes>\d\d)?)?)?$"
_CLOCK = (
    r"(?:(?:t|,? +|[-_/])(?<hour>\d{1,2})(?::(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))?)? *(?<half>[ap]m)?"
    + _ZONE
)
_COMPACT = (
    r"^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)(?:[t _-]?(?<hour>[01]\d|2[0-3])"
    r"(?:(?<minute>\d\d)(?<second>\d\d(?:[.,]\d+)?)?(?:\d{3})?)?(?<half>[ap]m)?" + _ZONE
)
# It stands for its first day.
_MONTH = r"^(?<year>(?:19|20)\d\d)[-/]?(?<month>0[1-9]|1[0-2])$"
_WEEKDAY = r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_YEAR = r"(?<year>\d{4}|\d\d)"
_DAY = r"(?<day>\d{1,2})(?:st|nd|rd|th)?"
_SURE_DATES = [
    r"^(?<year>\d{4})[-/. ](?<month>\d{1,2})[-/. ](?<day>\d{1,2})",
    r"^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?(?<month>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}",
    rf"{_WEEKDAY}(?<month>[a-z]{{3,9}})\.? {_DAY},? {_YEAR}",
]
_DOTTED = rf"^(?<day>\d{{1,2}})\.(?<month>\d{{1,2}})\.{_YEAR}"
_ORDERED = {
    "day-first": rf"^(?<day>\d{{1,2}})[-/](?<month>\d{{1,2}})[-/]{_YEAR}",
    "month-first": rf"^(?<month>\d{{1,2}})[-/](?<day>\d{{1,2}})[-/]{_YEAR}",
}
_PARTS = ("day", "hour", "minute", "second", "half", "sign", "zone_hours", "zone_minutes")
_ISO_FORMATS = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.fZ", "%Y-%m-%d"]
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100
_EPOCH_SECONDS = (3e8, 5e9)  # 1979 to 2128


def parse_times(column: pl.Series, order: str | None) -> pl.Series:
    """Moments, and null for all else. `order` says how to read 01/02/2024."""
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if column.dtype in (pl.Datetime, pl.Date):
        return column.cast(_MOMENT)
    text = column.to_frame().select(ids.as_text(pl.first(), column.dtype)).to_series()
    for form in _ISO_FORMATS:
        if _as_iso(text.head(1), form).null_count() == 0 and (fast := _as_iso(text, form)).null_count() == 0:
            return fast
    distinct = text.drop_nulls().unique()
    return text.replace_strict(distinct, _any_spelling(distinct, order), default=None, return_dtype=_MOMENT)


def _as_iso(text: pl.Series, form: str) -> pl.Series:
    moments = text.str.to_datetime(form, time_unit="us", strict=False, cache=False)
    # The parser would take the 01 of 01-02-24 for a year.
    return moments.set((moments < datetime(1000, 1, 1)).fill_null(False), None)


def _any_spelling(text: pl.Series, order: str | None) -> pl.Series:
    text = ids.apply(ids.tidy, text).str.normalize("NFKC").str.to_lowercase()
    text = text.str.replace(r"^([0-9]+)\.0+$", "$1")
    moments = _from_numbers(text)
    if order != UNIX and (hours := text.str.contains(r"^(19|20)[0-9]{8}$")).any():
        moments = moments.set(hours, None)
    dates = [*_SURE_DATES, _DOTTED, *([_ORDERED[order]] if order in _ORDERED else [])]
    for pattern in [_COMPACT, *(date + _CLOCK for date in dates), _MONTH]:
        if moments.has_nulls():
            moments = moments.fill_null(_from_parts(text, pattern))
    return moments


def _from_numbers(text: pl.Series) -> pl.Series:
    """A spreadsheet's day number, or a Unix time in the unit that puts it in our era."""
    number, (low, high) = pl.first().str.replace(",", ".").cast(pl.Float64, strict=False), _EPOCH_SECONDS
    seconds = ((number - _SPREADSHEET_DAYS[0]) * 86_400).round()
    microseconds = pl.coalesce(
        pl.when(number.is_between(*_SPREADSHEET_DAYS)).then(seconds * 1e6),
        *(pl.when(number.is_between(low * n, high * n)).then(number * (1e6 / n)) for n in (1, 1e3, 1e6, 1e9)),
    )
    # As a float, the last nanosecond of a day would round into the next.
    nanoseconds = pl.when(number.is_between(low * 1e9, high * 1e9)).then(
        pl.first().cast(pl.Int64, strict=False)
    )
    moment = pl.coalesce(nanoseconds // 1000, microseconds.cast(pl.Int64, strict=False)).cast(_MOMENT)
    return text.to_frame().select(moment).to_series()


def _from_parts(text: pl.Series, pattern: str) -> pl.Series:
    parts = text.str.extract_groups(pattern).struct.unnest()
    parts = parts.with_columns(pl.lit(None, pl.String).alias(name) for name in _PARTS if name not in parts)

    def whole(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    year = pl.when(whole("year") < 100).then(whole("year") + 2000).otherwise(whole("year"))
    month = pl.coalesce(whole("month"), pl.col("month").replace_strict(_MONTHS, default=None))
    date = pl.format("{}-{}-{}", year, month, whole("day").fill_null(1)).str.to_date("%Y-%m-%d", strict=False)
    afternoon = 12 * (pl.col("half") == "pm").cast(pl.Int64)
    hour = pl.coalesce(whole("hour") % 12 + afternoon, whole("hour"), 0)
    minute = whole("minute").fill_null(0)
    second = pl.col("second").str.head(9).str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    east = (whole("zone_hours") * 60 + whole("zone_minutes").fill_null(0)).fill_null(0)
    minutes = hour * 60 + minute + pl.when(pl.col("sign") == "-").then(east).otherwise(-east)
    moment = date.cast(_MOMENT) + pl.duration(
        minutes=minutes, microseconds=(second * 1e6).round().cast(pl.Int64)
    )
    return parts.select(pl.when((hour <= 24) & (minute < 60) & (second < 61)).then(moment)).to_series()


def date_order(column: pl.Series, source: str) -> str | None:
    """The order that alone fits the column's dates; None if none of them depends on it."""
    if column.dtype.is_numeric() or column.dtype in (pl.String, pl.Categorical, pl.Enum):
        text = ids.apply(lambda own: ids.as_text(own, column.dtype), column.head(SAMPLE_ROWS))
        digits = text.str.extract(r"^\s*([0-9]{10})(?:\.0+)?\s*$").drop_nulls().unique()
        if len(digits) and 2 * _from_parts(digits, _COMPACT).count() <= len(digits):
            return UNIX
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return None
    dates = column.cast(pl.String).str.extract(r"^\s*(\d{1,2}[-/]\d{1,2}[-/]\d{2,4})(?:\D|$)").drop_nulls()
    dates = dates.unique(maintain_order=True)
    if dates.is_empty():
        return None
    day_first, month_first = (_any_spelling(dates, order) for order in _ORDERED)
    if day_first.null_count() != month_first.null_count():
        return "day-first" if day_first.null_count() < month_first.null_count() else "month-first"
    if len(doubtful := dates.filter(day_first != month_first)):
        raise InputError(
            f"{source}: the time {doubtful[0]!r} is ambiguous, as the day or the month may come first. "
            f"Say which with {' or '.join(argument('date_order', order) for order in _ORDERED)}."
        )
    return None


def parse_bound(text: str, source: str, order: str | None, *, end: bool = False) -> datetime:
    """The start or the `end` of a period. A date or a month that ends a period is part of it."""
    column = pl.Series([text])
    moment: datetime | None = parse_times(column, order or date_order(column, source))[0]
    if moment is None:
        raise InputError(f"{source} {text!r} is not a time. Write it as 2024-03-31 or 2024-03-31T18:00.")
    if end and re.match(_MONTH.replace("?<", "?P<"), text.strip()):
        return (moment + timedelta(days=31)).replace(day=1)
    has_clock = re.search(r":|\d[tT]\d|\d{9}|[ap]m$|\d{8}.\d|^\d{4}(\D\d\d?){3}", text.strip())
    whole_day = not has_clock and moment.time() == datetime.min.time()
    return moment + timedelta(days=1) if end and whole_day and moment.year < 9999 else moment
