"""`choicekit compare`"""

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from choicekit.cli.console import Console
from choicekit.cli.flags import Jobs, Seed
from choicekit.cli.workspace import LogFiles, LogFlags, Workspace
from choicekit.errors import InputError, name_some, plural, warn
from choicekit.names import DEFAULT_SEED

if TYPE_CHECKING:
    from choicekit.evaluation.comparison import SplitScores, Standing
    from choicekit.evaluation.intervals import Interval


def compare(
    logs: LogFiles,
    workspace: Workspace,
    flags: LogFlags,
    console: Console,
    by: Annotated[
        Literal["shuffle", "day"],
        typer.Option(help="Split at random, or predict each day from the days before it."),
    ] = "shuffle",
    splits: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Shuffled splits; 10 by default.")
    ] = None,
    train_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The part of a shuffled log to fit on; 0.8 by default."),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only this model: auto, mnl, nested, nested-tree, nested-tests, nested-benson, nested-features, "
            "markov, exponomial or latent-class. Repeatable.",
        ),
    ] = None,
    items: Annotated[
        str | None, typer.Option(metavar="FILE", help="Item features, for auto and nested-features.")
    ] = None,
    jobs: Jobs = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Fit every model on part of a log, and rank them by how well they predict the rest.

    Nests are found on the training part only. Errors are also given relative to the empirical shares.

    Example: choicekit compare log.csv --design design.csv -o ranking.csv
    """
    from choicekit.evaluation import comparison
    from choicekit.evaluation.parallel import in_parallel
    from choicekit.evaluation.splits import daily_splits, shuffled_splits, splits_users
    from choicekit.tables.features import features_of
    from choicekit.tables.results.studies import comparison_frame

    if by == "day" and (splits, train_share) != (None, None):
        raise InputError(
            "--splits and --train-share are for --by shuffle; --by day makes a split of each day."
        )
    if items is None and "nested-features" in (model or ()):
        raise InputError("nested-features needs the items' features. Add --items FILE.")
    models = model and comparison.checked_models(model)
    counts = workspace.counts(logs, flags, by_day=by == "day")
    console.describe(counts)
    features = None if items is None else features_of(workspace.items(items), counts.items, items)
    if not models:
        models = comparison.default_models(counts, features is not None)
        if slow := [name for name in comparison.MOST_ITEMS if name not in models]:
            console.say(f"Left out as slow for so many items: {', '.join(slow)}. Name them with --model.")

    share = 0.8 if train_share is None else train_share
    parts = daily_splits(counts) if by == "day" else shuffled_splits(counts, splits or 10, share, seed)
    expected = len(counts.days.labels) - 1 if counts.days else splits or 10
    finished = {}
    with console.progress("Splits") as progress:
        for index, score in in_parallel(partial(comparison.score_split, models, seed, features), parts, jobs):
            finished[index] = score
            progress(len(finished) / expected)
    scores = [finished[index] for index in sorted(finished)]
    ranking = comparison.standings(models, scores, 0.0 if by == "day" else (1 - share) / share)
    workspace.write_table(comparison_frame(models, ranking, scores))

    unit = "users" if splits_users(counts) else "choices"
    console.say(
        f"Predicted {plural(len(scores), 'day')}, each from the days before it."
        if by == "day"
        else f"{plural(len(scores), 'shuffled split')}, each fitted on {share:.0%} of the {unit}."
    )
    _summarise(ranking, console)
    _caution(models, scores)


def _with_ends(interval: "Interval", digits: int) -> str:
    value, low, high = (f"{number:.{digits}f}" for number in interval)
    if math.isnan(interval.low) or low == high:
        return "" if math.isnan(interval.value) else value
    return f"{value} ({low} to {high})"


def _summarise(ranking: "list[Standing]", console: Console) -> None:
    rows = [
        [s.model, f"{s.rmse.value:.5f}", _with_ends(s.relative_rmse, 2), f"{s.log_likelihood.value:.4f}"]
        for s in ranking
    ]
    console.table(["model", "soft RMSE", "to empirical (95%)", "log-likelihood per choice"], rows)
    rivals = [standing.model for standing in ranking[1:] if standing.rivals_best]
    verdict = f"; not clearly better than {name_some(rivals, 10)}" if rivals else ", clearly"
    console.say(f"Best: {ranking[0].model}{verdict}.")
    if any(standing.log_likelihood.value == -math.inf for standing in ranking):
        console.say("A log-likelihood of -inf means that a model gave no chance to a held-out choice.")


def _caution(models: list[str], scores: "list[SplitScores]") -> None:
    if stopped := [name for index, name in enumerate(models) if not all(s.converged[index] for s in scores)]:
        warn(f"{name_some(stopped)} did not converge on some splits, and was scored as it stood.")
    if (unseen := sum(score.unseen_share for score in scores) / len(scores)) > 0.01:
        warn(
            f"{unseen:.0%} of held-out choices are from assortments that the training part lacks; there plain "
            "logit stands in for the empirical shares."
        )
