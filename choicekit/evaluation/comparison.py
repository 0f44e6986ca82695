"""Which model predicts a log best out of sample (`ssec:sf` and `sec:deployment`)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Floats
from choicekit.counts import Counts
from choicekit.errors import InputError, did_you_mean, silenced
from choicekit.evaluation.estimators import ESTIMATORS, Training
from choicekit.evaluation.intervals import Interval, mean_interval, ratio_interval
from choicekit.evaluation.metrics import held_out
from choicekit.evaluation.splits import Split
from choicekit.nests.features import Features

BASELINE = "empirical"
_FEWEST_IN_CONTROL = 30  # so that every training part has some
# By default the slowest fits are left out above these numbers of items.
MOST_ITEMS = {"nested-tree": 24, "markov": 150, "nested-benson": 300}


def default_models(counts: Counts, has_features: bool) -> list[str]:
    """Every model that this log allows, without the baselines that only the paper's studies need."""
    control = counts.control
    usable = {
        "nested-tests": control is not None
        and counts.offered[control].all()
        and counts.customers[control] >= _FEWEST_IN_CONTROL,
        "nested-features": has_features,
        "nested-halves": False,
        "nested-benson-greedy": False,
        **{name: len(counts.items) <= most for name, most in MOST_ITEMS.items()},
    }
    return [name for name in ESTIMATORS if usable.get(name, True)]


def checked_models(names: Sequence[str]) -> list[str]:
    """Each once, and the empirical shares that the others are measured against."""
    for name in names:
        if name not in ESTIMATORS:
            raise InputError(
                f"there is no model {name!r}{did_you_mean(name, ESTIMATORS)}; choose from {', '.join(ESTIMATORS)}."
            )
    return list(dict.fromkeys([*names, BASELINE]))


@dataclass(frozen=True, eq=False)
class SplitScores:
    day: str | None
    rmse: Floats  # (models,)
    log_likelihood: Floats  # per choice
    converged: list[bool]
    unseen_share: float  # of the test choices, made in arms that training lacks


def score_split(models: Sequence[str], seed: int, features: Features | None, split: Split) -> SplitScores:
    training, test = Training(split.train, seed, features), split.test
    with silenced():  # what a fit on part of the log cannot determine shows in its score
        fits = [ESTIMATORS[name](training) for name in models]
        rmse, log_likelihood = np.array([held_out(model, test) for model in fits]).T
    scored = test.chosen.sum() if split.train.outside else test.chosen[:, :-1].sum()
    converged = [model.fit is not None and model.fit.converged for model in fits]
    unseen = test.customers[split.train.customers == 0].sum() / test.customers.sum()
    return SplitScores(split.day, rmse, log_likelihood / scored, converged, float(unseen))


@dataclass(frozen=True)
class Standing:
    model: str
    rmse: Interval
    relative_rmse: Interval  # to the empirical shares
    log_likelihood: Interval
    rivals_best: bool  # its gap to the first, split by split, may be zero


def standings(models: Sequence[str], scores: Sequence[SplitScores], overlap: float = 0.0) -> list[Standing]:
    """Best first, by soft RMSE. Of equal models the one listed first, the simpler, wins."""
    rmse = np.array([split.rmse for split in scores]).T
    log_likelihood = np.array([split.log_likelihood for split in scores]).T
    order = np.argsort(rmse.mean(axis=1).round(8), kind="stable")
    return [
        Standing(
            model=models[index],
            rmse=mean_interval(rmse[index], overlap),
            relative_rmse=ratio_interval(rmse[index], rmse[models.index(BASELINE)], overlap),
            log_likelihood=mean_interval(log_likelihood[index], overlap),
            rivals_best=not mean_interval(rmse[index] - rmse[order[0]], overlap).low > 0,
        )
        for index in order
    ]
