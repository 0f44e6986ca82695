"""Boosts inside strata: each arm against the control of the same stores and days (Mantel and Haenszel, 1959)."""

from dataclasses import replace

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.counts import Counts, with_outside
from choicekit.models.within.panel import Panel, sums_by
from choicekit.nests.boost import Boosts, compare_with_control, upper_tail
from choicekit.periods import combinations


def boosts_within(counts: Counts, panel: Panel, effect: float) -> Boosts:
    """A row for each arm. Its shares and the control's are means over the strata that have both, with equal weights.

    The control of an observed log is each store's whole range. The strata are the combinations of the factors, unless
    those seldom have a control.
    """
    is_control = (
        (panel.at_start == panel.carried).all(axis=1) if panel.observed else panel.arm == counts.control
    )
    stratum = combinations([factor.of for factor in panel.factors])[1]
    if 2 * panel.customers @ _can_compare(stratum, is_control) < panel.customers.sum():
        stratum = panel.factors[0].of
    first, cell = combinations([stratum, panel.arm])
    own = sums_by(cell, panel.chosen)
    control = sums_by(stratum, panel.chosen * is_control[:, None])[stratum[first]]
    sizes, arm, n_arms = (
        [table.sum(axis=1, keepdims=True) for table in (own, control)],
        panel.arm[first],
        len(counts.arms),
    )
    weight = divide(sizes[0] * sizes[1], sizes[0] + sizes[1])
    compared = sums_by(arm, weight * ~is_control[first, None], n_arms)[:, 0] > 0
    weight *= (~is_control[first] | ~compared[arm])[:, None]
    total = sums_by(arm, weight, n_arms)

    def worth(table: Floats, size: Floats) -> Floats:
        """Counts with the weighted shares, and as many choices as those are worth."""
        choices = divide(total**2, sums_by(arm, divide(weight**2, size), n_arms))
        return divide(sums_by(arm, weight * divide(table, size), n_arms), total) * choices

    chosen = np.where(total > 0, worth(own, sizes[0]), counts.chosen)
    options = with_outside(counts.offered, True)
    boosts = compare_with_control(
        chosen, worth(control, sizes[1]), options, options, compared, effect, effect
    )
    # Boosts that are equal in every stratum need not be so on average, so the test adds up the strata's own.
    in_arm, in_control = own + own[:, -1:], control + control[:, -1:]
    both, pooled = in_arm + in_control, divide(own + control, in_arm + in_control)
    surplus, variance = own - in_arm * pooled, divide(in_arm * in_control * pooled * (1 - pooled), both - 1)
    surplus, variance = (sums_by(arm, table * (weight > 0), n_arms) for table in (surplus, variance))
    z = np.where(
        np.isnan(boosts.z), np.nan, divide(surplus, np.sqrt(effect * np.maximum(variance, 0)), np.nan)
    )
    return replace(boosts, z=z, p_value=upper_tail(z))


def _can_compare(stratum: Ints, is_control: Bools) -> Bools:
    mixed: Bools = (np.bincount(stratum, is_control) > 0) & (np.bincount(stratum, ~is_control) > 0)
    return mixed[stratum]
