"""The checks of an experiment find what was planted, and stay quiet on sound experiments."""

import gzip
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from scipy import stats

import choicekit
from choicekit.evaluation.checks import check_experiment
from choicekit.logs import LogOptions
from choicekit.tables.inputs import read_design
from choicekit.tables.table import Table
from tests.helpers.logs import count_log

DESIGN = pl.DataFrame(
    {"arm": [*["control"] * 3, "a", "a", "b", "b"], "item": [*"xyzxyyz"], "traffic": [2, 2, 2, 1, 1, 1, 1]}
)
CHOICES = np.array([["x", "y", "z", "", ""], ["x", "y", "y", "", ""], ["y", "z", "z", "", ""]])


def draw(seed=0, users=4000, traffic=(0.5, 0.25, 0.25), repeats=1):
    """A user who comes back repeats the first choice, on the same day."""
    rng = np.random.default_rng(seed)
    arm = rng.choice(3, size=users, p=traffic)
    return pl.DataFrame(
        {
            "user": np.arange(users),
            "arm": np.array(["control", "a", "b"])[arm],
            "choice": CHOICES[arm, rng.integers(5, size=users)],
            "time": rng.integers(20240301, 20240305, size=users),
            "count": rng.integers(1, 2 * repeats, size=users),
        }
    )


@pytest.fixture
def check(table):
    def check(log, *flags, exit):
        DESIGN.write_csv("design.csv")
        log.write_parquet("log.parquet")
        return table("check", "log.parquet", "--design", "design.csv", *flags, exit=exit)

    return check


def findings(results):
    return results.filter(status="finding")["check", "subject"].rows()


def test_a_sound_experiment(check):
    results = check(draw(), exit=0)
    assert results["check", "status"].rows() == [
        (name, "ok") for name in ["traffic", "users", "sales", "drift"]
    ]
    sizes = draw()["arm"].value_counts().sort("arm")["count"]
    assert results["p_value"][0] == pytest.approx(stats.chisquare(sizes, [1000, 1000, 2000]).pvalue)


def test_traffic_is_judged_only_where_every_visitor_is_logged(check):
    log = draw(traffic=(0.54, 0.19, 0.27))
    assert findings(check(log, exit=1))[0] == ("traffic", "a")
    assert findings(check(log.drop("user"), exit=1))[0] == ("traffic", "a")
    assert check(log.filter(pl.col("choice") != ""), exit=0)["status"][0] == "skipped"
    strangers = pl.DataFrame({"offered": "x|z", "choice": ["x", "z", None]})
    assert check(strangers, exit=1)["status"][0] == "skipped"
    assert check(log, "--no-outside", exit=0)["status"][0] == "skipped"


def test_users_in_several_arms(check):
    log = draw()
    strays = log.filter(arm="a").head(2).with_columns(arm=pl.lit("control"))
    results = check(pl.concat([log, strays]), exit=1).filter(status="finding")
    assert results["check", "observed"].rows() == [("users", 2)]
    assert str(strays["user"][0]) in results["detail"][0]


def test_no_sales(check):
    log = draw()
    assert findings(check(log.with_columns(pl.col("choice").replace("z", "")), exit=1)) == [("sales", "z")]
    broken = log.with_columns(choice=pl.when(arm="b", choice="z").then(None).otherwise("choice"))
    assert "in the arm b" in check(broken, exit=1).filter(status="finding")["detail"].item()
    assert ("sales", "b") in findings(check(log.filter(pl.col("arm") != "b"), exit=1))


def test_drift_is_a_change_within_arms(check):
    log = draw(users=12_000)
    promoted = (
        pl.when((pl.col("user") % 3 == 0), time=20240303, choice="").then(pl.lit("y")).otherwise("choice")
    )
    results = check(log.with_columns(choice=promoted), exit=1).filter(status="finding").sort("p_value")
    assert results["check", "subject"].row(0) == ("drift", "2024-03-03")
    ramped = log.filter((pl.col("time") > 20240301) | (pl.col("arm") == "a"))
    assert check(ramped, exit=1).filter(check="drift")["status"].item() == "ok"


