"""Which model predicts a log best out of sample, by cross-validation."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from choicekit.arrays import Floats
from choicekit.errors import silenced
from choicekit.estimation.from_counts import FITTERS, Training, fit_to_score
from choicekit.evaluation.intervals import Interval, mean_interval, ratio_interval
from choicekit.evaluation.metrics import held_out
from choicekit.evaluation.parallel import in_parallel
from choicekit.evaluation.splits import Split
from choicekit.models.within.fit import fit_logit_within
from choicekit.models.within.score import held_out_within
from choicekit.nests.features import Features

Part = TypeVar("Part")

BASELINE = "empirical"


def default_models(training: Training) -> tuple[list[str], list[str]]:
    """The models that suit a log; and those of them that are left out, being too slow for so many items."""
    n_items = len(training.counts.items)
    suited = [name for name, fitter in FITTERS.items() if fitter.suits(training)]
    slow = [name for name in suited if n_items > (FITTERS[name].most_items or n_items)]
    return [name for name in suited if name not in slow], slow


@dataclass(frozen=True, eq=False)
class SplitScores:
    day: str | None
    rmse: Floats  # (models,)
    log_likelihood: Floats  # per choice
    converged: list[bool]
    unseen_share: float  # of the test choices, made in arms that training lacks


def score_split(models: Sequence[str], seed: int, features: Features | None, split: Split) -> SplitScores:
    """Fit each model on the training part, nests included, and score it on the test part."""
    train_panel, test_panel = split.panels or (None, None)
    training, test = Training(split.train, seed, features=features, threads=1, panel=train_panel), split.test
    with silenced():  # what a fit on part of the log cannot determine shows in its score
        fits = [fit_to_score(name, training) for name in models]
        own = test_panel and fit_logit_within(test_panel)
        rmse, log_likelihood = np.array(
            [held_out_within(m, own) if own else held_out(m, test) for m in fits]
        ).T
    scored = test.chosen.sum() if split.train.outside else test.chosen[:, :-1].sum()
    converged = [model.fit is not None and model.fit.converged for model in fits]
    unseen = test.customers[split.train.customers == 0].sum() / test.customers.sum()
    return SplitScores(split.day, rmse, log_likelihood / scored, converged, float(unseen))


def cross_validate(
    score: Callable[[Part], SplitScores | None],
    splits: Iterable[Part],
    jobs: int | None,
    progress: Callable[[int], None],
) -> list[SplitScores]:
    """The scores of the splits that have any, in order, from `jobs` processes. `progress` is told how many are done."""
    finished = {}
    for index, scores in in_parallel(score, splits, jobs):
        finished[index] = scores
        progress(len(finished))
    return [own for index in sorted(finished) if (own := finished[index]) is not None]


@dataclass(frozen=True)
class Standing:
    """A model's means over the splits, each with its 95% interval."""

    model: str
    rmse: Interval
    relative_rmse: Interval  # to the empirical shares
    log_likelihood: Interval
    rivals_best: bool  # its gap to the first, split by split, may be zero


def standings(models: Sequence[str], scores: Sequence[SplitScores], overlap: float = 0.0) -> list[Standing]:
    """The models by rising soft RMSE. Of equal models the one listed first, which is the simpler, wins.

    `overlap` is the size of a test part over that of a training part, where all splits are of the same choices. It
    widens the intervals as in `mean_interval`.
    """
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
