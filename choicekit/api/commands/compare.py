"""`compare`: which model predicts a log best out of sample."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import polars as pl

from choicekit.api.arguments import LogArguments, Logs, one_or_more
from choicekit.api.attributes import AttributeArguments, Names, name_list, overlapping, refuse_for_families
from choicekit.api.choices import ComparedModel, SplitBy
from choicekit.api.command import command
from choicekit.api.counting import count_logs
from choicekit.api.frames import Data
from choicekit.api.summary import Summary
from choicekit.api.within import strata_of
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, name_some, plural, warn
from choicekit.estimation.from_cases import CASE_FITTERS, CaseTraining, suited_families
from choicekit.estimation.from_counts import Training
from choicekit.evaluation import comparison
from choicekit.evaluation.comparison import BASELINE, SplitScores, Standing
from choicekit.evaluation.intervals import Interval
from choicekit.evaluation.on_cases import (
    daily_case_splits,
    score_case_split,
    shuffled_case_splits,
    splits_clusters,
)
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
    nests: Data | None = None,
    classes: int | None = None,
    attribute: Names = None,
    by_item: Names = None,
    no_constants: bool = False,
    base_item: str | None = None,
    cluster: str | None = None,
    random: Names = None,
    log_normal: Names = None,
    draws: int | None = None,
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
        The number of shuffled splits, 10 by default, and 5 with attributes.
    train_share : float, optional
        The part of a shuffled log to fit on, 0.8 by default.
    model : str or list of str, optional
        Only these models, beside empirical. By default, all that suit the log.
    items : path or table, optional
        The features of the items, for auto and nested-features.
    jobs : int, optional
        The number of processes, by default one for each core. It does not change the result.
    nests : path or table, optional
        With attributes: `item,nest`, for nested logit; or if an item is listed twice, for cross-nested logit.
    classes : int, optional
        With attributes: the number of latent classes. By default it is chosen by BIC.
    attribute, by_item : str or list of str, optional
        Columns of the log that explain choices, with one coefficient or with one for each item. A name is ``price``,
        ``log(price)``, or ``price@tea|chai`` for some items.
    no_constants : bool
        With attributes: give the items no appeal of their own.
    base_item : str, optional
        With attributes and no outside option: the item whose constant is 0.
    cluster : str, optional
        With attributes: the column of the cases whose noise goes together, by default a user's or a week's.
    random, log_normal : str or list of str, optional
        For mixed logit: the coefficients that are normal, by default every `attribute`; and those that are log-normal.
    draws : int, optional
        For mixed logit: the Halton draws for each user, 600 by default.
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
    named = AttributeArguments(attribute, by_item, no_constants, base_item, cluster)
    if not 0 < (share := 0.8 if train_share is None else train_share) < 1:
        raise InputError(
            f"{argument('train_share')} must be between 0 and 1, such as 0.8, not {train_share}."
        )
    own: dict[str, Any] = {
        "random": name_list(random),
        "log_normal": name_list(log_normal),
        "draws": draws,
        "classes": classes,
    }
    if named.given or {"mixed", "cross-nested"} & {*models}:
        models = [name for name in models if name != BASELINE]
        refuse_for_families(models or list(CASE_FITTERS), nests=nests, items=items, **own)
        training = named.training(workspace, log, options, nests, by == "day", seed=seed, **own)
        trial = _with_attributes(training, models or suited_families(training), by, splits or 5, share)
    else:
        named.refuse_unused(nests=nests is not None, **own)
        trial = _without_attributes(workspace, log, options, models, items, by, splits or 10, share, seed)
    models = trial.models
    with summary.progress("Splits") as progress:
        scores = comparison.cross_validate(
            trial.score, trial.splits, jobs, lambda done: progress(done / trial.count)
        )
    if not scores:
        raise InputError(f"no day has enough days before it to fit on. Use {argument('by', 'shuffle')}.")
    ranking = comparison.standings(models, scores, 0.0 if by == "day" else (1 - share) / share)
    table = workspace.deliver_table(comparison_frame(models, ranking, scores))

    summary.say(
        f"Predicted {plural(len(scores), 'day')}, each from the days before it."
        if by == "day"
        else f"{plural(len(scores), 'shuffled split')}, each fitted on {share:.0%} of the {trial.unit}."
    )
    _summarise(ranking, summary)
    _caution(models, scores)
    return table


@dataclass(frozen=True)
class _Trial:
    models: list[str]
    score: Callable[[Any], SplitScores | None]
    splits: Iterable[Any]
    count: int
    unit: str  # what is shuffled


def _without_attributes(
    workspace: Workspace,
    log: Logs,
    options: LogArguments,
    models: list[str],
    items: Data | None,
    by: str,
    splits: int,
    share: float,
    seed: int,
) -> _Trial:
    counts, summary = count_logs(workspace, log, options, by_day=by == "day"), workspace.summary
    summary.describe(counts)
    panel = strata_of(counts, options, summary)
    features = None if items is None else features_of(workspace.items(items), counts.items)
    if not models:
        models, slow = comparison.default_models(Training(counts, features=features, panel=panel))
        if slow:
            summary.say(
                f"Left out as slow for so many items: {', '.join(slow)}. Name them with {argument('model')}."
            )
    models = list(dict.fromkeys([*models, BASELINE]))
    return _Trial(
        models,
        partial(comparison.score_split, models, seed, features),
        daily_splits(counts, panel) if by == "day" else shuffled_splits(counts, splits, share, seed, panel),
        len(counts.days.labels) - 1 if counts.days else splits,
        "log" if panel is not None else "users" if splits_users(counts) else "choices",
    )


def _with_attributes(training: CaseTraining, models: list[str], by: str, splits: int, share: float) -> _Trial:
    cases, _ = training.cases, training.likelihood  # which refuses what the whole log cannot determine
    if training.nests is not None:  # which of the two families it is depends only on the table
        kind = "cross-nested" if overlapping(training) else "nested"
        models = [kind if name in ("nested", "cross-nested") else name for name in models]
    models = list(dict.fromkeys([*models, BASELINE]))
    return _Trial(
        models,
        partial(score_case_split, models, replace(training, cases=cases.take(slice(0, 1)))),
        daily_case_splits(cases)
        if by == "day"
        else shuffled_case_splits(cases, splits, share, training.seed),
        splits if cases.day is None else len(np.unique(cases.day)) - 1,
        f"{cases.clustered_by}s" if splits_clusters(cases) else "choices",
    )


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
