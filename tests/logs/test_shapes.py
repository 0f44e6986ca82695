"""What each shape of log means."""

import hashlib
from pathlib import Path

import polars as pl
import pytest

import choicekit
from tests.helpers.logs import SHAPES, cells, dated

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


ONE_EACH = {"cola|tea": {"cola": 1, "tea": 1}}


def test_a_flag_that_is_only_ever_true_or_blank(shown, write, refusal):
    assert shown("case,alt,chosen\n1,tea,1\n1,cola,\n2,tea, \n2,cola,1\n") == (ONE_EACH, "")
    assert shown("choice,tea,cola,juice\ntea,TRUE,TRUE,\ncola,TRUE,TRUE,\n") == (ONE_EACH, "")
    assert shown("arm,item,count,available\na,tea,1,yes\na,cola,1,yes\na,juice,0,\n") == (ONE_EACH, "")
    assert "the chosen '' is not" in refusal("count", write("case,alt,chosen\n1,tea,1\n1,cola,\n1,juice,0\n"))


def test_a_wide_header_in_another_case(shown):
    assert shown("CHOICE,TEA,COLA\ntea,1,1\ncola,1,1\n")[0] == {"COLA|TEA": {"COLA": 1, "TEA": 1}}


def test_all_offered_takes_its_items_from_the_design(experiment, write, counted):
    sales = counted(write("choice,member\ntea,1\n,0\n"), "--all-offered")
    assert {cell: n for cell, n in sales.items() if n} == {("control", "tea"): 1, ("control", "(none)"): 1}


def test_several_columns_as_one(shown, write, table, refusal):
    log = "who,task,alt,chosen\n1/1,2,tea,1\n1/1,2,cola,0\n1,1/2,tea,0\n1,1/2,cola,1\n"
    assert shown(log, "--column", "case=who,task") == (ONE_EACH, "")
    assert choicekit.count("log.csv", column={"case": ["who", "task"]})["count"].to_list() == [1, 1]
    assert "who,tsk" in refusal("count", "log.csv", "--column", "case=who,tsk")
    write("offered,choice,y,m,d,hour\na,a,2024,3,9,23\na,a,2024,3,10,0\n")
    days = table(
        "count", "log.csv", "--by", "day", "--column", "time=y,m,d,hour", "--since", "2024-03-09T23:00"
    )
    assert days["time"].to_list() == ["2024-03-09", "2024-03-10"]


@pytest.mark.parametrize("place", ["first", "last"])
def test_the_values_of_a_case_may_stand_on_any_one_of_its_rows(place, experiment, write, run, small_blocks):
    full = dated(experiment.frame("cases")).with_columns(pl.col("count") * 10)
    kept = getattr(pl.col("case"), f"is_{place}_distinct")()
    sparse = full.with_columns(pl.when(kept).then(pl.col("user", "time", "count")))
    flags = ["--by", "day", "--by", "user", "--since", "2024-03-02"]
    for rows in [sparse, sparse.sample(fraction=1, shuffle=True, seed=0)]:
        assert (
            run("count", write(rows.write_csv()), *flags).stdout
            == run("count", write(full.write_csv()), *flags).stdout
        )


def test_a_case_needs_its_values_on_some_row(write, refusal):
    log = "case,alt,chosen,count,time\n1,a,1,,2024-03-01\n1,b,0,2,\n2,a,1,{}\n2,b,0,,\n"
    assert "the case '2' has no count" in refusal("count", write(log.format(",2024-03-01")))
    assert "the case '2' has no time" in refusal("count", write(log.format("1,")), "--by", "day")


def test_cases_that_chose_nothing_in_files_that_use_the_same_ids(write, shown):
    write("case,alt,chosen,count\n1,a,1,1\n2,a,0,5\n3,a,1,1\n", "logs/1.csv")
    write("case,alt,chosen,count\n1,a,0,1\n2,b,1,1\n3,b,1,1\n", "logs/2.csv")
    assert shown(Path("logs"), "--unchosen", "outside")[0] == {"a": {"a": 2, "(none)": 6}, "b": {"b": 2}}


@pytest.mark.parametrize(
    "code", ["4.00638E+12", "4,00638E+12", "4.006381e+12", "4E+12", "1.2345678901234568e18"]
)
def test_an_id_that_was_rounded_is_refused(code, write, refusal):
    for log in [
        'arm,item,count\na,"{}",1\n',
        'offered,choice\n"{}|a",a\n',
        'case,alt,chosen\n1,"{}",1\n',
        'case,alt,chosen\n"{}",a,1\n',
        'choice,a,"{}"\na,1,1\n',
    ]:
        assert "was rounded" in refusal("count", write(log.format(code)), "--on-invalid", "drop"), log
    assert "was rounded" in refusal("design", "--items", write(f'item\na\n"{code}"\n'))


def test_two_arms_with_the_same_items_keep_their_own_customers(write, counted):
    write("arm,item\na,x\nb,x\n", "design.csv")
    assert counted(write("arm,offered,choice\na,x,x\nb,x,x\nb,x,x\n")) == {("a", "x"): 1, ("b", "x"): 2}


def test_flags_of_the_choice_beside_an_arm_are_not_what_was_shown(experiment, write, counted):
    flags = ((pl.col("choice") == item).fill_null(False).alias(item) for item in experiment.arms["control"])
    assert counted(write(experiment.frame("arm").with_columns(flags).write_csv())) == experiment.expected
