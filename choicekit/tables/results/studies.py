"""The tables of `compare` and `study`."""

import math
from collections.abc import Sequence

import polars as pl

from choicekit.arrays import divide
from choicekit.evaluation.comparison import BASELINE, SplitScores, Standing
from choicekit.studies.trials import Finding

_INTERVAL = {"value": pl.Float64, "low": pl.Float64, "high": pl.Float64}


def findings_frame(study: str, findings: Sequence[Finding]) -> pl.DataFrame:
    schema = {
        "study": pl.String,
        "design": pl.String,
        "model": pl.String,
        "customers": pl.Int64,
        "metric": pl.String,
    }
    rows = [(study, f.design, f.model, f.customers, f.metric, *f.interval, f.instances) for f in findings]
    return pl.DataFrame(rows, {**schema, **_INTERVAL, "instances": pl.Int64}, orient="row").fill_nan(None)


def comparison_frame(
    models: Sequence[str], ranking: Sequence[Standing], scores: Sequence[SplitScores]
) -> pl.DataFrame:
    """The overall rows, best model first. Splits by day add the column `day`, and rows for each day."""
    rows: list[tuple[object, ...]] = []
    for rank, standing in enumerate(ranking, 1):
        rows += [
            (standing.model, "rank", float(rank), None, None, None),
            (standing.model, "soft_rmse", *standing.rmse, None),
            (standing.model, "relative_rmse", *standing.relative_rmse, None),
            (standing.model, "log_likelihood_per_choice", *standing.log_likelihood, None),
        ]
    days = [split for split in scores if split.day is not None]
    for split in days:
        relative = divide(split.rmse, split.rmse[models.index(BASELINE)], math.nan)
        metrics = {
            "soft_rmse": split.rmse,
            "relative_rmse": relative,
            "log_likelihood_per_choice": split.log_likelihood,
        }
        rows += [
            (model, metric, float(values[index]), None, None, split.day)
            for index, model in enumerate(models)
            for metric, values in metrics.items()
        ]
    schema = {"model": pl.String, "metric": pl.String, **_INTERVAL, "day": pl.String}
    frame = pl.DataFrame(rows, schema, orient="row").fill_nan(None)
    return frame if days else frame.drop("day")
