"""Each flag that a message suggests is pasted into a command as it was printed, and gives the right answer."""

import re
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

import choicekit
from tests.helpers.sample import ROOT

ONE_EACH = {"cola|tea": {"cola": 1, "tea": 1}}
AND_NOTHING = {"cola|tea": {"cola": 1, "tea": 1, "(none)": 1}}
ROWS = "offered\tchoice\ntea|cola\ttea\ntea|cola\tcola\n"
CASES = "1,tea,1\n1,cola,0\n2,tea,0\n2,cola,1\n"
TOTALS = "arm,item,count\na,tea,1\na,cola,1\n"
WORD = r"""(?:'[^']*'|\\'|[^\s'().,]|[.,](?=\w))+"""


def pasted(message, flag):
    """The first run of such flags in a message, as a real shell splits it."""
    takes_value = flag not in ("--all-offered", "--no-outside")
    text = re.search(rf"(?:{flag}{f' {WORD}' * takes_value} ?)+", message)[0]
    words = subprocess.run(["sh", "-c", f"printf '%s\\0' {text}"], capture_output=True, check=True).stdout
    return words.decode().split("\0")[:-1]


@pytest.mark.parametrize(
    ("log", "flag", "sales"),
    [
        *(
            (f"{ROWS}tea|cola\t{word}\n", "--outside-label", AND_NOTHING)
            for word in ["\\N", "NULL", "-", "-1", "0"]
        ),
        *(
            (f"{TOTALS}a,{word},1\n", "--outside-label", AND_NOTHING)
            for word in ["(not set)", "NA", "N/A", "-", "(other)"]
        ),
        (f"{TOTALS}a,(not set),0\na,No purchase,1\n", "--outside-label", AND_NOTHING),
        (
            "offered,choice\ntea|cola|n/a,tea\ntea|cola|n/a,cola\ntea|cola|n/a,n/a\n",
            "--outside-label",
            AND_NOTHING,
        ),
        ("choice,tea,cola,none\ntea,1,1,1\ncola,1,1,1\nnone,1,1,1\n", "--outside-label", AND_NOTHING),
        (f"{TOTALS}a,,2\n", "--outside-label", {"cola|tea": {"cola": 1, "tea": 1, "(none)": 2}}),
        (f"case,alt,chosen\n{CASES}3,tea,0\n3,cola,0\n", "--unchosen", AND_NOTHING),
        ("choice,member,weekend\ntea,1,0\ncola,0,1\n", "--all-offered", ONE_EACH),
        ("choice,member,weekend\n101,1,0\n102,0,1\n", "--all-offered", {"101|102": {"101": 1, "102": 1}}),
        ("user,offered,choice\n1.2E+17,tea|cola,tea\n1.2E+17,tea|cola,cola\n", "--column", ONE_EACH),
        ("choice\ntea\ncola\n", "--all-offered", ONE_EACH),
        (f"{ROWS}tea|cola\tjuice\n", "--on-invalid", ONE_EACH),
        (f"{TOTALS}b,tea,5\nb,juice,?\n", "--on-invalid", ONE_EACH),
        ("arm;item;count\na;tea;1.000\na;cola;1\n", "--decimal", ONE_EACH),
        ("choice,tea,cola,x\n1,1,1,1\n", "--first-position", {"cola|tea|x": {"cola": 1}}),
        (("offered,choice\n" + "чай|кофе,чай\n").encode("cp1251"), "--charset", {"кофе|чай": {"чай": 1}}),
        ("offered,choice,Choice\ntea|cola,tea,\ntea|cola,cola,\ntea|cola,,x\n", "--column", AND_NOTHING),
    ],
)
def test_a_cure_works_as_printed(log, flag, sales, app, write, shown):
    message = CliRunner().invoke(app, ["count", write(log), "--quiet"]).stderr
    result, warnings = shown(Path("log.csv"), *pasted(message, flag))
    assert result == sales
    assert flag not in warnings


