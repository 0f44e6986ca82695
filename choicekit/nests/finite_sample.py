"""The paper's finite-sample rule and its bound on the number of customers (Section 4.3, Theorem 8).

The rule comes with a guarantee, but needs far more customers than the likelihood search does.
"""

import math
from collections.abc import Iterator

import numpy as np

from choicekit.arrays import Bools, divide
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, warn
from choicekit.models.base import Model, full_shares
from choicekit.models.dispersion import design_effect
from choicekit.nests.boost import control_arm, outside_has_boost, z_statistic
from choicekit.nests.exact import BoostComparison, deduce_nests
from choicekit.nests.partition import Partition

# The proof needs a constant above this.
_CONSTANT = 8 + 8 * math.sqrt(2)
_EQUAL = 1e-12


def _log_term(n_items: int, n_arms: int, delta: float) -> float:
    """`log(2 * K / delta)`, where K counts the shares and the pairs of options in all arms."""
    if not 0 < delta < 1:
        raise InputError(f"the chance of failure must be between 0 and 1, such as 0.05, not {delta}.")
    return math.log(2 * n_arms * (n_items + 1 + math.comb(n_items + 1, 2)) / delta)


def z_threshold(n_items: int, n_arms: int, delta: float = 0.05) -> float:
    """The z above which two boosts count as different: `8 * sqrt(3 * log(2 * K / delta))`.

    K counts the comparisons, and `n_arms` includes the control.
    """
    return 8 * math.sqrt(3 * _log_term(n_items, n_arms, delta))


def customers_per_arm(model: Model, offered: Bools, delta: float = 0.05) -> float:
    """The customers in each arm with which the rule compares all boosts rightly, with chance `1 - delta`.

        3 * C**2 * log(2 * K / delta) / (rho * Delta**2)

    Here `C = 8 + 8 * sqrt(2)`, and rho is the least share in the control. Delta is the least non-zero change, from
    the control to an arm, in how two options divide their choices. `offered` is (arms, the model's items), with or
    without the control. The result is infinite if an item is never chosen.
    """
    offered = offered[~offered.all(axis=1)]
    n_items, n_options = len(model.items), len(model.items) + model.outside
    control = full_shares(model)[:n_options]
    least_gap = 1.0
    for shares in model.probabilities(offered)[:, :n_options]:
        here, there = shares[shares > 0], control[shares > 0]
        gaps = np.abs(divide(here, here + here[:, None]) - divide(there, there + there[:, None]))
        least_gap = gaps[gaps > _EQUAL].min(initial=least_gap)
    needed = 3 * _CONSTANT**2 * _log_term(n_items, len(offered) + 1, delta)
    return float(np.ceil(divide(needed, control.min() * least_gap**2, math.inf)))


def finite_sample_nests(counts: Counts, delta: float = 0.05) -> Partition:
    """Run Algorithm 1 or 2, taking two boosts as equal unless their z is above `z_threshold`."""
    control, outside = control_arm(counts, "finite-sample"), outside_has_boost(counts)
    threshold = z_threshold(len(counts.items), len(counts.arms), delta)
    arms = list(_compare(counts, control, outside, threshold))
    if all(arm.equal.all() and arm.lowest.all() for arm in arms):
        warn(
            f"no two boost factors differ by the rule's z of {threshold:.0f}, so the result is no evidence about "
            "nests unless the log is as large as the bound asks. "
            f"{argument('method', 'likelihood')} needs far less data."
        )
    return deduce_nests(counts, arms, outside)


def _compare(counts: Counts, control: int, outside: bool, threshold: float) -> Iterator[BoostComparison]:
    table = counts.chosen / design_effect(counts)
    for arm in np.flatnonzero(~counts.offered.all(axis=1) & (counts.customers > 0)):
        shown = np.flatnonzero(counts.offered[arm])
        options = np.append(shown, -1) if outside else shown
        here, there = table[arm, options], table[control, options]
        equal = ~(np.abs(z_statistic(here[:, None], here, there[:, None], there)) > threshold)
        lowest = equal[-1 if outside else divide(here, there, math.inf).argmin(), : len(shown)]
        yield BoostComparison(
            shown, np.flatnonzero(~counts.offered[arm]), equal[: len(shown), : len(shown)], lowest
        )
