"""Bad input gets exit 2 and a message with the place, the cause and the cure. No row goes in silence."""

import gzip
import json
from pathlib import Path

import polars as pl
import pytest

import choicekit
from choicekit import limits
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError
from choicekit.files.model_file import load_model, save_model
from tests.helpers.logs import cells

DESIGN = ("--design", "design.csv")
BAD_ROWS = [
    ("arm", "left,juice", "the choice 'juice' was not on offer in the arm 'left'"),
    ("arm", "contrl,tea", "the arm 'contrl' is not in the design (did you mean 'control'?)"),
    ("arm", "left,Tea", "the choice 'Tea' is not an item of the design (did you mean 'tea'?)"),
    ("arm", "left,NULL", "--outside-label 'NULL'"),
    ("arm", ",tea", "the arm is empty"),
    ("arm", "left", "it has 1 field, and the header has 2"),
    ("arm", "left,tea,tea", "it has 3 fields"),
    ("arm", 'left,"te"a', "its quotes do not pair up"),
    ("offered", "tea|café,juice", "the choice 'juice' was not on offer"),
    ("offered", "tea|café,none", "--outside-label 'none'"),
    ("offered", "tea|juise,tea", "the offered item 'juise' is not in the design (did you mean 'juice'?)"),
    ("offered", ",tea", "nothing was on offer"),
    ("wide", "juice,1,1,1,0", "the choice 'juice' was not on offer"),
    ("wide", "tea,1,2,1,0", "the café '2' is not 0/1"),
    ("wide", "tea,1,,1,0", "the café '' is not 0/1"),
    ("totals", "left,tea,-3", "the count '-3' is negative"),
    ("totals", "left,tea,nan", "the count 'nan' is not a number"),
    ("totals", "left,tea,", "the count '' is not a number"),
    ("totals", "left,tea,1e300", "over the limit"),
    ("totals", "left,juice,4", "was not on offer in the arm 'left'"),
    ("cases", "900,tea,false", "the case '900' has no choice"),
    ("cases", "900,tea,true\n900,juice,true", "the case '900' has more than one choice"),
    ("cases", "900,tea,true\n900,tea,false", "the case '900' lists an item twice"),
    ("cases", "900,tea,maybe", "the chosen 'maybe' is not 0/1"),
    ("cases", ",tea,true", "the case is empty"),
]


@pytest.mark.parametrize(("shape", "bad", "cause"), BAD_ROWS)
def test_an_invalid_row_is_refused_or_dropped_and_kept(shape, bad, cause, experiment, write, refusal, run):
    lines = experiment.csv(shape).splitlines()
    log = "\n".join([*lines[:9], bad, *lines[9:]])
    rows = bad.count("\n") + 1
    message = refusal("count", write(log), *DESIGN, "-o", "out.csv")
    for part in [f"{rows} invalid row", "log.csv", "row 10: ", cause, "--on-invalid drop"]:
        assert part in message
    assert not Path("out.csv").exists()

    result = run("count", "-", *DESIGN, "--on-invalid", "drop", "--rejects", "bad.csv", "-q", stdin=log)
    assert f"dropped {rows} invalid row" in result.stderr
    assert cells(pl.read_csv(result.stdout_bytes)) == experiment.expected
    rejects = pl.read_csv("bad.csv", infer_schema=False).fill_null("")
    assert rejects["reject_row"].to_list() == ["10", "11"][:rows]
    reasons = set(rejects["reject_reason"])
    assert len(reasons) == 1
    assert f"row 10: {reasons.pop()}" in message
    assert [row[-1] or ",".join(row[:-4]) for row in rejects.rows()] == bad.split("\n")


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
def test_faults_are_counted_and_placed_across_chunks(name, experiment, refusal, small_blocks):
    log = pl.concat([experiment.frame("arm")] * 5)
    wrong = {150: "x1", 420: "x2", 421: "x2", 599: "x1"}
    log = log.with_columns(log["choice"].scatter(list(wrong), list(wrong.values())))
    log.write_csv(name) if name == "log.csv" else log.write_parquet(name, row_group_size=100)
    message = refusal("count", name, *DESIGN, "--rejects", "bad.csv")
    first = 2 if name == "log.csv" else 1
    assert "4 invalid rows" in message
    assert f"row {150 + first}: the choice 'x1'" in message
    assert f"row {420 + first}: the choice 'x2'" in message
    assert pl.read_csv("bad.csv")["reject_row"].to_list() == [row + first for row in wrong]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\ufeff\n \n", "is empty"),
        (gzip.compress(b""), "is empty"),
        ("offered,choice\n", "no rows"),
        ("offered,choice\n\n,\n", "no rows"),
        ("arm,item,count\na,x,0\n", "no choices"),
        ("arm,item,count\na,x,1\nb,(none),1\n", "the arm 'b' offers no item"),
        ("arm,choice\na,x\n", "--design"),
        ("arm,item\na,x\n", "not a choice log"),
        ("shown,choice\na|b,a\n", "--column offered="),
        ("offered,choice,Choice \na,a,a\n".replace("choice", "CHOICE"), "2 columns named"),
        ("offered,choice\na,a\n\0\0\0\0", "NUL"),
        ('offered,choice\n"a,b",a\nc|d,c\n', "separate the offered items by |"),
    ],
)
def test_input_that_is_no_log_is_explained(content, cause, write, refusal):
    assert cause in refusal("count", write(content))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("offered,choice\ntea|Tea,tea\n", "'Tea' and 'tea' were read as different items"),
        ("arm,item,count\na,x,1\na,Total,2\n", "'Total' was read as an item"),
        ("arm,item,count\na,x,1\na,NULL,1\n", "--outside-label 'NULL'"),
        ("arm,item,count\n" + "".join(f"{n},x,{n}\n{n},,{n}\n" for n in "123"), "subtotals"),
        ("a|b,a\noffered,choice\nx|y,x\n", "skipped the 1 row above the header"),
        ("choice,a,b,male\na,1,1,0\nb,1,1,1\n", "'male' were read as items"),
        ("choice,a,b\na,1,1\na,1,0\na,1,?\n", "'b' was not read as an item"),
    ],
)
def test_a_doubtful_reading_is_announced(content, warning, write, run):
    assert warning in run("count", write(content), "--quiet").stderr


