"""Cut a panel into a part to fit on and a part to score on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from choicekit.models.within.panel import Panel
from choicekit.models.within.residuals import spare_periods


def shuffled_parts(panel: Panel, train_share: float, rng: np.random.Generator) -> tuple[Panel, Panel]:
    """Whole periods go to one side, if they are days or many. Otherwise single choices do."""
    if panel.has_parts or (panel.day is not None and spare_periods(panel)):
        train = rng.permutation(len(panel.chosen)) < np.clip(
            train_share * len(panel.chosen), 1, len(panel.chosen) - 1
        )
        return panel.part(train), panel.part(~train)
    fractions, whole = np.modf(panel.chosen)
    chosen = rng.binomial(whole.astype(np.int64), train_share) + fractions * (
        rng.random(whole.shape) < train_share
    )
    return replace(panel, chosen=chosen), replace(panel, chosen=panel.chosen - chosen)


def daily_parts(panel: Panel) -> Iterator[tuple[Panel, Panel, str]]:
    """Each day that has sales, after all the days before it."""
    assert panel.day is not None
    for day in np.unique(panel.day[panel.chosen[:, :-1].any(axis=1)])[1:].tolist():
        yield panel.part(panel.day < day), panel.part(panel.day == day), str(np.datetime64(day, "D"))
