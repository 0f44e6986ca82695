import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from choicekit.counts import Breakdown
from choicekit.estimation import FITTERS, Fitter
from choicekit.evaluation.comparison import score_split
from choicekit.evaluation.intervals import mean_interval, ratio_interval
from choicekit.evaluation.metrics import soft_rmse
from choicekit.evaluation.splits import Split, daily_splits, shuffled_splits
from choicekit.names import numbered
from choicekit.reports.study_figure import study_figure
from choicekit.studies.catalogue import STUDIES
from choicekit.studies.trials import findings, plan_trials, run_trial
from tests.helpers.truths import counts_of, experiment

SMALL = "study", "mnl", "--design", "code", "--design", "random"


def test_the_mean_interval_is_students():
    values = np.array([1.0, 4, 2, 8, 5])
    assert mean_interval(values)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_the_ratio_interval_covers():
    rng = np.random.default_rng(0)
    bottoms = rng.uniform(1, 3, (1000, 30))
    intervals = [ratio_interval(0.8 * bottom + rng.normal(0, 0.2, 30), bottom) for bottom in bottoms]
    assert np.mean([low < 0.8 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.02)


def test_shuffled_splits_share_out_every_choice():
    counts = counts_of({"x": {"a": 7000, "b": 2999.5}, "y": {"a": 0.5, "(none)": 30}})
    for split in shuffled_splits(counts, 5, 0.7, 0):
        assert (split.train.chosen + split.test.chosen == counts.chosen).all()
        assert split.test.chosen.min() == 0
        assert split.train.chosen.sum() == pytest.approx(0.7 * 10_030, rel=0.03)


def test_users_stay_on_one_side_and_days_come_in_order():
    # Part k holds 2 ** k choices, so a sum shows which parts it is made of.
    zeros = np.zeros(10, dtype=int)
    parts = Breakdown(tuple("0123456789"), np.arange(10), zeros, zeros, 2.0 ** np.arange(10))
    counts = replace(counts_of({"x": {"a": 1023, "b": 0}}), buckets=parts, days=parts)
    assert {int(s.train.chosen.sum()).bit_count() for s in shuffled_splits(counts, 5, 0.8, 0)} == {8}
    sums = [(s.day, s.train.chosen.sum(), s.test.chosen.sum()) for s in daily_splits(counts)]
    assert sums == [(str(day), 2**day - 1, 2**day) for day in range(1, 10)]


def test_nests_come_from_the_training_part_alone():
    _, nested = experiment(1, customers=10**6)
    weights = np.column_stack([nested.offered, np.ones(len(nested.arms))])
    logit = nested.with_chosen(np.rint(1e5 * weights / weights.sum(axis=1, keepdims=True)))
    blind = score_split(["mnl", "nested"], 0, None, Split(logit, nested)).rmse
    seeing = score_split(["mnl", "nested"], 0, None, Split(nested, nested)).rmse
    assert blind[1] == pytest.approx(blind[0])
    assert seeing[1] < seeing[0] / 4


def test_compare_prefers_the_true_family(run, table):
    run("design", "--n-items", 6, "--method", "random", "--arms", 40, "-o", "design.csv")
    run("simulate", "--design", "design.csv", "--truth", "exponomial", "--customers", 20_000, "-o", "log.csv")
    found = table("compare", "log.csv", "--design", "design.csv", "--splits", 3)
    ranked = found.filter(metric="rank")["model"].to_list()
    assert ranked[0] == "exponomial"
    assert {"mnl", "nested", "nested-tree", "markov", "latent-class", "empirical"} < set(ranked)
    errors = found.filter(metric="soft_rmse")
    assert errors["value"].round(8).is_sorted()
    assert ((errors["low"] < errors["value"]) & (errors["value"] < errors["high"])).all()


def test_compare_by_day_by_hand(table, tmp_path):
    rows = [("01", "a", 6), ("01", "b", 2), ("02", "a", 1), ("02", "b", 3), ("03", "a", 1), ("03", "b", 1)]
    lines = "".join(f"2025-05-{day},a|b,{choice},{count}\n" for day, choice, count in rows)
    (tmp_path / "log.csv").write_text("time,offered,choice,count\n" + lines)
    found = table("compare", "log.csv", "--by", "day", "--model", "mnl", "--jobs", 1)
    errors = found.filter(model="empirical", metric="soft_rmse")
    assert errors["day"].to_list() == [None, "2025-05-02", "2025-05-03"]
    assert errors["value"].to_list() == pytest.approx([7 / 24, 1 / 2, 1 / 12])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--by", "day"], "time column"),
        (["--model", "markof"], "did you mean 'markov'"),
        (["--model", "nested-features"], "--items"),
        (["--train-share", 80], "between 0 and 1"),
    ],
)
def test_compare_refuses(run, flags, message):
    assert message in run("compare", "-", *flags, stdin="offered,choice\na|b,a\na|b,b\n", exit=2).stderr


def test_a_study_is_the_same_on_any_cores_and_after_an_interruption(run, tmp_path):
    run(*SMALL, "--instances", 3, "--jobs", 2, "-o", "whole.csv")
    run(*SMALL, "--instances", 2, "--jobs", 1, "--checkpoint", "resumed.csv.partial")
    checkpoint = tmp_path / "resumed.csv.partial"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-20])  # as a kill leaves it
    assert (
        "31 of 48 trials are done" in run(*SMALL, "--instances", 3, "--jobs", 1, "-o", "resumed.csv").stderr
    )
    for extension in "csv", "png":
        assert (tmp_path / f"resumed.{extension}").read_bytes() == (
            tmp_path / f"whole.{extension}"
        ).read_bytes()
    assert not list(tmp_path.glob("*.partial"))
    means = pl.read_csv(tmp_path / "whole.csv").filter(customers=270)
    code, random = means.filter(metric="soft_rmse")["value"]
    assert means.filter(metric="reduction_by_code")["value"].item() == pytest.approx(1 - code / random)


def test_a_study_leaves_a_strangers_file_alone(run, tmp_path):
    (tmp_path / "notes.json").write_text("{}")
    assert "not a checkpoint" in run(*SMALL, "--checkpoint", "notes.json", exit=2).stderr
    assert json.loads((tmp_path / "notes.json").read_text()) == {}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_runs_and_draws(name):
    trials = [t for t in plan_trials(name, 0, 1) if t.customers == STUDIES[name].customers[0]]
    if name == "deployment":
        trials = [trial._replace(models=trial.models[1:]) for trial in trials]  # the search is slow here
    found = list(findings(trials, [run_trial(trial) for trial in trials]))
    errors = [finding.interval.value for finding in found if finding.metric == "soft_rmse"]
    assert len(errors) == sum(len(trial.models) for trial in trials)
    assert all(0 < error < 0.3 for error in errors)
    assert STUDIES[name].title in study_figure(STUDIES[name], found, "svg").decode()


def test_sampled_scoring_is_close_to_the_sum_over_all_subsets(monkeypatch):
    trial, fitted = plan_trials("mnl", 0, 1)[0], []
    fit = FITTERS["mnl"].fit
    monkeypatch.setitem(FITTERS, "mnl", Fitter(lambda training: fitted.append(fit(training)) or fitted[0]))
    sampled = run_trial(trial)["mnl"]["soft_rmse"]
    truth = STUDIES["mnl"].truth(numbered("item", 16), True, trial.rng("truth"))
    assert sampled == pytest.approx(soft_rmse(fitted[0], truth).value, rel=0.03)
