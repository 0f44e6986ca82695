"""The paper's studies: their scores, and their checkpoints."""

import json

import polars as pl
import pytest

from choicekit.estimation.from_counts import FITTERS, Fitter
from choicekit.evaluation.metrics import soft_rmse
from choicekit.models.nested_fit import fit_logit
from choicekit.names import numbered
from choicekit.reports.study_figure import study_figure
from choicekit.studies.catalogue import STUDIES
from choicekit.studies.trials import findings, plan_trials, run_trial

SMALL = "study", "mnl", "--design", "code", "--design", "random"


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


def uniform_guess(training):
    """The logit of a log in which every option of an arm is chosen equally often."""
    return fit_logit(training.counts.with_chosen(100.0 * training.counts.options()))


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_beats_a_uniform_guess_and_draws(name, monkeypatch):
    monkeypatch.setitem(FITTERS, "uniform", Fitter(uniform_guess))
    trials = [t for t in plan_trials(name, 0, 1) if t.customers == STUDIES[name].customers[-1]]
    if name == "deployment":
        trials = [trial._replace(models=trial.models[1:]) for trial in trials]  # the search is slow here
    guess = run_trial(trials[0]._replace(models=("uniform",)))["uniform"]["soft_rmse"]
    found = list(findings(trials, [run_trial(trial) for trial in trials]))
    errors = {(f.design, f.model): f.interval.value / guess for f in found if f.metric == "soft_rmse"}
    assert len(errors) == sum(len(trial.models) for trial in trials)
    under_code = [error for (design, _), error in errors.items() if design == "code"]
    assert 0 < min(under_code) < (0.75 if name == "misspecified" else 0.4)
    assert max(under_code) < 0.9
    # Even a poor design, such as leaving one item out, does not do much worse than the guess.
    assert max(errors.values()) < 2
    assert STUDIES[name].title in study_figure(STUDIES[name], found, "svg").decode()


def test_sampled_scoring_is_close_to_the_sum_over_all_subsets(monkeypatch):
    trial, fitted = plan_trials("mnl", 0, 1)[0], []
    fit = FITTERS["mnl"].fit
    monkeypatch.setitem(FITTERS, "mnl", Fitter(lambda training: fitted.append(fit(training)) or fitted[0]))
    sampled = run_trial(trial)["mnl"]["soft_rmse"]
    truth = STUDIES["mnl"].truth(numbered("item", 16), True, trial.rng("truth"))
    assert sampled == pytest.approx(soft_rmse(fitted[0], truth).value, rel=0.03)
