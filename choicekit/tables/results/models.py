"""What a model gives: predictions, simulated customers and metrics."""

from collections.abc import Iterator, Mapping, Sequence
from operator import methodcaller

import numpy as np
import polars as pl

from choicekit.counts import Counts, with_outside
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument
from choicekit.models.base import Model
from choicekit.models.draws import interval
from choicekit.models.undetermined import widened
from choicekit.names import CONTROL, OUTSIDE, positions
from choicekit.simulation.experiments import customers_in_random_order
from choicekit.tables.ids import named


def design_of_assortments(model: Model, assortments: Sequence[Sequence[str]]) -> Design:
    """An arm for each assortment, named by its items. If none is given, the full assortment."""
    if not assortments:
        return Design(model.items, (CONTROL,), np.ones((1, len(model.items)), dtype=bool))
    arms = {"|".join(items): [item for item in items if item != OUTSIDE] for items in assortments}
    offered = np.zeros((len(arms), len(model.items)), dtype=bool)
    for row, items in zip(offered, arms.values(), strict=True):
        if not items:
            example = argument("offer", ["tea", "coffee"])
            raise InputError(f"an assortment needs at least one item, as in {example}.")
        row[positions(items, model.items, source=argument("offer"), owner="the model")] = True
    return Design(model.items, tuple(arms), offered)


def prediction_frames(model: Model, design: Design) -> Iterator[pl.DataFrame]:
    arms = pl.Series(design.arms)
    columns = positions(design.items, model.items, source="the design", owner="the model")
    for rows in model.draw_chunks(len(arms)):
        offered = design.offered[rows]
        aligned = np.zeros((len(offered), len(model.items)), dtype=bool)
        aligned[:, columns] = offered
        shares, drawn = model.probabilities_and_draws(aligned)
        low, high = widened(model, methodcaller("probabilities", aligned), *interval(shares, drawn))
        arm, option = np.nonzero(with_outside(offered, model.outside))
        cells = arm, np.array([*columns, -1])[option]
        yield pl.DataFrame(
            {
                "arm": arms.gather(arm + rows.start),
                "item": named(option, [*design.items, OUTSIDE]),
                "probability": shares[cells],
                "probability_low": pl.Series(low[cells], nan_to_null=True),
                "probability_high": pl.Series(high[cells], nan_to_null=True),
            }
        )


def customer_frames(counts: Counts, rng: np.random.Generator, shape: str = "arm") -> Iterator[pl.DataFrame]:
    """A row for each customer, in the `arm` or the `offered` shape."""
    options, arms = pl.Series([*counts.items, OUTSIDE]), pl.Series(counts.arms)
    rows_at_once = 1_000_000
    if shape == "offered":
        arm, item = np.nonzero(counts.offered)
        listed = pl.DataFrame({"arm": arm, "item": options.gather(item)}).group_by("arm", maintain_order=True)
        arms, rows_at_once = listed.agg("item")["item"], max(4_000_000 // len(options), 1)
    for arm, option in customers_in_random_order(counts, rng):
        for start in range(0, len(arm), rows_at_once):
            part = slice(start, start + rows_at_once)
            yield pl.DataFrame({shape: arms.gather(arm[part]), "choice": options.gather(option[part])})


def metrics_frame(scores: Mapping[str, Mapping[str, float]]) -> pl.DataFrame:
    rows = [(model, metric, value) for model, own in scores.items() for metric, value in own.items()]
    return pl.DataFrame(
        rows, schema={"model": pl.String, "metric": pl.String, "value": pl.Float64}, orient="row"
    )
