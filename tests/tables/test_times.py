"""Times as people and programs write them."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from choicekit.tables.times import parse_times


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
