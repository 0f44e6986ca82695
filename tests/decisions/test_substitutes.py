"""Diversion ratios: worked examples, and intervals that cover."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from choicekit.decisions.substitutes import diversion
from choicekit.files.model_file import model_bytes
from choicekit.models.exponomial import draw_exponomial, fit_exponomial
from choicekit.models.nested_fit import fit_nested
from tests.helpers.real_people import diversion_scores, interval_scores
from tests.helpers.truths import counts_of, experiment


@pytest.fixture
def model(run):
    nests = {"hot": {"items": ["a", "b"], "lambda": 0.5}, "cold": {"items": ["c"], "lambda": 1}}
    document = {"model": "nested", "items": ["a", "b", "c"], "outside": True, "nests": nests}
    Path("model.json").write_text(
        json.dumps({"format_version": 1, "weights": {"a": 3, "b": 1, "c": 1}, **document})
    )
    return "model.json"


def test_worked_example(table, model):
    # Without a, the nest pulls 4 * (1/4) ** 0.5 = 2: b goes from 1/6 to 2/4, c and nothing from 1/6 to 1/4.
    rows = table("substitutes", model).filter(removed="a")
    assert rows["item"].to_list() == ["b", "c", "(none)"]
    assert rows["diversion"].to_list() == pytest.approx([2 / 3, 1 / 6, 1 / 6])
    assert rows["diversion_low"].is_null().all()
    together = table("substitutes", model, "--remove", "a,b")
    assert together["removed"].to_list() == ["a|b", "a|b"]
    assert together["diversion"].to_list() == pytest.approx([0.5, 0.5])


def test_bad_removals(run, model):
    assert "'z'" in run("substitutes", model, "--remove", "z", exit=2).stderr
    Path(model).write_text(Path(model).read_text().replace("true", "false"))
    assert "nowhere to go" in run("substitutes", model, "--remove", "a,b,c", exit=2).stderr
    assert "(none)" not in run("substitutes", model).stdout


def intervals(truth, fitted):
    return interval_scores(truth, diversion(fitted, np.eye(len(truth.items), dtype=bool)))


@pytest.mark.parametrize("outside", [True, False])
def test_intervals_cover_95_percent_and_roughly_without_the_covariance(outside):
    full, rough = [], []
    for seed in range(100):
        truth, counts = experiment(seed, 8, 50_000, outside)
        if outside or truth.labels.any():
            fitted = fit_nested(counts, truth.labels)
            full.append(intervals(truth, fitted))
            rough.append(intervals(truth, replace(fitted, fit=replace(fitted.fit, covariance=None))))
    (covered, width), (roughly_covered, rough_width) = np.mean(full, axis=0), np.mean(rough, axis=0)
    assert 0.92 < covered < 0.975
    assert roughly_covered > 0.92
    assert rough_width < 1.5 * width


def test_exponomial_intervals_cover():
    cases = [experiment(seed, 6, 50_000, draw=draw_exponomial) for seed in range(60)]
    assert 0.92 < np.mean([intervals(truth, fit_exponomial(counts))[0] for truth, counts in cases]) < 0.975


def test_what_the_data_cannot_say_is_left_open(run, table):
    arms = {
        "control": {"a": 30, "b": 20, "c": 10, "d": 0, "(none)": 40},
        "x": {"a": 33, "b": 22, "(none)": 45},
    }
    Path("model.json").write_bytes(model_bytes(fit_nested(counts_of(arms), np.array([0, 0, 1, 2]))))
    rows = table("substitutes", "model.json")
    *_, low, high = rows.filter(removed="a", item="b").row(0)
    assert low < 2 / 7  # as under logit
    assert high > 0.95  # as between perfect substitutes
    assert rows.filter(removed="c")["diversion_low"].is_not_null().all()
    assert rows.filter(removed="d")["diversion"].is_null().all()
    warnings = run("substitutes", "model.json", "--quiet").stderr
    assert "nobody chooses d" in warnings
    assert "did not determine" in warnings


def test_a_file_of_many_items_has_no_covariance_and_still_has_intervals(run, table):
    truth, counts = experiment(0, 250, 5_000_000)
    Path("model.json").write_bytes(model_bytes(fit_nested(counts, truth.labels)))
    assert "covariance" not in json.loads(Path("model.json").read_text())
    assert not run("predict", "model.json", "--quiet").stderr.count("rough")
    assert 0.9 < diversion_scores(truth, table("substitutes", "model.json"))["covered"] < 0.99
