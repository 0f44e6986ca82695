"""Splitting a log, and ranking the models on its held-out part."""

from dataclasses import replace

import numpy as np
import pytest

from choicekit.counts import Breakdown
from choicekit.evaluation.comparison import score_split
from choicekit.evaluation.splits import Split, daily_splits, shuffled_splits
from tests.helpers.truths import counts_of, experiment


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
