"""Cut a log into a part to fit on and a part to score on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats
from choicekit.counts import Counts
from choicekit.errors import InputError, argument
from choicekit.evaluation.panel_splits import daily_parts, shuffled_parts
from choicekit.models.dispersion import design_effect
from choicekit.models.within.panel import Panel, sums_by

_FEWEST_BUCKETS = 8
_BY_DAY, _BY_SHUFFLE = argument("by", "day"), argument("by", "shuffle")


@dataclass(frozen=True, eq=False)
class Split:
    train: Counts
    test: Counts
    day: str | None = None  # of the test part
    panels: tuple[Panel, Panel] | None = None  # of a log with strata: the two parts that count


def _split(counts: Counts, train: Floats, test: Floats, day: str | None = None) -> Split:
    if not train[:, :-1].any() or not test[:, :-1].any():
        raise InputError("the log has too few choices to split: one part has no sales. Use a longer log.")
    return Split(counts.with_chosen(train), counts.with_chosen(test), day)


def _panel_split(counts: Counts, train: Panel, test: Panel, day: str | None = None) -> Split:
    sums = (sums_by(part.arm, part.chosen, len(counts.arms)) for part in (train, test))
    return replace(_split(counts, next(sums), next(sums), day), panels=(train, test))


def splits_users(counts: Counts) -> bool:
    """Whether shuffling keeps each user's choices on one side, as it does when the log names enough users."""
    return counts.buckets is not None and len(np.unique(counts.buckets.part)) >= _FEWEST_BUCKETS


def shuffled_splits(
    counts: Counts, n_splits: int, train_share: float, seed: int, panel: Panel | None = None
) -> Iterator[Split]:
    """Each choice goes to the training part with the chance `train_share`.

    Where the log names users, that share of their buckets does, so that no user is on both sides.
    """
    rng = np.random.default_rng(seed)
    counts = replace(counts, design_effect=design_effect(counts))
    for _ in range(n_splits):
        if panel is not None:
            yield _panel_split(counts, *shuffled_parts(panel, train_share, rng))
            continue
        if (buckets := counts.buckets) is not None and splits_users(counts):
            parts = rng.permutation(np.unique(buckets.part))
            cells = np.isin(
                buckets.part, parts[: np.clip(round(train_share * len(parts)), 1, len(parts) - 1)]
            )
            train, test = np.zeros((2, *counts.chosen.shape))
            np.add.at(train, (buckets.arm, buckets.option), buckets.count * cells)
            np.add.at(test, (buckets.arm, buckets.option), buckets.count * ~cells)
        else:
            fractions, whole = np.modf(counts.chosen)
            train = rng.binomial(whole.astype(np.int64), train_share) + fractions * (
                rng.random(whole.shape) < train_share
            )
            test = counts.chosen - train
        yield _split(counts, train, test)


def daily_splits(counts: Counts, panel: Panel | None = None) -> Iterator[Split]:
    """Each day is predicted from all the days before it. A day without sales is not scored."""
    if counts.days is None:
        raise InputError(f"{_BY_DAY} needs a time column in the log; or use {_BY_SHUFFLE}.")
    days, before = counts.days, np.zeros(counts.chosen.shape)
    counts = replace(counts, design_effect=design_effect(counts))
    if sum(table[:, :-1].any() for table in days.tables(before.shape)) < 2:
        raise InputError(f"{_BY_DAY} needs sales on at least two days; or use {_BY_SHUFFLE}.")
    if panel is not None and panel.day is not None:
        yield from (_panel_split(counts, *parts) for parts in daily_parts(panel))
        return
    for day, table in zip(days.labels, days.tables(before.shape), strict=True):
        if before[:, :-1].any() and table[:, :-1].any():
            yield _split(counts, before, table, day)
        before = before + table