def test_limits(write, refusal, monkeypatch):
    many = range(limits.ITEMS.most + 1)
    assert "limit of 10,000 items" in refusal(
        "count", write("offered,choice\n" + "".join(f"i{n},\n" for n in many))
    )
    assert "limit of 10,000 items" in refusal(
        "count", write("arm,item,count\n" + "".join(f"a,i{n},1\n" for n in many))
    )
    assert "limit of 20,000 columns" in refusal("count", write("choice" + ",x" * limits.COLUMNS.most))
    long = "a" * (limits.LINE_BYTES.most + 1)
    for text in [long, f"offered,choice\na,a\n{long},a\na,a\n"]:
        assert "bytes in a line" in refusal("count", write(text))
    monkeypatch.setattr(limits, "ASSORTMENTS", limits.Limit(2, "distinct assortments", ""))
    assert "limit of 2 distinct assortments" in refusal("count", write("offered,choice\na,a\nb,b\nc,c\n"))
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", limits.Limit(9, "bytes", ""))
    with pytest.raises(InputError, match="limit of 9 bytes"):
        load_model(write(gzip.compress(b" " * 10), "model.json"))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-20], "truncated"),
        (lambda text: "", "is empty"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: b"PAR1\xff\xfe\x80", "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "upgrade choicekit"),
        (lambda text: json.dumps(json.loads(text) | {"items": 3}), "'items' must be a list"),
        (lambda text: text.replace('"outside"', '"model": "mnl", "outside"'), "gives 'model' twice"),
    ],
)
def test_a_damaged_model_file_is_refused_by_name(damage, cause, write):
    with Workspace() as files:
        save_model(files.rankings(write("ranking\na|b\n")), "model.json")
    assert load_model("model.json").items == ("a", "b")
    with pytest.raises(InputError, match=r"model\.json") as error:
        load_model(write(damage(Path("model.json").read_text()), "model.json"))
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("content", "python", "shell"),
    [
        ("arm,choice\na,x\n", "Add `design`.", "Add --design FILE."),
        ("offered,choice\na,NULL\na,a\n", "outside_label='NULL'", "--outside-label 'NULL'"),
        ("offered,choice\na,b\na,a\n", "on_invalid='drop'", "--on-invalid drop"),
        ("offered,sku\na,a\n", "column={'choice': 'YOURS'}", "--column choice=YOURS"),
        ("choice,a,b,c\n1,1,1,1\n", "first_position=0", "--first-position 0"),
        ("arm;item;count\na;x;?\na;y;1\n", "(see `decimal`)", "(see --decimal)"),
    ],
)
def test_a_message_names_arguments_in_python_and_flags_in_the_shell(content, python, shell, write, refusal):
    assert shell in refusal("count", write(content))
    with pytest.raises(InputError) as error:
        choicekit.count("log.csv")
    assert python in str(error.value)
    assert "--" not in str(error.value)


def test_a_reject_reason_names_no_argument(write, refusal):
    refusal("count", write("arm;item;count\na;x;?\n"), "--rejects", "bad.csv")
    assert pl.read_csv("bad.csv")["reject_reason"].to_list() == ["the count '?' is not a number"]