def test_the_table_is_written_although_the_exit_is_one(run):
    result = run("check", "-", "-q", "-o", "checks.csv", stdin="offered,choice\na|b,a\n", exit=1)
    assert findings(pl.read_csv("checks.csv")) == [("sales", "b")]
    assert "1 finding" in result.stderr


@pytest.mark.parametrize("by_user", [True, False])
def test_repeat_customers_raise_no_false_alarms(by_user):
    design = read_design(Table.from_frame(DESIGN, "design"))
    options = LogOptions(design=design, by_day=True, by_user=by_user)
    p_values = []
    for seed in range(25):
        results = check_experiment(
            count_log([Table.from_frame(draw(seed, repeats=10), "log")], options), design
        )
        assert [result.status for result in results] == ["ok", "ok" if by_user else "skipped", "ok", "ok"]
        p_values += [result.p_value for result in results if result.p_value is not None]
    assert np.mean(np.less(p_values, 0.05)) <= 0.12
    assert np.mean(np.less(p_values, 0.5)) > 0.2  # the allowance for repeats has not made the tests blind


@pytest.mark.parametrize("shape", ["offered", "wide", "cases"])
def test_customers_who_were_shown_another_arms_items(shape, check):
    log = draw().with_columns(offered=pl.col("arm").replace({"control": "x|y|z", "a": "x|y", "b": "y|z"}))
    strays = (pl.col("arm") == "control") & (pl.col("user") % 3 == 0) & (pl.col("choice") != "z")
    wrong, log = (
        len(log.filter(strays)),
        log.with_columns(offered=pl.when(strays).then(pl.lit("x|y")).otherwise("offered")),
    )
    if shape == "wide":
        log = log.with_columns(pl.col("offered").str.contains(item).alias(item) for item in "xyz").drop(
            "offered"
        )
    if shape == "cases":
        log = log.with_columns(alt=(pl.col("offered") + "|").str.split("|"), case="user").explode("alt")
        log = log.with_columns(chosen=pl.col("alt") == pl.col("choice")).drop("offered", "choice")
    for rows in [log, log.drop("user")]:
        assert check(rows, exit=1).filter(status="finding")["check", "subject", "observed"].rows() == [
            ("served", "control", wrong)
        ]


@pytest.mark.parametrize("arms", [2, 3, 40])
def test_rows_of_nothing_that_were_added_afterwards(arms, table):
    rng = np.random.default_rng(arms)
    offers = [f"tea|{'|'.join(f'i{n}' for n in range(arm + 1))}" for arm in range(arms)]
    buyers = rng.integers(400, 2000, arms)

    def outside(none):
        log = pl.DataFrame(
            {"offered": offers * 2, "choice": ["tea"] * arms + [""] * arms, "count": np.append(buyers, none)}
        )
        return choicekit.check(log).filter(check="outside")["observed"].to_list()

    assert outside(4 * buyers) == [0.8]
    assert outside(np.round(buyers * 0.7)) == [pytest.approx(0.7 / 1.7, abs=0.001)]
    assert (
        sum(
            len(outside(rng.negative_binomial(buyers, 0.2 + 0.05 * np.arange(arms) / arms)))
            for _ in range(30)
        )
        <= 1
    )


def test_the_hotels_rows_of_nothing_were_added_afterwards(data, table):
    assert ("outside", "(none)") in findings(table("check", data / "hotel1_train.csv", exit=1))
    assert "outside" not in choicekit.check(data / "meath_log.csv", design=data / "meath_design.csv")["check"]


def test_a_file_that_was_exported_twice(write, run, table):
    log = pl.DataFrame({"id": [1, 2], "offered": "a|b", "choice": ["a", "b"], "at": datetime(2024, 3, 1)})
    write(log.write_csv(), "logs/1.csv")
    write(log.with_columns(id=pl.col("id") + 2).write_csv(), "logs/2.csv")
    assert run("count", "logs", "-q").stderr == ""
    write(gzip.compress(log.write_csv().encode()), "logs/3.csv.gz")
    log.reverse().write_parquet("logs/4.parquet")
    assert "logs/3.csv.gz holds the same rows as logs/1.csv" in run("count", "logs", "-q").stderr
    assert findings(table("check", "logs", exit=1)) == [
        ("files", "logs/3.csv.gz"),
        ("files", "logs/4.parquet"),
    ]
