"""The commands from items to a model, on the sample data and on small awkward logs."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from tests.helpers.sample import LOG, SAMPLE, TRUE_NESTS, TRUTH, metric, nests_in


def test_the_pipeline_of_the_manual(run, table):
    run("design", "--n-items", 16, "--seed", 1, "-o", "design.csv")
    run(
        "simulate",
        "--design",
        "design.csv",
        "--customers",
        90_000,
        "--save-truth",
        "truth.json",
        "-o",
        "log.parquet",
    )
    assert len(pl.read_parquet("log.parquet")) == 90_000
    run("boost", "log.parquet", "--design", "design.csv", "-o", "boost.csv")
    run("identify-nests", "boost.csv", "-o", "nests.csv")
    run("fit", "boost.csv", "--nests", "nests.csv", "-o", "nested.json")
    run("fit", "boost.csv", "--model", "mnl", "-o", "mnl.json")
    scores = table("evaluate", "nested.json", "mnl.json", "--truth", "truth.json")
    assert metric(scores, "nested.json", "rand_index") == 1
    assert metric(scores, "nested.json", "soft_rmse") < metric(scores, "mnl.json", "soft_rmse") / 3
    predicted = table("predict", "nested.json", "--design", "design.csv")
    assert predicted.group_by("arm").agg(pl.col("probability").sum())[
        "probability"
    ].to_list() == pytest.approx([1] * 9)

    held_out = table("evaluate", "nested.json", "--log", "log.parquet", "--design", "design.csv")
    fitted = json.loads(Path("nested.json").read_text())
    assert metric(held_out, "nested.json", "log_likelihood") == pytest.approx(fitted["log_likelihood"])


def test_real_pipes(tmp_path):
    (tmp_path / "log.csv.gz").write_bytes(gzip.compress((SAMPLE / "log.csv").read_bytes()))
    tool = f"'{sys.executable}' -m choicekit"
    count = f"{tool} boost - --design '{SAMPLE}/design.csv' --format parquet -q"
    line = f"gunzip -c log.csv.gz | {count} | {tool} identify-nests -"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", line], cwd=tmp_path, capture_output=True, check=True
    )
    assert nests_in(pl.read_csv(done.stdout)) == TRUE_NESTS


def test_the_design_summary(run):
    summary = run("design", "--n-items", 10).stderr
    assert "9 arms for 10 items" in summary
    assert "8 of 5 items" in summary
    assert "Every ordered pair of items is separated" in summary
    assert "not separated" in run("design", "--n-items", 10, "--method", "incremental").stderr


@pytest.mark.parametrize(
    "command",
    [
        ["design", "--n-items", 20],
        ["simulate", "--design", SAMPLE / "design.csv", "--customers", 500],
        ["identify-nests", SAMPLE / "log.csv", "--design", SAMPLE / "design.csv", "--no-outside"],
    ],
)
def test_the_same_seed_gives_the_same_bytes(run, command):
    assert run(*command).stdout_bytes == run(*command).stdout_bytes
    if command[0] != "identify-nests":
        assert run(*command).stdout_bytes != run(*command, "--seed", 5).stdout_bytes


def test_simulated_rows_are_the_aggregated_counts_and_follow_the_traffic(table):
    Path("design.csv").write_text("arm,item,traffic\ncontrol,a,3\ncontrol,b,3\nless,a,1\n")
    command = ["simulate", "--design", "design.csv", "--customers", 1001]
    counts = table(*command, "--aggregate")
    assert dict(counts.group_by("arm").agg(pl.col("count").sum()).iter_rows()) == {
        "control": 751,
        "less": 250,
    }
    assert set(table(*command).group_by("arm", "choice").len().iter_rows()) == set(counts.iter_rows())
    assert set(table(*command, "--shape", "offered")["offered"]) == {"a|b", "a"}
    assert "(none)" not in table(*command, "--no-outside")["choice"]


def test_simulating_from_rankings(table):
    Path("design.csv").write_text("arm,item\nboth,a\nboth,b\nonly,b\n")
    Path("ranks.csv").write_text("ranking,count\na|b,1\na,3\n")
    counts = table(
        "simulate", "--design", "design.csv", "--truth", "ranks.csv", "--customers", 200_000, "--aggregate"
    )
    assert counts["count"].to_list() == pytest.approx([100_000, 0, 0, 25_000, 75_000], rel=0.02)


def test_a_boost_with_no_control_sales_is_empty_and_explained(run, table):
    Path("log.csv").write_text(
        "arm,item,count\nall,a,10\nall,b,0\nall,c,10\nall,(none),20\nsome,a,0\nsome,b,5\nsome,(none),15\n"
    )
    rows = {(row["arm"], row["item"]): row for row in table("boost", "log.csv").iter_rows(named=True)}
    assert rows["some", "b"]["boost"] is None
    assert rows["some", "b"]["note"] == "not chosen in the control"
    assert rows["some", "(none)"]["boost"] == 1.5
    assert rows["some", "a"]["boost"] == rows["some", "a"]["boost_low"] == 0 < rows["some", "a"]["boost_high"]
    assert "no sales of b" in run("boost", "log.csv", "--quiet").stderr


def test_boost_without_a_control_still_counts(run, table):
    Path("log.csv").write_text("offered,choice\na|b,a\nb|c,c\na|b,b\n")
    assert table("boost", "log.csv")["boost"].is_null().all()
    assert "no control" in run("boost", "log.csv").stderr


def test_boost_passes_on_the_allowance_for_repeat_customers(run):
    log = pl.read_csv(SAMPLE / "log.csv").head(4000).with_row_index("user")
    log.write_csv("once.csv")
    pl.concat([log] * 9).write_csv("nine.csv")
    errors = []
    for name in ("once.csv", "nine.csv"):
        counted = run("boost", name, *LOG[1:]).stdout
        errors.append(
            json.loads(run("fit", "-", "--model", "mnl", stdin=counted).stdout)["standard_errors"]["weights"]
        )
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_identify_nests_reports_confidence_lambdas_and_evidence(run):
    result = run("identify-nests", *LOG, "--evidence", "pairs.csv")
    nests, pairs = pl.read_csv(result.stdout_bytes), pl.read_csv("pairs.csv")
    assert nests.columns == ["item", "nest", "confidence"]
    assert nests_in(nests) == TRUE_NESTS
    assert (pairs.columns, len(pairs)) == (["item_a", "item_b", "evidence"], 66)
    for first, second, evidence in pairs.iter_rows():
        assert (evidence > 0.5) == any({first, second} <= nest for nest in TRUE_NESTS)
    assert "lambda" in result.stderr
    assert "nested logit describes the data" in result.stderr
    assert run("identify-nests", *LOG, "--quiet").stderr == ""


def test_too_little_data_is_said(run):
    pl.read_csv(SAMPLE / "log.csv").head(100).write_csv("few.csv")
    assert "too little data" in run("identify-nests", "few.csv", *LOG[1:], "--quiet").stderr


def test_a_search_that_was_cut_short_does_not_blame_the_model(run):
    said = run("identify-nests", *LOG, "--time-limit", 1e-6).stderr
    assert "time limit" in said
    assert "describe" not in said


def test_together_and_apart(table):
    nests = dict(
        table("identify-nests", *LOG, "--together", "milk,latte", "--apart", "beer,wine")[:, :2].iter_rows()
    )
    assert nests["milk"] == nests["latte"]
    assert nests["beer"] != nests["wine"]


@pytest.mark.parametrize("method", ["likelihood", "tests"])
def test_row_order_and_item_names_change_nothing(table, method):
    counts = table("boost", *LOG).select("arm", "item", (pl.col("count") // 9).alias("count"))
    names = {
        item: f"z{index}" for index, item in enumerate(sorted(set(counts["item"]) - {"(none)"}, key=hash))
    }
    counts.write_csv("plain.csv")
    counts.with_columns(pl.col("item").replace(names)).sample(fraction=1, shuffle=True, seed=1).write_csv(
        "other.csv"
    )
    plain, other = (table("identify-nests", name, "--method", method) for name in ("plain.csv", "other.csv"))
    assert nests_in(plain.with_columns(pl.col("item").replace(names))) == nests_in(other)


def test_fit_finds_the_nests_itself_and_writes_a_readable_file(run):
    model = json.loads(run("fit", *LOG).stdout)
    assert {frozenset(nest["items"]) for nest in model["nests"].values()} == TRUE_NESTS
    assert (model["format_version"], model["model"], model["outside"], model["converged"]) == (
        2,
        "nested",
        True,
        True,
    )
    assert model["aic"] == pytest.approx(2 * 16 - 2 * model["log_likelihood"])


def test_fit_keeps_the_users_nest_names_and_says_who_is_missing(run):
    Path("nests.csv").write_text("item,nest\nbeer,milk\nwine,milk\n")
    result = run("fit", *LOG, "--nests", "nests.csv")
    assert json.loads(result.stdout)["nests"]["milk"]["items"] == ["beer", "wine"]
    assert "does not list" in result.stderr


@pytest.mark.parametrize(
    ("rows", "nests", "culprit"),
    [
        ("all,a,5\nall,b,0\nall,c,4\ntwo,a,3\ntwo,c,9", "a,x\nb,x\nc,y", "nobody chose b"),
        ("all,a,5\nall,b,2\nall,c,4\nidle,a,0\nidle,c,0", "a,x\nb,x\nc,y", "no customers in idle"),
        ("all,a,5\nall,b,2\nall,c,4\nlone,a,7", "a,x\nb,x\nc,y", "on offer in lone"),
        (
            "all,a,5\nall,b,2\nall,c,4\nall,(none),1\ntwo,c,7\ntwo,(none),2",
            "a,x\nb,x\nc,y",
            "determine lambda:x",
        ),
        (
            "all,a,900\nall,b,900\nall,c,9\nall,(none),1\nb,a,9000\nb,c,9\nb,(none),1",
            "a,x\nb,x\nc,y",
            "weights of a, b",
        ),
    ],
)
def test_awkward_logs_give_finite_shares_and_name_the_culprit(run, table, rows, nests, culprit):
    Path("log.csv").write_text(f"arm,item,count\n{rows}\n")
    Path("nests.csv").write_text(f"item,nest\n{nests}\n")
    assert culprit in run("fit", "log.csv", "--nests", "nests.csv", "-o", "model.json", "--quiet").stderr
    for offer in ("a", "b", "c", "a,b", "b,c"):
        assert table("predict", "model.json", "--offer", offer)["probability"].sum() == pytest.approx(1)


def test_predict_by_hand(table):
    # The coffee nest weighs 1.22 in all and has lambda 0.3; latte is 0.5 of that.
    latte = 1.22 * (0.5 / 1.22) ** 0.3
    shares = dict(table("predict", TRUTH, "--offer", "milk, latte")["item", "probability"].iter_rows())
    assert shares == pytest.approx(
        {name: w / (1.12 + latte) for name, w in [("latte", latte), ("milk", 0.12), ("(none)", 1)]}
    )
    assert table("predict", TRUTH)["arm"].to_list() == ["control"] * 13


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["design"], "either --items"),
        (["design", "--n-items", 8, "--arms", 3], "--arms is for --method random"),
        (["design", "--n-items", 8, "--method", "random", "--size", "big"], "such as 8 or 3-6"),
        (["simulate", *LOG[1:], "--customers", 5, "--truth", "nestd"], "did you mean 'nested'"),
        (["simulate", *LOG[1:], "--customers", 10**19], "--customers must be"),
        (["identify-nests", *LOG, "--alpha", 0.1], "--alpha is for --method tests"),
        (["identify-nests", *LOG, "--method", "tests", "--alpha", 5], "probabilities"),
        (["identify-nests", *LOG, "--together", "latte,espreso"], "did you mean 'espresso'"),
        (["identify-nests", *LOG, "--time-limit", 0], "above 0"),
        (["fit", *LOG, "--model", "mnl", "--nests", "nests.csv"], "--nests is for"),
        (["evaluate", TRUTH], "either --truth"),
        (["evaluate", TRUTH, "--truth", TRUTH, *LOG[1:]], "no log is read"),
        (["predict", TRUTH, "--offer", "late"], "did you mean 'latte'"),
        (["predict", TRUTH, "--offer", ""], "at least one item"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(run, command, message):
    assert message in run(*command, "-o", "result.json", exit=2).stderr
    assert not list(Path().iterdir())
