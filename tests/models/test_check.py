"""The model check: its level, what it finds, and how a misfit follows the model into every command."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

import choicekit
from choicekit.designs.baselines import random_design
from choicekit.designs.code import code_design
from choicekit.errors import ChoicekitWarning
from choicekit.models.check import check_model, chi_square_tail
from choicekit.models.nested import draw_logit
from choicekit.models.nested_fit import fit_logit, fit_nested
from choicekit.names import numbered
from choicekit.simulation.experiments import simulate_counts
from choicekit.tables.results.counts import counts_frame
from tests.helpers.truths import clear_truth, draw_loyal, experiment, run_experiment

BOTH = pytest.mark.parametrize("outside", [True, False])


@pytest.fixture
def misfit(run):
    truth, counts = experiment(0, 6, 40_000, draw=lambda *given: draw_loyal(*given, 2_000))
    counts_frame(counts).write_csv("log.csv")
    pl.DataFrame({"item": truth.items, "revenue": range(1, 7)}).write_csv("items.csv")
    return run("fit", "log.csv", "--model", "mnl", "-q", "-o", "model.json").stderr


@pytest.mark.parametrize(
    "command",
    [
        "predict model.json",
        "substitutes model.json",
        "optimize model.json --items items.csv",
        "evaluate model.json --log log.csv",
        "plan --model model.json --runs 2 --target 0.1",
        "design --follow-up log.csv --model model.json",
        "report log.csv --model model.json",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_misfit_is_said_by_every_command_that_uses_the_file(run, misfit, command):
    assert not json.loads(Path("model.json").read_text())["model_check"]["fits"]
    for said in (misfit, run(*command.split(), "-q").stderr):
        assert "logit does not describe the data" in said
        assert "--model auto" in said


def test_a_misfit_does_not_vouch_for_its_advice(run, misfit):
    items = choicekit.load_model("model.json").items
    pl.DataFrame({"item": items, "revenue": [0.01] + [9.0] * (len(items) - 1)}).write_csv("items.csv")
    assert "Chance of a loss: unknown" in run("optimize", "model.json", "--items", "items.csv").stderr
    page = run("report", "log.csv", "--model", "model.json", "--items", "items.csv").stdout
    assert "Test an assortment without" in page
    assert "chance of a loss" not in page


def test_a_misfit_is_said_in_python(misfit):
    with pytest.warns(ChoicekitWarning, match="does not describe.*auto"):
        choicekit.fit(pl.read_csv("log.csv"), "exponomial")
    with pytest.warns(ChoicekitWarning, match="does not describe.*auto"):
        choicekit.predict(choicekit.load_model("model.json"))


def test_a_model_that_fits_is_used_in_silence(run):
    counts_frame(experiment(0, 6, 40_000, draw=draw_logit)[1]).write_csv("log.csv")
    assert not run("fit", "log.csv", "--model", "mnl", "-q", "-o", "model.json").stderr
    assert not run("substitutes", "model.json", "-q").stderr


def test_arms_too_thin_to_test_alone_are_pooled():
    rng, items = np.random.default_rng(0), numbered("item", 14)
    design = random_design(items, 5_000, (3, 11), rng)

    def p_value(truth):
        counts = simulate_counts(truth, design, 10_000, rng)
        return check_model(fit_logit(counts), counts).p_value

    assert min(p_value(draw_logit(items, True, rng)) for _ in range(10)) > 0.01
    assert p_value(draw_loyal(items, True, rng, 1_000)) < 0.001
    assert (
        check_model(
            fit_logit(
                few := simulate_counts(
                    draw_logit(items, True, rng), code_design(items, 2, "simple", rng), 40, rng
                )
            ),
            few,
        )
        is None
    )


@pytest.mark.parametrize("freedom", [1, 2, 3, 44, 9_855, 2_000_000])
def test_the_chi_square_tail_is_scipys(freedom):
    for tail in [1, 0.999, 0.5, 0.001, 1e-30]:
        assert chi_square_tail(freedom, chi2.isf(tail, freedom)) == pytest.approx(tail, rel=1e-5, abs=0)


@BOTH
@pytest.mark.parametrize("customers", [400, 20_000])
def test_the_model_check_holds_its_level(outside, customers):
    truth, rng = clear_truth([0, 0, 0, 1, 1, 1, 2, 2], outside), np.random.default_rng(7)
    runs = [run_experiment(truth, rng, customers) for _ in range(150)]
    p_values = np.array([check_model(fit_nested(counts, truth.labels), counts).p_value for counts in runs])
    assert (p_values < 0.05).mean() < 0.11
    assert 0.35 < p_values.mean() < 0.6


def test_the_model_check_finds_the_cell_that_is_off():
    truth = clear_truth([0, 0, 0, 1, 1, 1, 2, 2])
    counts = run_experiment(truth, np.random.default_rng(8), 100_000)
    item = counts.offered[3].argmax()
    counts.chosen[3, item] *= 1.5
    check = check_model(fit_nested(counts, truth.labels), counts)
    assert not check.fits
    assert (check.worst_cells[0].arm, check.worst_cells[0].item) == (counts.arms[3], counts.items[item])
    assert (check.worst_arms[0], check.worst_items[0]) == (counts.arms[3], counts.items[item])
