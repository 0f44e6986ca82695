"""The auto model, on customers who follow nested logit and on those who do not, and its file."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import choicekit
from choicekit import arrays
from choicekit.auto import fit_auto
from choicekit.cli import console
from choicekit.decisions.substitutes import diversion, misplaced
from choicekit.designs.baselines import random_design
from choicekit.evaluation.metrics import soft_rmse
from choicekit.files.model_file import model_bytes
from choicekit.models.nested_fit import fit_nested
from choicekit.models.second_choice import prior as priors
from choicekit.models.second_choice.posterior import posterior_draws
from choicekit.models.share_likelihood import posterior_data
from choicekit.names import numbered
from choicekit.nests.likelihood import search_nests
from choicekit.simulation.experiments import simulate_counts
from choicekit.tables.results.counts import counts_frame
from tests.helpers.real_people import (
    advice_scores,
    diversion_scores,
    interval_scores,
    pair_counts,
    true_diversions,
)
from tests.helpers.truths import (
    DEGENERATE_LOGS,
    counts_of,
    draw_loyal,
    experiment,
    largest_share_error,
    read_truth,
    run_experiment,
)


def auto(counts, **options):
    return fit_auto(counts, search_nests(counts, effort=0.3), 0, **options)


def intervals(model, truth):
    return interval_scores(truth, diversion(model, np.eye(len(truth.items), dtype=bool)))


@pytest.mark.parametrize("outside", [True, False])
def test_nothing_is_lost_on_nested_truths(outside):
    errors, scores = [], []
    for seed in range(3):
        truth, counts = experiment(seed, 10, 60_000, outside)
        model = auto(counts)
        assert model.family_weights["nested"] > 0.9
        errors.append([soft_rmse(own, truth).value for own in (model, fit_nested(counts, truth.labels))])
        scores.append(intervals(model, truth))
    assert np.mean(errors, axis=0)[0] < 1.2 * np.mean(errors, axis=0)[1]
    covered, width = np.mean(scores, axis=0)
    assert covered > 0.85
    assert width < 0.03


@pytest.mark.parametrize("most_in_full", [100, 0], ids=["full", "low rank"])
def test_loyal_customers_are_predicted_and_covered_and_the_file_holds_it_all(run, monkeypatch, most_in_full):
    monkeypatch.setattr(priors, "MOST_ITEMS_IN_FULL", most_in_full)
    truth, counts = experiment(1, 10, 45_000, draw=draw_loyal)
    found = search_nests(counts, effort=0.3)
    model, nested = fit_auto(counts, found, 0), fit_nested(counts, found.labels)
    assert model.family_weights["nested"] == 0 < model.family_weights["loyal-nested"] <= 0.75
    assert model.check.fits
    assert soft_rmse(model, truth).value < soft_rmse(nested, truth).value
    assert misplaced(model, truth) < misplaced(nested, truth) / 2
    covered, width = intervals(model, truth)
    assert covered > 0.88 > 0.4 > intervals(nested, truth)[0]
    assert width < 0.14
    choicekit.save_model(model, "model.json")
    reopened = choicekit.load_model("model.json")
    assert reopened.probabilities_and_draws(counts.offered)[1] == pytest.approx(
        model.probabilities_and_draws(counts.offered)[1]
    )
    assert model_bytes(reopened) == Path("model.json").read_bytes()


def test_millions_of_customers_do_not_close_what_the_arms_leave_open():
    truth, counts = experiment(2, 8, 10**9, draw=draw_loyal)
    covered, width = intervals(auto(counts), truth)
    assert covered > 0.85
    assert width < 0.22


def test_a_telling_feature_helps_and_a_useless_one_does_little_harm():
    errors = []
    for seed in range(2):
        truth, counts = experiment(seed, 12, 3_000, draw=draw_loyal)
        kin = true_diversions(truth)[1][:, :-1] / true_diversions(truth)[0] + 99 * np.eye(12)
        nest = np.sort(np.argsort(-kin, axis=1)[:, :4], axis=1)[:, 0].astype(str)
        found = search_nests(counts, effort=0.3)
        columns = [None, {"kind": nest}, {"noise": np.random.default_rng(seed).random(12)}]
        errors.append([misplaced(fit_auto(counts, found, 0, features), truth) for features in columns])
    without, telling, useless = np.mean(errors, axis=0)
    assert telling < 0.85 * without
    assert useless < 1.1 * without


def test_one_assortment_a_customer_and_no_control():
    rng = np.random.default_rng(0)
    truth = draw_loyal(numbered("item", 8), True, rng, 2_000)
    counts = simulate_counts(truth, random_design(truth.items, 6_000, (2, 6), rng), 6_000, rng)
    found = search_nests(counts, effort=0.1)
    model, nested = fit_auto(counts, found, 0), fit_nested(counts, found.labels)
    assert misplaced(model, truth) < 0.9 * misplaced(nested, truth)
    covered, width = intervals(model, truth)
    assert covered > 0.85
    assert width < 0.27


def test_order_and_threads_change_nothing():
    _, counts = experiment(3, 40, 20_000)
    order = np.random.default_rng(0).permutation(40)
    shuffled = replace(
        counts,
        items=tuple(counts.items[item] for item in order),
        offered=counts.offered[::-1, order],
        chosen=counts.chosen[::-1][:, [*order, -1]],
        control=None,
    )
    first, second = (
        posterior_draws(own.items, posterior_data(own), (), 0, effort=0.1, threads=n)
        for own, n in [(counts, 1), (shuffled, 2)]
    )
    for one, other in zip(first[::20], second[::20], strict=True):
        expected = one.probabilities(counts.offered)[:, [*order, -1]]
        assert other.probabilities(counts.offered[:, order]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "rows",
    [
        *DEGENERATE_LOGS,
        {"all": {"a": 90, "b": 0, "c": 0}, "two": {"b": 90, "c": 0}, "one": {"c": 90}},
        {"all": {"a": 30, "b": 20, "(none)": 1e7}, "one": {"b": 35, "(none)": 1e7}},
    ],
)
def test_degenerate_logs_are_fitted(rows, tmp_path):
    counts = counts_of(rows)
    choicekit.save_model(auto(counts), tmp_path / "model.json")
    model = choicekit.load_model(tmp_path / "model.json")
    shares, drawn = model.probabilities_and_draws(counts.offered)
    assert largest_share_error(model, counts) < 0.2  # the prior counts for much beside a handful of choices
    assert drawn.sum(axis=2) == pytest.approx(1)
    assert (shares[~counts.options()] == 0).all()


def test_a_real_ward_from_design_to_advice(run, table, data):
    path = data / "rankings" / "glasgow2.csv"
    truth = read_truth(path)
    revenues = np.random.default_rng(0).uniform(1, 2, len(truth.items))
    pl.DataFrame({"item": truth.items, "revenue": revenues}).write_csv("items.csv")
    run("design", "--items", "items.csv", "--method", "predictive", "-o", "design.csv")
    run(
        "simulate",
        "--design",
        "design.csv",
        "--truth",
        path,
        "--customers",
        45_000,
        "--aggregate",
        "-o",
        "log.csv",
    )
    pairs = table("identify-nests", "log.csv", "--evidence", "pairs.csv")
    pairs = pair_counts(truth, pl.read_csv("pairs.csv"), pairs)
    assert pairs["close_and_sure"] >= pairs["close"] / 2 > 0
    assert pairs["sure_and_right"] >= 0.9 * pairs["sure"]
    assert "warning" not in run("fit", "log.csv", "--model", "auto", "-o", "model.json").stderr
    assert table("evaluate", "model.json", "--truth", path)["value"][0] < 0.01
    scores = diversion_scores(truth, table("substitutes", "model.json"))
    assert scores["misplaced"] < 0.11
    assert scores["covered"] > 0.8
    assert scores["width"] < 0.16
    offered = table("optimize", "model.json", "--items", "items.csv", "--summary", "gain.csv")["item"]
    assert advice_scores(truth, revenues, offered, dict(pl.read_csv("gain.csv").iter_rows()))["regret"] < 0.01


def test_python_and_the_shell_give_the_same_file_and_damage_is_refused(run):
    truth = draw_loyal(tuple("abcde"), True, rng := np.random.default_rng(0), 2_000)
    log, items = (
        counts_frame(run_experiment(truth, rng, 9_000)),
        pl.DataFrame({"item": list("abcde"), "kind": list("xxyyy")}),
    )
    log.write_csv("log.csv")
    items.write_csv("items.csv")
    text = run("fit", "log.csv", "--model", "auto", "--items", "items.csv").stdout
    assert model_bytes(choicekit.fit(log, "auto", items=items)).decode() == text
    assert "--items is for --model auto" in run("fit", "log.csv", "--items", "items.csv", exit=2).stderr
    draws = json.loads(text)["draws"]["second-choice"]
    for damage in [
        {"pull": draws["pull"][8:]},
        {"pull": "?"},
        {"loyalty": draws["pull"]},
        {"first": ""},
        {"factors": 3},
    ]:
        Path("model.json").write_text(
            json.dumps(json.loads(text) | {"draws": {"second-choice": draws | damage}})
        )
        assert "not a usable model file" in run("predict", "model.json", exit=2).stderr


def test_long_work_shows_its_progress_unless_quiet(run, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(arrays, "_CELLS_PER_CHUNK", 2_000)
    truth, counts = experiment(0, 15, 9_000)
    counts_frame(counts).write_csv("log.csv")
    pl.DataFrame({"item": truth.items, "revenue": range(1, 16)}).write_csv("items.csv")
    for label, *command in [
        ["Fitting", "fit", "log.csv", "--model", "auto", "-o", "model.json"],
        ["Removing items", "substitutes", "model.json"],
        ["Predicting", "predict", "model.json", *(f"--offer={item}" for item in truth.items)],
        ["Searching", "optimize", "model.json", "--items", "items.csv"],
    ]:
        done = [int(part) for part in re.findall(rf"^{label}: (\d+)%", run(*command).stderr, re.MULTILINE)]
        assert done == sorted(done)
        assert 0 < done[-1] <= 100
    assert not run("substitutes", "model.json", "--quiet").stderr
