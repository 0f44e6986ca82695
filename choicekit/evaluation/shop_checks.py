"""The checks of a log of sales. They compare each store with itself, and count store-days."""

import numpy as np
from scipy import special

from choicekit.arrays import divide
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.evaluation.checks import ALPHA, CheckResult, check_experiment, check_files
from choicekit.models.within.fit import WithinFit, fit_logit_within
from choicekit.models.within.panel import Panel, sums_by
from choicekit.periods import STORE

_FEWEST_EXPECTED, _MOST_FINDINGS = 10.0, 20


def check_log(counts: Counts, design: Design | None, panel: Panel | None) -> list[CheckResult]:
    """Those of a shop for a log of sales, and those of an experiment for any other."""
    if panel is None or counts.periods is None or counts.periods.origin == "customers":
        return check_experiment(counts, design)
    fitted = fit_logit_within(panel)
    return [*_unsold(fitted), *_drift(fitted), *check_files(counts)]


def _unsold(fitted: WithinFit) -> list[CheckResult]:
    """Find items that never sold, and runs of days on which one was on record as there and sold nothing."""
    found, panel = fitted.estimate, fitted.estimate.panel
    assert panel.day is not None
    sold, results = panel.chosen[:, :-1], []
    for item in np.flatnonzero(~sold.any(axis=0) & panel.at_start.any(axis=0)):
        detail = "The item was on offer and has no sales. Check its stock and its id."
        results.append(CheckResult("sales", "finding", detail, panel.items[item], 0))
    site = np.zeros(len(sold), dtype=np.int64) if panel.site is None else panel.site
    # Each item's runs lie end to end. A sale or a new store starts one.
    run = np.cumsum(((sold > 0) | (np.diff(site, prepend=-1) != 0)[:, None]).T).reshape(sold.T.shape).T
    expected = np.bincount(run.ravel(), (found.expected[:, :-1] * (sold == 0)).ravel())
    # The chance of no sale, for a negative binomial with the log's dispersion.
    per_unit = np.log(fitted.effect) / (fitted.effect - 1) if fitted.effect > 1.001 else 1.0
    p_values = len(expected) * np.exp(-expected * per_unit)
    for number in np.argsort(p_values, kind="stable")[: min((p_values < ALPHA).sum(), _MOST_FINDINGS)]:
        periods, items = np.nonzero((run == number) & (sold == 0) & panel.at_start)
        first, last = (np.datetime64(int(day), "D") for day in panel.day[periods[[0, -1]]])
        stores = panel.within.get(STORE)
        where = f" in {stores.levels[stores.of[periods[0]]]}" if stores else ""
        detail = (
            f"It was on record as on offer{where} from {first} to {last}, and sold nothing where "
            f"{expected[number]:,.0f} were expected. If it was not on the shelf, correct the record."
        )
        numbers = float(expected[number]), float(p_values[number])
        results.append(CheckResult("sales", "finding", detail, panel.items[items[0]], 0, *numbers))
    return results or [CheckResult("sales", "ok", "Every item sold while it was on offer.")]


def _drift(fitted: WithinFit) -> list[CheckResult]:
    """Find days on which an item sold unusually over the whole chain."""
    found, panel = fitted.estimate, fitted.estimate.panel
    assert panel.day is not None
    days, day = np.unique(panel.day, return_inverse=True)
    if len(days) < 2:
        return [CheckResult("drift", "skipped", "It needs at least two days.")]
    observed, expected = (sums_by(day, table[:, :-1]) for table in (panel.chosen, found.expected))
    usable = expected >= _FEWEST_EXPECTED * fitted.effect
    # On cube roots a skewed count is near normal. The dispersion is an average, and best sellers have more.
    z = 3 * (np.cbrt(divide(observed, expected, 1.0)) - 1) * np.sqrt(expected / fitted.effect) * usable
    z /= np.maximum(np.median(np.abs(z), axis=0) / 0.6745, 1)
    p_values = np.minimum(2 * special.ndtr(-np.abs(z).max(axis=1)) * max(usable.sum(), 1), 1)
    results = []
    for row in np.flatnonzero(p_values < ALPHA)[:_MOST_FINDINGS]:
        item = np.abs(z[row]).argmax()
        detail = (
            f"Sales differ from the other days', most for {panel.items[item]}: {observed[row, item]:,.0f} against "
            f"{expected[row, item]:,.0f} expected. Look for a promotion, and consider comparing within days."
        )
        numbers = map(float, (observed[row, item], expected[row, item], p_values[row]))
        results.append(
            CheckResult("drift", "finding", detail, str(np.datetime64(int(days[row]), "D")), *numbers)
        )
    return results or [
        CheckResult("drift", "ok", "Sales are alike from day to day.", p_value=float(p_values.min()))
    ]
