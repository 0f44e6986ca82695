"""`evaluate`: score models against a truth or a held-out log."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import LogArguments, Logs, log_arguments_given
from choicekit.api.command import command
from choicekit.api.counting import count_logs
from choicekit.api.frames import Data, FilePath, is_path, source_name
from choicekit.api.within import strata_of
from choicekit.api.workspace import Workspace
from choicekit.arrays import Floats
from choicekit.cases import Cases
from choicekit.errors import InputError, argument, silenced
from choicekit.evaluation import metrics
from choicekit.evaluation.scores import MetricsByModel, against_cases, against_log, against_truth
from choicekit.files.sources import STDIN
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.terms import Utility
from choicekit.models.base import Model
from choicekit.models.within.fit import fit_logit_within
from choicekit.names import DEFAULT_SEED
from choicekit.tables.results.models import metrics_frame

Models = Model | FilePath | Sequence[Model | FilePath] | Mapping[str, Model | FilePath]


@command
def evaluate(
    workspace: Workspace,
    models: Models,
    *,
    truth: Model | Data | None = None,
    log: Logs | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[LogArguments],
) -> pl.DataFrame:
    """Score models against a known truth, or on a held-out log.

    Parameters
    ----------
    models : Model, path, or a list or dict of them
        A dict names the models. Otherwise a file goes by its path, and a `Model` by its kind.
    truth : Model, path or table, optional
        A model, or a table of rankings.
    log : path, table, or a list of them, optional
        A held-out log, in place of `truth`.
    seed : int
        For the sample of assortments that is scored when the truth has too many to score all.

    Returns
    -------
    polars.DataFrame
        `model,metric,value`. The metrics are `soft_rmse`; against a truth with nests also `rand_index` and
        `adjusted_rand_index`; and on a log also `log_likelihood`. A mixture with attributes adds
        `panel_log_likelihood` on a log with users.

    Examples
    --------
    >>> logit = choicekit.fit("log.csv", "mnl", design="design.csv")
    >>> scores = choicekit.evaluate({"logit": logit}, truth="truth.json")
    """
    if (truth is None) == (log is None):
        raise InputError(
            f"give either {argument('truth', metavar='FILE')} or {argument('log', metavar='FILE')}."
        )
    # Released programs may pass a design in memory beside a truth.
    allowed = {"no_outside"} if is_path(options.get("design")) else {"no_outside", "design"}
    if truth is not None and (
        unused := [name for name in log_arguments_given(options) if name not in allowed]
    ):
        raise InputError(f"with {argument('truth')} no log is read, so {argument(unused[0])} does not apply.")
    loaded, summary = (
        {name: workspace.model(model) for name, model in _named(models).items()},
        workspace.summary,
    )
    if not loaded:
        raise InputError("the list of models is empty.")
    score: Callable[[Mapping[str, Model]], MetricsByModel]
    if log is not None and (
        utilities := [own.utility for own in loaded.values() if isinstance(own, AttributeModel)]
    ):
        cases = _held_out_cases(workspace, log, options, utilities)
        score, outside = partial(against_cases, cases=cases), cases.outside
    elif log is not None:
        counts = count_logs(workspace, log, options)
        summary.describe(counts)
        periods = fit_logit_within(panel) if (panel := strata_of(counts, options, summary)) else None
        score, outside = partial(against_log, counts=counts, own=periods), counts.outside
    elif truth is not None:
        known, no_outside = workspace.truth(truth), options.get("no_outside", False)
        score = partial(against_truth, truth=known, seed=seed, outside=not no_outside)
        outside = known.outside and not no_outside
        sampled = len(known.items) > metrics.MAX_EXACT_ITEMS
        summary.say(
            f"Soft RMSE is over {f'{metrics.SAMPLED_ASSORTMENTS:,} random' if sampled else 'all'} assortments."
        )
    table = workspace.deliver_table(metrics_frame(scores := score(loaded)))

    def error(model: Model) -> Floats:
        with silenced():
            return np.array([[score({"": model})[""]["soft_rmse"]]])

    for name, model in loaded.items():
        doubts.about_answers(model, "the score of", [([str(name)], error)], ["soft_rmse"], ".5f")

    if among_buyers := [name for name, model in loaded.items() if not (outside and model.outside)]:
        summary.say(f"No outside option for {', '.join(among_buyers)}: shares are taken among buyers.")
    else:
        summary.say("The outside option is included.")
    names = list(dict.fromkeys(metric for own in scores.values() for metric in own))
    rows = [[str(name), *(_figure(own.get(metric)) for metric in names)] for name, own in scores.items()]
    summary.rows(["model", *names], rows)
    return table


def _held_out_cases(
    workspace: Workspace, log: Logs, options: LogArguments, utilities: Sequence[Utility]
) -> Cases:
    """With every column that one of the models needs."""
    from choicekit.api.cases import read_cases

    strata = list(dict.fromkeys(column for own in utilities for column in own.strata))
    columns = [column for own in utilities for column in own.columns if column not in strata]
    return read_cases(workspace, log, options | {"within": strata or "none"}, columns)


def _named(models: Models) -> Mapping[str, Model | FilePath]:
    if isinstance(models, Mapping):
        return models
    named: dict[str, Model | FilePath] = {}
    for model in [models] if isinstance(models, Model) or is_path(models) else models:  # type: ignore[union-attr]
        is_stdin = is_path(model) and os.fspath(model) == STDIN
        name = STDIN if is_stdin else source_name(model, getattr(model, "kind", ""))
        if isinstance(model, Model) and name in named:
            raise InputError(f"two of the models are of the kind {name}. Give a dict that names each.")
        if is_path(model) and is_path(other := named.get(name)) and os.fspath(other) != os.fspath(model):
            raise InputError(
                f"two of the models are at {name}, and differ only in the query. Score them one by one."
            )
        named[name] = model
    return named


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.{3 if abs(value) >= 1 else 5}f}"
