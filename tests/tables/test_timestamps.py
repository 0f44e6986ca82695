"""The quick ways through long columns give what the plain ones do."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_series_equal

from choicekit.tables.repeats import for_distinct
from choicekit.tables.times import parse_times
from choicekit.tables.timestamps import parse_timestamps

MOMENTS = pl.Series(np.random.default_rng(0).integers(1.70e15, 1.71e15, 2500)).cast(pl.Datetime("us"))
ODD = [
    None,
    "soon",
    "2024-03-01T10+01:30",
    "2024-03-01 24:00",
    "1/2/24 12:05 am",
    "2024-03-01 10:61:00",
    "45000",
]
ODD += [
    "2024-03-01 10:00:00.1234567",
    "2024-03-01 10:00:00,5",
    "01-02-24 10:00:00",
    " 2024-03-01 23:59:59 GMT ",
]


@pytest.mark.parametrize(
    "form",
    [
        "%F %T",
        "%FT%TZ",
        "%F %R",
        "%s",
        "%s%3f",
        "%FT%T%.6f-05:30",
        "%F %T%.3f+01",
        "%d/%m/%Y %T",
        "%-d/%-m/%y %-I:%M:%S %p",
        "%a, %d %b %Y %R",
    ],
)
def test_every_spelling_is_read_as_parse_times_reads_it(form):
    text = MOMENTS.dt.strftime(form)
    for column in (text, pl.concat([text, pl.Series(ODD)])):
        moments = parse_timestamps(column, "day-first")
        assert_series_equal(moments, parse_times(column, "day-first"), check_names=False)
        assert not moments[: len(text)].has_nulls()


def test_a_time_without_end_is_no_time():
    column = pl.Series([0, 2**63 - 1]).cast(pl.Datetime("us"))
    assert parse_timestamps(column, None).to_list() == [datetime(1970, 1, 1), None]


@pytest.mark.parametrize(
    "first",
    [
        pl.Series([-128, 127, None, 127], dtype=pl.Int8),
        pl.Series([5, 2**40, 7, 2**40]),
        pl.Series(["a", None, "b", None]),
    ],
)
def test_each_distinct_row_is_worked_on_once(first):
    frame, given = pl.DataFrame({"a": first, "b": [3, 1, 3, 1]}), []

    def described(rows):
        given.append(len(rows))
        return pl.Series(map(str, rows.rows()))

    assert for_distinct(described, frame).to_list() == [str(row) for row in frame.rows()]
    assert given == [3]
