"""What any shape may say of a case as a whole: its user, cluster, weight, time and factors."""

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Floats
from choicekit.errors import did_you_mean
from choicekit.logs.attributes.codes import UNKNOWN, Codes, Vocabulary, per_id
from choicekit.logs.attributes.draft import Draft
from choicekit.logs.attributes.piles import Array
from choicekit.logs.attributes.plans import Plan
from choicekit.logs.attributes.values import note
from choicekit.logs.options import LogOptions
from choicekit.logs.rows import NOT_A_TIME, Cells
from choicekit.logs.sales.rows import numbers
from choicekit.periods import DAY
from choicekit.tables.timestamps import parse_timestamps

DAY_LENGTH = 86_400e6  # times are held as microseconds, in floats so that one may be NaN


def read_heads(draft: Draft, plan: Plan, cells: Cells, may_be_blank: bool) -> dict[str, Array]:
    """For each row. They `may_be_blank` where a case has several rows."""
    table, layout, slots = plan.table, plan.layout, plan.layout.slots
    heads: dict[str, Array] = {
        f"of {name}": draft.keys.of(table, cells.frame[slot]) for name, slot in layout.factors.items()
    }
    if "user" in slots:
        heads["user"] = draft.keys.of(table, cells["user"], are_users=True)
    if "cluster" in slots:
        heads["cluster"] = draft.keys.of(table, cells["cluster"])
        note(
            cells,
            (heads["cluster"] == 0) & (not may_be_blank),
            f"the {table.titles[slots['cluster']]} is empty",
        )
    for name in ("count", "sampling_weight", "visitors"):
        if name in slots:
            heads[name] = (own := numbers(cells, name, layout, may_be_blank)).to_numpy()
            if name != "count" or layout.shape.name != "sales":  # where it is a return
                cells.flaw(name, own < 0, "is negative")
    if "time" in slots:
        times = parse_timestamps(cells["time"], layout.date_order)
        if times.has_nulls():
            cells.flaw("time", times.is_null() & ~(cells.blank("time") & may_be_blank), NOT_A_TIME)
        heads["time"] = times.to_physical().cast(pl.Float64).to_numpy()
    return heads


def is_out_of_period(times: Floats, options: LogOptions) -> Bools:
    """A time that is not known is not."""
    start, end = (
        np.nan if own is None else float(np.datetime64(own, "us").astype(int)) for own in options.period
    )
    return (times < start) | (times >= end)


def days_of(times: Floats) -> Array:
    return (times // DAY_LENGTH).astype("datetime64[D]")


def read_arms(draft: Draft, cells: Cells) -> Codes:
    """Each row's arm in the design; the first for a row with a flaw."""
    assert draft.options.design is not None
    known = draft.options.design.arms
    arms = per_id(cells.table, cells["arm"], lambda names: Vocabulary(known).codes(names.to_list(), ""))
    if (unknown := arms == UNKNOWN).any():
        text = cells.table.ids(cells["arm"])
        note(cells, unknown, "the arm {} is not in the design", text, lambda own: did_you_mean(own, known))
    return np.maximum(arms, 0)


def unwritten(draft: Draft, plan: Plan, cells: Cells, name: str, heads: dict[str, Array]) -> Floats:
    """A column of a model that a scenario lacks. Its days are those of the times."""
    if name != DAY or "time" not in heads or name not in draft.request.levels:
        return np.full(len(cells.frame), np.nan)
    days, attribute = pl.Series(days_of(heads["time"])).cast(pl.String).fill_null(""), draft.attributes[name]
    codes = per_id(plan.table, days, lambda names: attribute.codes(names, plan.table.name))
    note(cells, np.isnan(codes), "the day {} is not in the model", days)
    return codes
