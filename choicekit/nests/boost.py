"""Boost factors: an option's share in an arm over its share in the control (Definition 3 of the paper).

Under nested logit, hiding an item boosts the items of its own nest equally, and more than any others.
"""

import math
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.counts import Counts, with_outside
from choicekit.errors import InputError, argument, name_some

Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Boosts:
    """Arrays are (arms, items + 1), NaN where a value does not exist."""

    share: Floats
    control_share: Floats
    boost: Floats
    low: Floats  # the 95% interval of the boost
    high: Floats
    z: Floats  # for the boost exceeding that of the outside option
    p_value: Floats  # one-sided


def upper_tail(z: Floats) -> Floats:
    """The chance that a standard normal exceeds z."""
    # Slower by the value than scipy's, but `boost` on an ordinary log is done before scipy has loaded.
    tail: Floats = np.full(z.shape, np.nan)
    known = ~np.isnan(z)
    tail[known] = np.fromiter(map(math.erfc, (z[known] / math.sqrt(2)).tolist()), float) / 2
    return tail


def z_statistic(first: Floats, second: Floats, first_control: Floats, second_control: Floats) -> Floats:
    """The pooled two-proportion test that the first option is boosted more than the second (Section 4.3 of the paper).

    The arguments are the two options' choices in an arm and in the control, and broadcast together. With `n` and
    `n0` their sums in the arm and in the control, and `p` the first option's pooled share,

        z = (first / n - first_control / n0) / sqrt(p * (1 - p) * (1 / n + 1 / n0))

    It is written with counts, so that the arms may differ in size. It is NaN where the variance is 0.
    """
    in_arm, in_control = first + second, first_control + second_control
    pooled = divide(first + first_control, in_arm + in_control)
    variance = pooled * (1 - pooled) * (divide(1.0, in_arm, np.nan) + divide(1.0, in_control, np.nan))
    return divide(divide(first, in_arm) - divide(first_control, in_control), np.sqrt(variance), np.nan)


def _wilson(count: Floats, total: Floats, effect: Floats | float) -> tuple[Floats, Floats, Floats]:
    """A share, and the ends of its 95% score interval (Wilson, 1927)."""
    share, count, total = divide(count, total, np.nan), count / effect, total / effect
    half = Z_95 * np.sqrt(total * share * np.maximum(1 - share, 0) + Z_95**2 / 4)
    centre = count + Z_95**2 / 2
    return share, np.maximum(centre - half, 0) / (total + Z_95**2), (centre + half) / (total + Z_95**2)


def _ratio_interval(top: tuple[Floats, ...], bottom: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    """The interval for a ratio of two shares, from each share and its own interval (Donner and Zou, 2012).

    Unlike an interval on the log scale, it allows a numerator of 0.
    """
    (p, p_low, p_high), (q, q_low, q_high) = top, bottom
    product = p * q
    low_term, high_term = p_low * (2 * p - p_low), p_high * (2 * p - p_high)
    low_root = np.sqrt(np.maximum(product**2 - low_term * q_high * (2 * q - q_high), 0))
    high_root = np.sqrt(np.maximum(product**2 - high_term * q_low * (2 * q - q_low), 0))
    return divide(low_term, product + low_root), divide(product + high_root, q_low * (2 * q - q_low), np.nan)


def boost_factors(counts: Counts, design_effect: Floats | float = 1.0, rows: slice = slice(None)) -> Boosts:
    """The boost of every option in the arms `rows`, with its 95% interval and its test against the outside option.

        boost(i, S) = share(i, S) / share(i, control)

    Intervals and tests treat each count as `design_effect` times smaller, which broadcasts to the counts. A test
    takes the largest of those that it involves. Without a control, only `share` is filled.
    """
    effects, options = (
        np.broadcast_to(design_effect, counts.chosen.shape),
        with_outside(counts.offered[rows], True),
    )
    control = counts.control or 0
    return compare_with_control(
        counts.chosen[rows],
        counts.chosen[[control]] * (counts.control is not None),
        options,
        options & np.append(counts.offered[control], True),
        np.arange(len(counts.arms))[rows] != counts.control,
        effects[rows],
        effects[control],
    )


def compare_with_control(
    chosen: Floats,
    control: Floats,
    options: Bools,
    in_both: Bools,
    is_compared: Bools,
    effects: Floats | float,
    control_effects: Floats | float,
) -> Boosts:
    """`control` has one row, or one for each arm. An arm that is not compared gets no intervals and no tests."""
    in_arm = _wilson(chosen, chosen.sum(axis=1, keepdims=True), effects)
    in_control = _wilson(control, control.sum(axis=1, keepdims=True), control_effects)
    share, control_share = np.where(options, in_arm[0], np.nan), np.where(in_both, in_control[0], np.nan)
    boost = divide(share, control_share, np.nan)
    compared = ~np.isnan(boost) & is_compared[:, None]
    low, high = (np.where(compared, end, np.nan) for end in _ratio_interval(in_arm, in_control))
    compared[:, -1] = False
    z = z_statistic(chosen, chosen[:, -1:], control, control[:, -1:])
    largest = np.broadcast_to(np.maximum(effects, control_effects), chosen.shape)
    z /= np.sqrt(np.maximum(largest, largest[:, -1:]))
    z = np.where(compared & (control[:, -1:] > 0), z, np.nan)
    return Boosts(share, control_share, boost, low, high, z, upper_tail(z))


def control_arm(counts: Counts, method: str) -> int:
    """The row of the control. The paper's methods need one that offers every item and has customers."""
    needs = f"{argument('method', method)} needs a control"
    cure = f"Use {argument('method', 'likelihood')}, which needs no control."
    if counts.control is None:
        raise InputError(f"{needs}, and no arm offers every item. {cure}")
    name = counts.arms[counts.control]
    if len(hidden := np.flatnonzero(~counts.offered[counts.control])):
        missing = name_some(counts.items[item] for item in hidden)
        raise InputError(f"{needs} with every item, and {name!r} lacks {missing}. {cure}")
    if not counts.customers[counts.control]:
        raise InputError(f"{needs}, and the arm {name!r} has no customers. {cure}")
    return counts.control


def outside_has_boost(counts: Counts) -> bool:
    """Whether items can be tested against the outside option: someone in the control must have chosen it."""
    return counts.control is not None and bool(counts.chosen[counts.control, -1])
