"""Times as people and programs write them."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from choicekit.tables.times import date_order, parse_bound, parse_times


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2024-03-05 14:30",
            "2024-03-05T14:30:00.000Z",
            "2024-03-05 16:00:00+01:30",
            "2024-03-05T09:30:00-0500",
        ),
        *(
            "2024/03/05 14:30:00 UTC",
            "05.03.2024 14:30",
            "05/03/24 2:30 PM",
            "5 March 2024 14:30",
            "05-Mar-24 14:30",
        ),
        *(
            "Mar 5, 2024, 2:30 pm",
            "Tue, 05 Mar 2024 14:30:00 GMT",
            "1709649000",
            "1709649000000",
            "45356.6041666667",
        ),
    ],
)
def test_times(text):
    assert parse_times(pl.Series([text, "soon"]), "day-first").to_list() == [
        datetime(2024, 3, 5, 14, 30),
        None,
    ]


def test_typed_times():
    for value in [
        date(2024, 3, 5),
        20240305,
        1709596800 * 10**9,
        datetime(2024, 3, 5, 1, tzinfo=ZoneInfo("CET")),
    ]:
        assert parse_times(pl.Series([value]), None)[0] == datetime(2024, 3, 5)


def test_the_order_of_day_and_month_is_proved_or_asked_for(write, table, refusal):
    def days(*flags):
        return table("count", "log.csv", "--by", "day", *flags)["time"].to_list()

    write("offered,choice,time\na,a,03/04/2024\n")
    assert "--date-order" in refusal("count", "log.csv", "--by", "day")
    assert days("--date-order", "day-first") == ["2024-04-03"]
    write("offered,choice,time\na,a,03/04/2024\na,a,03/14/2024\n")
    assert days() == ["2024-03-04", "2024-03-14"]


@pytest.mark.parametrize(
    ("written", "moment"),
    [
        *(
            (text, datetime(2024, 3, 3, 10))
            for text in ["2024030310", "2024-03-03T10", "2024-03-03-10", "20240303_10"]
        ),
        *(
            (text, datetime(2024, 3, 3, 10, 15))
            for text in ["202403031015", "20240303101500", "20240303T154500+0530"]
        ),
        *((text, datetime(2024, 3, 1)) for text in ["202403", "2024-03"]),
        (2024030310, datetime(2024, 3, 3, 10)),
        (20240303101500123, datetime(2024, 3, 3, 10, 15)),
        *(
            (text, datetime(2024, 3, 3, 23, 59, 59, 999999))
            for text in [
                "2024-03-03 23:59:59.999999999",
                "3 March 2024 23:59:59.999999999",
                1709510399999999999,
            ]
        ),
    ],
)
def test_dates_with_their_hour_and_the_last_moment_of_a_day(written, moment):
    assert parse_times(pl.Series([written]), None).item() == moment


def test_unix_times_that_only_now_and_then_look_like_a_date_and_an_hour():
    seconds = pl.int_range(2024030300, 2024030400, eager=True)
    assert parse_times(seconds, date_order(seconds, "log")).dt.year().unique().to_list() == [2034]
    assert parse_times(pl.Series([2024030310, 2024030311, 2024030399]), None).null_count() == 1


def test_a_period_ends_with_its_month_or_before_its_hour():
    ends = {"202402": datetime(2024, 3, 1), "2024-12": datetime(2025, 1, 1), "20240303": datetime(2024, 3, 4)}
    ends |= {"2024030300": datetime(2024, 3, 3), "2024-03-03T00": datetime(2024, 3, 3)}
    assert {text: parse_bound(text, "until", None, end=True) for text in ends} == ends
