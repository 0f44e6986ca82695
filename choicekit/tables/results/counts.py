"""`Counts` as a long log."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from choicekit.arrays import Floats, Ints, row_chunks
from choicekit.counts import Breakdown, Counts
from choicekit.names import OUTSIDE
from choicekit.tables import ids
from choicekit.tables.buckets import packed

_EXACT_INTEGERS = 2.0**53


def counts_frames(counts: Counts, by_day: bool = False, by_bucket: bool = False) -> Iterator[pl.DataFrame]:
    """`arm,item,count` in pieces of bounded size: a row for each offered item, zeros too.

    Each day or bucket lists the arms that had customers, and the first also those that never had any. Where buckets
    of users are summed away, `design_effect` and `bucket_counts` keep what they showed. By day, `counts.days` must be
    split by bucket too.
    """
    split = counts.days if by_day else counts.buckets
    parts = _parts(split, by_day) if split else None
    shown = [name for name, wanted in (("time", by_day), ("user_bucket", by_bucket)) if wanted]
    cells = split.count if split else counts.chosen[counts.chosen > 0]
    whole = are_whole(cells)
    effects = None if by_bucket else design_effects(counts)
    arms, options = pl.Series(counts.arms), counts.options()

    def frames(rows: Ints, chosen: Floats, own: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
        packs = None if own is None or by_bucket or not counts.buckets else packed(own, ["arm", "option"])
        for part in row_chunks(len(rows), options.shape[1]):
            row, option = np.nonzero(options[rows[part]])
            arm = rows[part][row]
            columns: dict[str, Any] = {
                "arm": arms.gather(arm),
                "item": ids.named(option, [*counts.items, OUTSIDE]),
                "count": chosen[arm, option].astype(np.int64 if whole else float),
            }
            columns |= {} if own is None else {name: own[name].new_from_index(0, len(arm)) for name in shown}
            columns |= {} if effects is None else {"design_effect": effects[arm, option]}
            if packs is not None:
                places = pl.DataFrame({"arm": arm, "option": option})
                columns["bucket_counts"] = places.join(packs, places.columns, "left", maintain_order="left")[
                    :, -1
                ]
            yield pl.DataFrame(columns)

    if parts is None or not shown:
        yield from frames(np.arange(len(arms)), counts.chosen, parts)
        return
    for number, own in enumerate(parts.partition_by(shown)):
        chosen = np.zeros(counts.chosen.shape)
        np.add.at(chosen, (own["arm"].to_numpy(), own["option"].to_numpy()), own["count"].to_numpy())
        yield from frames(
            np.flatnonzero(chosen.any(axis=1) | ((counts.customers == 0) & (not number))), chosen, own
        )


def counts_frame(counts: Counts, by_day: bool = False) -> pl.DataFrame:
    return pl.concat(counts_frames(counts, by_day))


def _parts(split: Breakdown, by_day: bool) -> pl.DataFrame:
    """The cells, each with the `time` and the `user_bucket` of its label, which is like `2024-03-31 07`."""
    labels = [label.partition(" ")[::2] if by_day else ("", label) for label in split.labels]
    days = pl.Series([date.fromisoformat(day) if day else None for day, _ in labels], dtype=pl.Date)
    buckets = pl.Series([int(bucket) if bucket else None for _, bucket in labels], dtype=pl.Int64)
    cells = {"arm": split.arm, "option": split.option, "count": split.count}
    return pl.DataFrame({"time": days[split.part], "user_bucket": buckets[split.part], **cells})


def are_whole(counts: Floats) -> bool:
    """Whether they can be written as integers."""
    return bool((counts == np.floor(counts)).all() and counts.max(initial=0) < _EXACT_INTEGERS)


def design_effects(counts: Counts) -> Floats | None:
    """Like `counts.chosen`."""
    if counts.buckets is None and counts.effects is not None:
        return counts.effects
    if counts.buckets is None and counts.design_effect == 1:
        return None
    from choicekit.models.dispersion import design_effect

    effect = design_effect(counts)
    return np.broadcast_to(
        round(effect, 4) if counts.buckets and effect >= 1 else effect, counts.chosen.shape
    )
