"""Run a study one trial at a time, and add the trials up.

A trial's random numbers depend on its own name alone, so any subset, in any order, gives the same scores.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from choicekit.arrays import Floats
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.errors import InputError, did_you_mean, silenced
from choicekit.estimation.from_counts import FITTERS, Training
from choicekit.evaluation.intervals import Interval, mean_interval, ratio_interval
from choicekit.evaluation.metrics import held_out, knowable_partition, rand_index
from choicekit.models.base import Model
from choicekit.names import numbered
from choicekit.simulation.experiments import simulate_counts
from choicekit.studies.catalogue import CUSTOMERS_PER_DAY, STUDIES
from choicekit.studies.deployment import draw_deployment

# Scoring all 65,536 subsets of 16 items would take far longer than the fits.
SCORED_ASSORTMENTS = 1024
_DEPLOYMENT_ALPHA = 0.0005


class Trial(NamedTuple):
    study: str
    seed: int
    instance: int
    design: str
    customers: int
    models: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"{self.study} {self.seed} {self.instance} {self.design} {self.customers}"

    def rng(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(
            [self.seed, self.instance, zlib.crc32(repr((self.study, purpose)).encode())]
        )


class Finding(NamedTuple):
    design: str
    model: str
    customers: int
    metric: str
    interval: Interval
    instances: int


TrialScores = dict[str, dict[str, float]]  # by model, then by metric


def plan_trials(
    name: str, seed: int, instances: int | None, designs: Sequence[str] = (), models: Sequence[str] = ()
) -> list[Trial]:
    """The study's trials, or only those of some designs and models."""
    study = STUDIES[name]
    all_models = list(dict.fromkeys(model for listed in study.models.values() for model in listed))
    for kind, wanted, known in ("design", designs, study.models), ("model", models, all_models):
        if unknown := [entry for entry in wanted if entry not in known]:
            raise InputError(
                f"the study {name} has no {kind} {unknown[0]!r}{did_you_mean(unknown[0], known)}; "
                f"it has {', '.join(known)}."
            )
    trials = [
        Trial(name, seed, instance, design, customers, kept)
        for instance in range(instances or study.instances)
        for design, listed in study.models.items()
        if (kept := tuple(m for m in listed if not models or m in models))
        and (not designs or design in designs)
        for customers in study.customers
    ]
    if not trials:
        raise InputError(f"the study {name} fits none of these models under these designs.")
    return trials


def run_trial(trial: Trial) -> TrialScores:
    """Draw the trial's truth and design, simulate its customers, and fit and score each of its models."""
    study = STUDIES[trial.study]
    items = numbered("item", study.n_items)
    truth = None
    if study.truth is None:
        rng = trial.rng("deployment")
        design = study.design(trial.design, items, trial.customers, rng)
        features, days = draw_deployment(design, rng)
        before, after = np.split(days, [trial.customers // CUSTOMERS_PER_DAY])
        training = Training(
            design.counts(before.sum(axis=0)),
            trial.seed,
            features=features,
            alpha=_DEPLOYMENT_ALPHA,
            threads=1,
        )
        test = design.counts(after.sum(axis=0))
    else:
        truth = study.truth(items, study.outside, trial.rng("truth"))
        rng = trial.rng(trial.design, trial.customers)
        design = study.design(trial.design, items, trial.customers, rng)
        training = Training(simulate_counts(truth, design, trial.customers, rng), trial.seed, threads=1)
        test = true_shares(truth, trial.rng("scoring"))
    with silenced():
        return {name: _score(FITTERS[name].fit(training), test, truth) for name in trial.models}


def true_shares(truth: Model, rng: np.random.Generator) -> Counts:
    """Exact shares on every assortment, or on a uniform sample of them."""
    n_items = len(truth.items)
    subsets = 1 + rng.choice(2**n_items - 1, min(SCORED_ASSORTMENTS, 2**n_items - 1), replace=False)
    offered = subsets[:, None] >> np.arange(n_items) & 1 == 1
    return Design(truth.items, ("",) * len(offered), offered).counts(truth.probabilities(offered))


def _score(model: Model, test: Counts, truth: Model | None) -> dict[str, float]:
    assert model.fit is not None
    scores = {"soft_rmse": held_out(model, test)[0], "converged": float(model.fit.converged)}
    if truth is not None and truth.kind == model.kind == "nested":
        found, true = model.partition(), truth.partition()
        assert found is not None
        assert true is not None
        scores["rand_index"] = rand_index(*(knowable_partition(p, truth.outside) for p in (found, true)))
    return scores


def findings(trials: Sequence[Trial], scores: Sequence[TrialScores]) -> Iterator[Finding]:
    """Means over instances, and paired comparisons with the code design and with the empirical shares."""
    columns: dict[tuple[str, str, int, str], list[float]] = {}
    for trial, found in zip(trials, scores, strict=True):
        for model in trial.models:
            for metric, value in found[model].items():
                columns.setdefault((trial.design, model, trial.customers, metric), []).append(value)
    values = {key: np.array(column) for key, column in columns.items()}
    for key, column in values.items():
        design, model, customers, metric = key
        interval = Interval(float(column.mean())) if metric == "converged" else mean_interval(column)
        yield Finding(*key, interval, len(column))
        if metric == "soft_rmse":
            for name, paired in _paired(values, design, model, customers):
                yield Finding(design, model, customers, name, paired, len(column))


def _paired(
    values: Mapping[tuple[str, str, int, str], Floats], design: str, model: str, customers: int
) -> Iterator[tuple[str, Interval]]:
    own = values[design, model, customers, "soft_rmse"]
    if design != "code" and (code := values.get(("code", model, customers, "soft_rmse"))) is not None:
        ratio = ratio_interval(code, own)
        yield "reduction_by_code", Interval(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)
    if (empirical := values.get((design, "empirical", customers, "soft_rmse"))) is not None:
        yield "relative_rmse", ratio_interval(own, empirical)
