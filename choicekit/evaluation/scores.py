"""Score models by the named metrics of `evaluate`, against a known truth or against a log."""

import math
from collections.abc import Mapping

import numpy as np

from choicekit.cases import Cases
from choicekit.counts import Counts
from choicekit.errors import argument, name_some, warn
from choicekit.evaluation import metrics
from choicekit.evaluation.on_cases import held_out_cases, panel_log_likelihood
from choicekit.models.base import Model
from choicekit.models.within.fit import WithinFit
from choicekit.models.within.score import held_out_within
from choicekit.names import positions

MetricsByModel = dict[str, dict[str, float]]


def against_truth(
    models: Mapping[str, Model], truth: Model, seed: int, outside: bool = True
) -> MetricsByModel:
    """Each model's soft RMSE and, if both it and the truth have nests, the Rand indices of those."""
    for name, model in models.items():
        positions(truth.items, model.items, source="the truth", owner=name)
        if extra := sorted(set(model.items) - set(truth.items)):
            warn(f"the truth lacks {name_some(extra)}, so {name} is scored without offering them.")
    errors = metrics.soft_rmse_of_each(list(models.values()), truth, seed, outside=outside)
    scores: MetricsByModel = {}
    for (name, model), error in zip(models.items(), errors, strict=True):
        scores[name] = {"soft_rmse": error.value}
        if len(truth.items) > metrics.MAX_EXACT_ITEMS:
            scores[name]["soft_rmse_se"] = error.standard_error
        found, true = model.partition(), truth.partition()
        if found is not None and true is not None:
            found = found[positions(truth.items, model.items, source="the truth", owner=name)]
            both = (
                metrics.knowable_partition(np.asarray(x), outside and truth.outside) for x in (found, true)
            )
            found, true = both
            scores[name]["rand_index"] = metrics.rand_index(found, true)
            scores[name]["adjusted_rand_index"] = metrics.adjusted_rand_index(found, true)
    return scores


def against_log(models: Mapping[str, Model], counts: Counts, own: WithinFit | None = None) -> MetricsByModel:
    """Each model's soft RMSE and log-likelihood on a log. See `metrics.held_out` and `held_out_within`."""
    scores: MetricsByModel = {}
    for name, model in models.items():
        positions(counts.items, model.items, source="the log", owner=name)
        figures = held_out_within(model, own) if own else metrics.held_out(model, counts)
        scores[name] = _on_log(name, model, counts.chosen[:, -1].sum(), *figures)
    return scores


def against_cases(models: Mapping[str, Model], cases: Cases) -> MetricsByModel:
    """The same on a log with attributes. See `held_out_cases`."""
    scores: MetricsByModel = {}
    for name, model in models.items():
        scores[name] = _on_log(
            name, model, cases.by_option(cases.chosen)[-1], *held_out_cases(model, cases, name)
        )
        if (panel := panel_log_likelihood(model, cases, name)) is not None:
            scores[name]["panel_log_likelihood"] = panel
    return scores


def _on_log(name: str, model: Model, non_buyers: float, error: float, likelihood: float) -> dict[str, float]:
    if non_buyers and not model.outside:
        warn(
            f"{name} has no outside option, so it is scored without the log's {non_buyers:,.0f} "
            f"choices of nothing. Add {argument('no_outside', True)} to score every model that way."
        )
    if likelihood == -math.inf:
        warn(f"{name} gives no chance to a choice in the log, so its log-likelihood is minus infinity.")
    return {"soft_rmse": error, "log_likelihood": likelihood}
