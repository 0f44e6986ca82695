"""The tables of `substitutes`, `optimize`, the check of a design, and `plan`."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Floats
from choicekit.counts import with_outside
from choicekit.decisions.gain import Gain
from choicekit.decisions.planning import ExperimentPlan
from choicekit.decisions.problem import Solution
from choicekit.decisions.substitutes import Diversion
from choicekit.evaluation.intervals import mean_interval
from choicekit.models.base import Model
from choicekit.names import OUTSIDE
from choicekit.tables.ids import named


def removal_names(items: Sequence[str], removed: Bools) -> list[str]:
    return ["|".join(items[item] for item in np.flatnonzero(row).tolist()) for row in removed]


def diversion_frame(model: Model, found: Diversion) -> pl.DataFrame:
    """For each removal, the options that are left, the greatest gain first."""
    order = np.argsort(-found.ratio.round(12), axis=1, kind="stable")
    row, rank = np.nonzero(np.take_along_axis(with_outside(~found.removed, model.outside), order, axis=1))
    option = order[row, rank]
    columns = {"diversion": found.ratio, "diversion_low": found.low, "diversion_high": found.high}
    return pl.DataFrame(
        [
            named(row, removal_names(model.items, found.removed)).alias("removed"),
            named(option, [*model.items, OUTSIDE]).alias("item"),
            *(pl.Series(name, values[row, option], nan_to_null=True) for name, values in columns.items()),
        ]
    )


def assortment_frame(model: Model, offered: Bools, revenues: Floats) -> pl.DataFrame:
    """`revenue` is that of one sale, as in the items table. The top earner comes first."""
    shares = model.probabilities(offered[None])[0, :-1]
    items = np.flatnonzero(offered)
    items = items[np.argsort(-(shares * revenues)[items], kind="stable")]
    return pl.DataFrame(
        {"item": named(items, model.items), "probability": shares[items], "revenue": revenues[items]}
    )


def gain_metrics(gain: Gain) -> dict[str, float]:
    """Gains are parts of the baseline, and buyers are parts of all customers."""
    return {
        "gain": gain.part(gain.change),
        "gain_low": gain.part(gain.change - gain.margin),
        "gain_high": gain.part(gain.change + gain.margin),
        "chance_of_loss": gain.chance_of_loss,
        "buyers_before": gain.buyers_before,
        "buyers_after": gain.buyers_after,
    }


def gain_frame(model: Model, best: Solution, gain: Gain, determined: bool) -> pl.DataFrame:
    return scores_frame(
        {
            **gain_metrics(gain),
            "revenue_before": gain.baseline,
            "revenue_after": gain.revenue,
            "items_offered": int(best.offered.sum()),
            "model_fits": np.nan if model.check is None else model.check.fits,
            "determined": determined,
        }
    )


def scores_frame(scores: Mapping[str, float]) -> pl.DataFrame:
    values = np.array([round(float(value), 6) for value in scores.values()])
    return pl.DataFrame({"metric": list(scores), "value": pl.Series(values, nan_to_null=True)})


def plan_frame(plan: ExperimentPlan) -> pl.DataFrame:
    """A row for each sample size tried. What the user's input does not allow is empty."""
    rows = [
        {
            "customers": size.customers,
            "days": plan.days(size.size),
            "runs": len(size.right),
            "reached": float(size.reached(plan.target).mean()),
            **_with_interval("rand_index", size.right if plan.aim == "nests" else None),
            **_with_interval("soft_rmse", size.rmse),
            "lost_sales": round(plan.cost.sales * size.customers),
            "lost_revenue": None
            if plan.cost.revenue is None
            else round(plan.cost.revenue * size.customers, 2),
            "advised": size is plan.advice,
            **_with_interval("diversions_right", None if plan.aim == "nests" else size.right),
            **({"stores": size.size.stores, "store_days": size.size.store_days} if plan.chain else {}),
        }
        for size in plan.sizes
    ]
    kinds = {"days": pl.Int64, "lost_revenue": pl.Float64}
    return pl.DataFrame(rows, schema_overrides=kinds).with_columns(pl.col(pl.Float64).round(6).fill_nan(None))


def _with_interval(name: str, values: Floats | None) -> dict[str, float]:
    ends = [np.nan] * 3 if values is None else np.clip(mean_interval(values), 0, 1).tolist()
    return dict(zip([name, f"{name}_low", f"{name}_high"], ends, strict=True))
