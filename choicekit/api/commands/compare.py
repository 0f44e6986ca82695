"""`compare`: which model predicts a log best out of sample."""

import math
from collections.abc import Sequence
from typing import Unpack

import polars as pl

from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.choices import ComparedModel, SplitBy
from choicekit.api.command import command
from choicekit.api.counting import count_logs
from choicekit.api.frames import Data
from choicekit.api.summary import Summary
from choicekit.api.within import strata_of
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, name_some, plural, warn
from choicekit.estimation import Training
from choicekit.evaluation import comparison
from choicekit.evaluation.comparison import SplitScores, Standing
from choicekit.evaluation.intervals import Interval
from choicekit.evaluation.splits import daily_splits, shuffled_splits, splits_users
from choicekit.names import DEFAULT_SEED
from choicekit.tables.items import features_of
from choicekit.tables.results.studies import comparison_frame


@command
def compare(
    workspace: Workspace,
    log: Logs,
    *,
    by: SplitBy = "shuffle",
    splits: int | None = None,
    train_share: float | None = None,
    model: ComparedModel | Sequence[ComparedModel] | None = None,
    items: Data | None = None,
    jobs: int | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[LogArguments],
) -> pl.DataFrame:
    """Fit every model on part of a log, and rank the models by how well they predict the rest.

    Nests are found on the training part alone. Errors are also given relative to that of the empirical shares.

    Parameters
    ----------
    log : path, table, or a list of them
        Choice logs of any shape.
    by : {'shuffle', 'day'}
        Split at random, or predict each day from the days before it.
    splits : int, optional
        The number of shuffled splits, 10 by default.
    train_share : float, optional
        The part of a shuffled log to fit on, 0.8 by default.
    model : str or list of str, optional
        Only these models, beside empirical. By default, all that suit the log.
    items : path or table, optional
        The features of the items, for auto and nested-features.
    jobs : int, optional
        The number of processes, by default one for each core. It does not change the result.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    polars.DataFrame
        `model,metric,value,low,high`, the best model first, and for splits by day also `day`. The details are `best`,
        and `rivals`, the models that are not clearly worse.

    Examples
    --------
    >>> ranking = choicekit.compare("log.csv", design="design.csv", model=["mnl", "nested"], splits=2)
    """
    models, summary = one_or_more(model), workspace.summary
    if by == "day" and (splits, train_share) != (None, None):
        raise InputError(
            f"{argument('splits')} and {argument('train_share')} are for {argument('by', 'shuffle')}; "
            f"{argument('by', 'day')} makes a split of each day."
        )
    if items is None and "nested-features" in models:
        raise InputError(
            f"nested-features needs the items' features. Add {argument('items', metavar='FILE')}."
        )
    counts = count_logs(workspace, log, options, by_day=by == "day")
    summary.describe(counts)
    panel = strata_of(counts, options, summary)
    features = None
    if items is not None:
        features = features_of(workspace.items(items), counts.items)
    if not models:
        models, slow = comparison.default_models(Training(counts, features=features, panel=panel))
        if slow:
            summary.say(
                f"Left out as slow for so many items: {', '.join(slow)}. Name them with {argument('model')}."
            )
    models = list(dict.fromkeys([*models, comparison.BASELINE]))

    share, splits = 0.8 if train_share is None else train_share, splits or 10
    parts = (
        daily_splits(counts, panel) if by == "day" else shuffled_splits(counts, splits, share, seed, panel)
    )
    expected = len(counts.days.labels) - 1 if counts.days else splits
    with summary.progress("Splits") as progress:
        scores = comparison.cross_validate(
            models, parts, seed, features, jobs, lambda done: progress(done / expected)
        )
    ranking = comparison.standings(models, scores, 0.0 if by == "day" else (1 - share) / share)
    table = workspace.deliver_table(comparison_frame(models, ranking, scores))

    unit = "log" if panel is not None else "users" if splits_users(counts) else "choices"
    summary.say(
        f"Predicted {plural(len(scores), 'day')}, each from the days before it."
        if by == "day"
        else f"{plural(len(scores), 'shuffled split')}, each fitted on {share:.0%} of the {unit}."
    )
    _summarise(ranking, summary)
    _caution(models, scores)
    return table


def _with_ends(interval: Interval, digits: int) -> str:
    value, low, high = (f"{number:.{digits}f}" for number in interval)
    if math.isnan(interval.low) or low == high:
        return "" if math.isnan(interval.value) else value
    return f"{value} ({low} to {high})"


def _summarise(ranking: list[Standing], summary: Summary) -> None:
    rows = [
        [s.model, f"{s.rmse.value:.5f}", _with_ends(s.relative_rmse, 2), f"{s.log_likelihood.value:.4f}"]
        for s in ranking
    ]
    summary.rows(["model", "soft RMSE", "to empirical (95%)", "log-likelihood per choice"], rows)
    rivals = [standing.model for standing in ranking[1:] if standing.rivals_best]
    verdict = f"; not clearly better than {name_some(rivals, 10)}" if rivals else ", clearly"
    summary.record(best=ranking[0].model, rivals=rivals)
    summary.say(f"Best: {ranking[0].model}{verdict}.")
    if any(standing.log_likelihood.value == -math.inf for standing in ranking):
        summary.say("A log-likelihood of -inf means that a model gave no chance to a held-out choice.")


def _caution(models: list[str], scores: list[SplitScores]) -> None:
    if stopped := [name for index, name in enumerate(models) if not all(s.converged[index] for s in scores)]:
        warn(f"{name_some(stopped)} did not converge on some splits, and was scored as it stood.")
    if (unseen := sum(score.unseen_share for score in scores) / len(scores)) > 0.01:
        warn(
            f"{unseen:.0%} of held-out choices are from assortments that the training part lacks; there plain "
            "logit stands in for the empirical shares."
        )
