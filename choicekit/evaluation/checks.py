"""Check that an experiment ran soundly: its split of traffic, its users, its sales, and drift from day to day.

Each check gives a result for every finding, or else one result that says it passed or was skipped. The
checks of the log's making (`served`, `outside` and `files`) give only findings.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from choicekit.arrays import Bools, Floats, divide, row_chunks
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.errors import name_some, plural
from choicekit.models.dispersion import design_effect
from choicekit.models.pooling import assortment_numbers
from choicekit.names import OUTSIDE

# Each check's chance of a false alarm on a sound experiment, however many arms, items and days it looks at.
ALPHA = 0.001
_EQUAL_ALPHA = 0.05
_FEWEST_EXPECTED = 10.0  # below this a cell is too far from normal for so small an alpha


@dataclass(frozen=True)
class CheckResult:
    check: str  # traffic, users, sales, drift, served, outside or files
    status: Literal["ok", "finding", "skipped"]
    detail: str
    subject: str | None = None  # the arm, item or day
    observed: float | None = None
    expected: float | None = None
    p_value: float | None = None


def check_experiment(counts: Counts, design: Design | None = None) -> list[CheckResult]:
    """Run every check. One that needs days or users is skipped if the counts were not read by them."""
    inflation = design_effect(counts)
    return [
        *_traffic(counts, design),
        *_users(counts),
        *_sales(counts, design, inflation),
        *_drift(counts, inflation),
        *_served(counts),
        *_outside(counts),
        *check_files(counts),
    ]


def check_files(counts: Counts) -> list[CheckResult]:
    return [
        CheckResult("files", "finding", f"It holds the same rows as {first}, so they count twice.", copy)
        for first, copy in counts.copies
    ]


def _served(counts: Counts) -> list[CheckResult]:
    """Find the arms whose customers were not all shown what the design gives them."""
    if (served := counts.served) is None:
        return []
    results = []
    for arm in np.flatnonzero(served.strayed):
        detail = (
            f"{served.strayed[arm]:,.0f} of its {plural(served.assigned[arm], 'customer')} were shown "
            "other items than the design gives it. Look for a stock-out or a fault in serving."
        )
        results.append(
            CheckResult("served", "finding", detail, counts.arms[arm], float(served.strayed[arm]), 0)
        )
    return results


def _outside(counts: Counts) -> list[CheckResult]:
    """Find a share who chose nothing that varies less between assortments than chance alone would make it.

    The p-value is the lower tail of Pearson's statistic, with half a customer added to each gap for rounding. A real
    share also moves with the assortment, so less is enough if the shares are equal but for rounding.
    """
    if not counts.outside or not counts.chosen[:, :-1].any():
        return []
    assortment = assortment_numbers(counts.offered)
    none, customers = (np.bincount(assortment, own) for own in (counts.chosen[:, -1], counts.customers))
    share = none.sum() / customers.sum()
    gaps, variances = np.abs(none - share * customers), customers * share * (1 - share) * counts.design_effect
    if (usable := variances >= 1).sum() < 2:
        return []
    p_value = float(special.chdtr(usable.sum() - 1, ((gaps[usable] + 0.5) ** 2 / variances[usable]).sum()))
    if p_value >= (_EQUAL_ALPHA if (gaps <= 0.5).all() else ALPHA):
        return []
    detail = (
        f"In each of the {np.count_nonzero(customers):,} assortments {share:.1%} chose nothing, more evenly than "
        "chance allows. If those rows were added afterwards, the log cannot show how many customers are lost: "
        "study the buyers alone."
    )
    return [CheckResult("outside", "finding", detail, OUTSIDE, float(share), None, p_value)]


def _assigned(counts: Counts) -> Floats:
    """(arms,): the customers in each arm, whatever they were shown."""
    return counts.customers if counts.served is None else counts.served.assigned


def _traffic(counts: Counts, design: Design | None) -> list[CheckResult]:
    """Check for a sample ratio mismatch: does each arm have the share of users or visits that the design gives it?"""
    if design is None or design.traffic is None:
        reason = "It needs a design with a traffic column."
    elif not counts.outside:
        reason = "Without those who chose nothing, an arm's total depends on what it offered."
    elif counts.buckets is None and counts.design_effect > 1:
        reason = "These counts hold weights, or repeat customers whom they do not tell apart. Check the log itself."
    else:
        row_of = {arm: row for row, arm in enumerate(counts.arms)}
        rows = [row_of[arm] for arm in design.arms]
        if (observed := (counts.users.by_arm if counts.users else _assigned(counts))[rows]).any():
            by_visit = counts.buckets is not None and counts.users is None
            inflation = _traffic_inflation(counts, rows) if by_visit else 1.0
            return _split(
                design.arms, design.traffic, observed, inflation, "users" if counts.users else "visits"
            )
        reason = "No assortment in the log is an arm of the design."
    return [CheckResult("traffic", "skipped", reason)]


def _split(
    arms: tuple[str, ...], shares: Floats, observed: Floats, inflation: float, unit: str
) -> list[CheckResult]:
    """Test the `observed` totals, (arms,), against the design's shares, and name the arms most at fault.

    The test is Pearson's. Where an arm is small, it is an exact binomial test of each arm with Bonferroni's
    correction. Counts are divided by `inflation`.
    """
    expected = observed.sum() * shares
    p_values = _binomial_tails(observed / inflation, shares)
    overall = min(1.0, float(p_values.min()) * len(arms))
    if (freedom := np.count_nonzero(shares) - 1) and expected[
        shares > 0
    ].min() >= _FEWEST_EXPECTED * inflation:
        overall = float(
            special.chdtrc(freedom, divide((observed - expected) ** 2, expected).sum() / inflation)
        )
    if overall >= ALPHA and not observed[shares == 0].any():
        return [CheckResult("traffic", "ok", f"Each arm has its share of the {unit}.", p_value=overall)]
    order = np.argsort(p_values, kind="stable")
    results = []
    for arm in order[: max(1, np.count_nonzero(p_values < ALPHA))]:
        detail = (
            f"It has {observed[arm] / observed.sum():.2%} of the {unit}, and the design gives it {shares[arm]:.2%}. "
            "Look for a fault in assignment or logging."
        )
        numbers = observed[arm], expected[arm], p_values[arm] if p_values[arm] < ALPHA else overall
        results.append(CheckResult("traffic", "finding", detail, arms[arm], *map(float, numbers)))
    return results


def _binomial_tails(observed: Floats, shares: Floats) -> Floats:
    """(arms,): the two-sided binomial p-value of each count, as twice the smaller tail. Counts need not be whole."""
    rest = observed.sum() - observed
    at_least = np.where(observed > 0, special.betainc(np.maximum(observed, 1e-9), rest + 1, shares), 1.0)
    at_most = np.where(rest > 0, special.betainc(np.maximum(rest, 1e-9), observed + 1, 1 - shares), 1.0)
    tails: Floats = 2 * np.minimum(at_least, at_most)
    return np.minimum(tails, 1.0)


def _traffic_inflation(counts: Counts, rows: list[int]) -> float:
    """The design effect of the arms' totals, as all of a user's visits fall in one arm.

    It is Pearson's statistic for the table of buckets by arms, over its degrees of freedom.
    """
    assert counts.buckets is not None
    visits = np.array([table.sum(axis=1)[rows] for table in counts.buckets.tables(counts.chosen.shape)])
    expected = divide(np.outer(visits.sum(axis=1), visits.sum(axis=0)), visits.sum())
    freedom = (visits.any(axis=1).sum() - 1) * (visits.any(axis=0).sum() - 1)
    return max(1.0, float(divide((visits - expected) ** 2, expected).sum() / max(freedom, 1)))


def _users(counts: Counts) -> list[CheckResult]:
    """Check that no user was seen in more than one arm."""
    if (users := counts.users) is None:
        return [
            CheckResult(
                "users", "skipped", "It needs a user column, and arms that the log or a design names."
            )
        ]
    if not users.crossing:
        return [
            CheckResult(
                "users", "ok", f"Each of the {plural(users.total, 'user')} is in one arm.", None, 0, 0
            )
        ]
    detail = (
        f"{users.crossing:,} of {plural(users.total, 'user')} seen in several arms, such as "
        f"{name_some(users.examples)}. Assign arms by user, not by visit."
    )
    return [CheckResult("users", "finding", detail, None, users.crossing, 0)]


def _sales(counts: Counts, design: Design | None, inflation: float) -> list[CheckResult]:
    """Find arms without customers, items without sales, and items that sold nothing in one arm.

    The last is a finding only if chance cannot explain it. Its p-value is Poisson's `exp(-expected)`, times the
    number of cells looked at.
    """
    customers, sales = counts.customers, counts.chosen.sum(axis=0)
    resting = (
        set()
        if design is None
        else {arm for arm, share in zip(design.arms, design.shares, strict=True) if not share}
    )
    results = [
        CheckResult("sales", "finding", "The arm has no customers.", counts.arms[arm], 0)
        for arm in np.flatnonzero(customers + _assigned(counts) == 0)
        if counts.arms[arm] not in resting
    ]
    options, parts = counts.options(), list(row_chunks(*counts.chosen.shape))
    shown = np.sum([customers[rows] @ options[rows] for rows in parts], axis=0)
    for item in np.flatnonzero((sales == 0)[:-1] & (shown > 0)[:-1]):
        detail = f"The item was offered {plural(shown[item], 'time')} and has no sales. Check its stock and its id."
        results.append(CheckResult("sales", "finding", detail, counts.items[item], 0))
    rates, cells = divide(sales, shown), np.count_nonzero(counts.offered)
    for rows in parts:
        weights = options[rows] * rates
        expected = divide(weights * customers[rows, None], weights.sum(axis=1, keepdims=True))[:, :-1]
        p_values = cells * np.exp(-expected / inflation)
        for arm, item in np.argwhere((counts.chosen[rows, :-1] == 0) & (p_values < ALPHA)):
            detail = f"The item has no sales in the arm {counts.arms[rows.start + arm]}. Check that it is shown there."
            numbers = float(expected[arm, item]), float(p_values[arm, item])
            results.append(CheckResult("sales", "finding", detail, counts.items[item], 0, *numbers))
    return results or [CheckResult("sales", "ok", "Every offered item has sales.")]


def _drift(counts: Counts, inflation: float) -> list[CheckResult]:
    """Test each day against the others, within arms, so that a change in the split of traffic is not drift."""
    if counts.days is None or len(counts.days.labels) < 2:
        return [CheckResult("drift", "skipped", "It needs a time column, and at least two days.")]
    results, lowest = [], 1.0
    for day, table in zip(counts.days.labels, counts.days.tables(counts.chosen.shape), strict=True):
        p_value, option, observed, expected = _drift_of_day(counts, table, inflation)
        p_value = min(1.0, p_value * len(counts.days.labels))
        lowest = min(lowest, p_value)
        if p_value < ALPHA:
            detail = (
                f"Choices differ from the other days', most for {[*counts.items, OUTSIDE][option]}: "
                f"{observed:,.0f} against {expected:,.0f} expected. Look for a promotion or a stock-out."
            )
            results.append(CheckResult("drift", "finding", detail, day, observed, expected, p_value))
    return results or [CheckResult("drift", "ok", "Choices are alike from day to day.", p_value=lowest)]


def _drift_of_day(counts: Counts, table: Floats, inflation: float) -> tuple[float, int, float, float]:
    """Test one day's `table`, (arms, items + 1), against the whole log.

    Pearson's test is made on each arm's cells, and again on their sums over the arms, which also works when the
    arms are small. Returns twice the smaller p-value, the option that moved most, and its observed and expected
    choices.
    """
    arms = np.flatnonzero(table.any(axis=1))
    observed, everyone = table[arms], counts.customers[arms, None]
    shares, today = counts.chosen[arms] / everyone, observed.sum(axis=1, keepdims=True)
    expected = shares * today
    scale = inflation * expected * divide(everyone - today, np.maximum(everyone - 1, everyone / 2))
    gap, variance = observed - expected, scale * (1 - shares)
    enough = _FEWEST_EXPECTED * inflation**2
    by_arm = _pearson(gap, scale, variance, scale >= enough)
    gap, scale, variance = gap.sum(axis=0), scale.sum(axis=0), variance.sum(axis=0)
    option = int(divide(gap**2, variance).argmax())
    p_value = 2 * min(by_arm, _pearson(gap, scale, variance, scale >= enough))
    return p_value, option, float(observed[:, option].sum()), float(expected[:, option].sum())


def _pearson(gap: Floats, scale: Floats, variance: Floats, usable: Bools) -> float:
    """The p-value of `sum(gap**2 / scale)` over the usable cells, taken as chi-square with the same mean."""
    freedom = (variance[usable] / scale[usable]).sum()
    return float(special.chdtrc(freedom, (gap[usable] ** 2 / scale[usable]).sum())) if freedom > 0 else 1.0
