"""What each shape of log means."""

import hashlib

import polars as pl
import pytest

from tests.helpers.logs import SHAPES, cells

DESIGN = ("--design", "design.csv")


def test_wide_positions(write, table, refusal):
    def chosen(*flags):
        return {item: n for (_, item), n in cells(table("count", "log.csv", *flags)).items() if n}

    write("id,choice,bus,car,walk\n7,3,1,1,1\n8,1,1,0,1\n")
    assert chosen() == {"walk": 1, "bus": 1}
    write("choice,bus,car,walk\n0,1,1,1\n2,1,0,1\n")
    assert chosen() == {"bus": 1, "walk": 1}
    write("choice,bus,car,walk\n1,1,1,1\n2,1,1,1\n")
    assert "--first-position" in refusal("count", "log.csv")
    assert chosen("--first-position", 0) == {"car": 1, "walk": 1}
    write("CHOICE,MALE,BUS_AV,CAR_AV\n1,1,1,0\n2,0,1,1\n")
    assert chosen("--available", "BUS_AV=bus", "--available", "CAR_AV=car") == {"bus": 1, "car": 1}


def test_case_ids_may_restart_in_each_file_or_be_spread_over_files(experiment, write, counted):
    frame = experiment.frame("cases")
    again = [write(frame.write_csv(), name) for name in ("a.csv", "b.csv")]
    assert counted(*again) == {cell: 2 * count for cell, count in experiment.expected.items()}
    spread = [write(frame.gather_every(2, offset).write_csv(), f"{offset}.csv") for offset in (0, 1)]
    assert counted(*spread) == experiment.expected


def test_cases_with_availability_and_weights(write, table):
    write("case,alt,choice,available,count\n1,a,1,1,3\n1,b,0,1,3\n1,c,0,0,3\n2,b,1,1,4\n2,a,0,1,4\n")
    assert table("count", "log.csv")["item", "count"].rows() == [("a", 3), ("b", 4)]


def test_availability_must_agree_with_the_counts_and_the_design(experiment, write, refusal, table):
    write("arm,item,count,available\nleft,tea,1,1\nleft,juice,0,0\nleft,café,0,0\n")
    assert table("count", "log.csv")["item"].to_list() == ["tea"]
    assert "row 4: the item 'café' was not available" in refusal("count", "log.csv", *DESIGN)
    assert "has a count, but" in refusal("count", write("arm,item,count,available\na,x,1,1\na,y,1,0\n"))


def test_count_files_that_disagree_on_an_arm(write, refusal):
    write("arm,item,count\na,x,1\na,y,1\n", "1.csv")
    write("arm,item,count\na,x,1\na,z,1\n", "2.csv")
    assert "the arm 'a' offers 'y' in 1.csv but not in 2.csv" in refusal("count", "1.csv", "2.csv")


@pytest.mark.parametrize("shape", SHAPES)
def test_another_spelling_of_the_outside_option(shape, experiment, write, counted):
    column = {"cases": "alt", "totals": "item"}.get(shape, "choice")
    log = experiment.frame(shape).with_columns(pl.col(column).fill_null("NULL").replace("(none)", "NULL"))
    log.write_parquet("log.parquet")
    assert counted("log.parquet", "--outside-label", "NULL") == experiment.expected
    inside = {cell: count for cell, count in experiment.expected.items() if cell[1] != "(none)"}
    assert counted("log.parquet", "--outside-label", "NULL", "--no-outside") == inside


@pytest.mark.parametrize(
    "log",
    [
        "offered,choice\né|b|Z|b,b\n",
        "choice,é,b,Z,x\nb,1,1,1,0\n",
        "case,alt,chosen\n1,é,0\n1,b,1\n1,Z,0\n",
    ],
)
def test_the_name_of_an_assortment_never_changes(log, write, table):
    name = "set-" + hashlib.blake2b("Z\0b\0é".encode(), digest_size=8).hexdigest()
    assert set(table("count", write(log))["arm"]) == {name}


def test_every_rejected_list_is_written_whatever_its_order(run):
    offered = [["a", "b"], ["b", "a"], ["a", None, "b"], ["a", "b"], None] * 200
    pl.DataFrame({"offered": offered, "choice": ["c", "c", "c", "a", "a"] * 200}).write_parquet("log.parquet")
    result = run("count", "log.parquet", "--on-invalid", "drop", "--rejects", "bad.csv")
    assert "dropped 800 invalid rows" in result.stderr
    assert pl.read_csv("bad.csv")["reject_row"].to_list() == [row for row in range(1, 1001) if row % 5 != 4]
