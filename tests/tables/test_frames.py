"""Tables that are polars frames, eager or lazy."""

import polars as pl
import pytest

from choicekit.errors import ChoicekitWarning, InputError
from choicekit.logs import LogOptions, Tally
from choicekit.logs.rejects import rejected_rows
from choicekit.tables.table import Table
from tests.helpers.logs import count_log


@pytest.mark.parametrize("lazy", [False, True])
def test_a_frame_is_read_in_chunks_and_its_rejects_keep_their_row_numbers(lazy):
    rows = pl.select(number=pl.int_range(1, 600_001)).with_columns(offered=pl.lit("a|b"))
    frame = rows.with_columns(
        choice=pl.when(pl.col("number") == 555_555).then(pl.lit("c")).otherwise(pl.lit("a"))
    )
    table = Table.from_frame(frame.lazy() if lazy else frame, "the log")
    assert max(len(chunk) for chunk in table.frames()) < len(frame)
    tally = Tally(LogOptions(on_invalid="drop"), keep_rejects=True)
    tally.read(tally.enrol(table))
    assert pl.concat(rejected_rows(tally)).select("number", "reject_row").rows() == [("555555", 555_555)]
    with pytest.warns(ChoicekitWarning, match="row 555555"):
        assert tally.counts().chosen.tolist() == [[599_999, 0, 0]]


def test_a_frame_takes_the_stated_decimal_mark():
    frame = pl.DataFrame({"arm": "x", "item": ["a", "b"], "count": ["1,234", "2"]})
    for mark, expected in {",": 1.234, ".": 1234}.items():
        counts = count_log([Table.from_frame(frame, "the log", decimal=mark)])
        assert counts.chosen[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("choice", [pl.col("absent"), pl.col("choice").cast(pl.Int64)])
def test_a_query_that_fails_is_bad_input(choice):
    frame = pl.LazyFrame({"offered": "1|2", "choice": ["1"] * 50_000 + ["x"]}).with_columns(choice=choice)
    with pytest.raises(InputError, match="the log is damaged"):
        count_log([Table.from_frame(frame, "the log")])