def test_a_second_label_is_suggested_beside_the_first(write, refusal, shown):
    log = Path(write(f"{ROWS}tea|cola\tit's\ntea|cola\tNULL\n"))
    flags = pasted(refusal("count", log, "--outside-label", "it's"), "--outside-label")
    assert shown(log, *flags)[0]["cola|tea"]["(none)"] == 2


def test_a_cure_works_as_printed_in_python(write):
    with pytest.raises(choicekit.InputError) as error:
        choicekit.count(write(f"{ROWS}tea|cola\t\\N\n"))
    cure = eval(f"dict({re.search(r'add (outside_label=.*)[)]', str(error.value))[1]})")
    assert choicekit.count("log.csv", **cure)["count"].to_list() == [1, 1, 1]


def test_dropping_is_not_suggested_for_a_log_that_was_misread(write, refusal):
    for log in [
        f"{ROWS}tea|cola\tNULL\n",
        ROWS + "tea|cola\tjuice\n" * 3,
        f"case,alt,chosen\n{CASES}3,tea,0\n",
    ]:
        assert "--on-invalid" not in refusal("count", write(log))


def test_the_order_of_dates_and_the_shape(write, refusal, table):
    message = refusal("count", write("offered,choice,time\na,a,03/04/2024\n"), "--by", "day")
    assert (
        table("count", "log.csv", "--by", "day", *pasted(message, "--date-order"))["time"].item()
        == "2024-04-03"
    )
    write("arm,item\na,x\n", "design.csv")
    message = refusal("count", write("arm,item,choice\na,y,x\n"), "--design", "design.csv")
    assert (
        table("count", "log.csv", "--design", "design.csv", *pasted(message, "--shape"))["count"].item() == 1
    )


def test_weights_may_be_declared_either_way(write, run, table):
    message = run("count", write("offered,choice,count\n" + "a|b,a,2.5\na|b,b,2.5\n" * 3)).stderr
    assert table("count", "log.csv", *pasted(message, "--column"))["design_effect"].to_list() == [2.5, 2.5]
    assert (
        run("count", "log.csv", "-q", *pasted(message.partition("If it is right")[2], "--column")).stderr
        == ""
    )


SAMPLE = f"{ROOT}/sample_data/log.csv --design {ROOT}/sample_data/design.csv"
FILES = {
    "no_control.csv": "arm,item,count\na,x,30\na,y,20\nb,y,25\nb,z,25\n",
    "late_nothing.csv": "arm,item,count\ncontrol,x,30\ncontrol,y,20\na,x,25\na,(none),25\n",
    "buyers.json": '{"format_version": 2, "model": "mnl", "items": ["x", "y"], "outside": false, '
    '"weights": {"x": 1, "y": 1}}',
    "sparse.csv": "offered,choice\na|b|c,a\na|b|d,b\nb|c|d,c\na|c|d,d\n",
}


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("design --n-items 30 --max-arms 4", "--max-arms"),
        ("design --n-items 30 --max-arms 12 --max-hidden 2", "--max-arms"),
        ("design --n-items 30 --max-arms 12 --max-hidden 2", "--max-hidden"),
        ("identify-nests no_control.csv --method tests", "--method"),
        (f"identify-nests {SAMPLE} --method exact", "--method"),
        ("boost late_nothing.csv", "--no-outside"),
        ("evaluate buyers.json --log late_nothing.csv", "--no-outside"),
        ("fit sparse.csv --estimator closed-form", "--estimator"),
        (f"fit {SAMPLE} --model mnl", "--model"),
    ],
)
def test_the_cures_of_the_other_commands(command, flag, app, write, run):
    for name, content in FILES.items():
        write(content, name)
    message = CliRunner().invoke(app, [*command.split(), "--quiet"]).stderr
    cure = pasted(message[message.rindex(flag) :], flag)
    assert flag not in run(*command.split(), *cure, "--quiet").stderr
