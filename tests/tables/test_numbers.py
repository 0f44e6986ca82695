"""Numbers and flags as people write them."""

import re

import polars as pl
import pytest


@pytest.mark.parametrize(
    ("yes", "no"),
    [("TRUE", "false"), ("Yes", "no"), ("1.0", "0.0"), ("Y", "n"), ("1.00E+00", "0.000e+00"), (1.0, 0.0)],
)
def test_flags(yes, no, experiment, counted):
    for shape, columns in [("wide", experiment.arms["control"]), ("cases", ["chosen"])]:
        flags = [
            pl.when(pl.col(c).cast(bool)).then(pl.lit(yes)).otherwise(pl.lit(no)).alias(c) for c in columns
        ]
        experiment.frame(shape).with_columns(flags).write_parquet("log.parquet")
        assert counted("log.parquet") == experiment.expected


@pytest.mark.parametrize(
    ("separator", "written", "values"),
    [
        (",", ['"1,234"', '"1,234,567.5"', "1e3"], [1234, 1234567.5, 1000]),
        (",", ["1 234", "1'234", "1.234"], [1234, 1234, 1.234]),
        (";", ["1.234", "2,5", "1.234.567"], [1234, 2.5, 1234567]),
        (";", ["1.234", "2.5", "7"], [1.234, 2.5, 7]),
        ("\t", ["0,125", "1\u202f234", "1,234"], [0.125, 1234, 1.234]),
    ],
)
def test_numbers(separator, written, values, write, table):
    rows = [
        ["arm", "item", "count"],
        *(["a", item, count] for item, count in zip("xyz", written, strict=True)),
    ]
    write("\n".join(separator.join(row) for row in rows))
    assert table("count", "log.csv")["count"].to_list() == values


def test_an_ambiguous_number_needs_the_decimal_mark(write, table, refusal):
    write("arm;item;count\na;x;1.234\na;y;5\n")
    assert re.search(r"'1.234' is ambiguous.*--decimal", refusal("count", "log.csv"))
    assert table("count", "log.csv", "--decimal", "comma")["count"].to_list() == [1234, 5]
    assert table("count", "log.csv", "--decimal", "point")["count"].to_list() == [1.234, 5]


@pytest.mark.parametrize("separator", ",\t|")
def test_points_that_may_set_off_thousands(separator, write, table, refusal):
    write("arm,item,count\na,x,1.200\na,y,800\n".replace(",", separator))
    pl.read_csv("log.csv", separator=separator, infer_schema=False).write_parquet("log.parquet")
    for name in ["log.csv", "log.parquet"]:
        assert "--decimal comma" in refusal("count", name)
        assert table("count", name, "--decimal", "comma")["count"].to_list() == [1200, 800]
