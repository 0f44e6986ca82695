"""Deduce the nests from boost factors that are known exactly: Algorithms 1 and 2 of the paper.

Two items with different boosts are in different nests. Two items with the same boost are in one nest, if that boost
is above the outside option's. Algorithm 2 needs no outside option, and uses the arm's lowest boost in its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, groups, relabel
from choicekit.counts import Counts
from choicekit.designs.base import separated
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.models.nested import nested_probabilities
from choicekit.models.nested_fit import estimate
from choicekit.nests.boost import control_arm, outside_has_boost
from choicekit.nests.partition import Partition

_NULL = -1
_TOLERANCE = 1e-9
_MOST_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class BoostComparison:
    """The comparisons of boost factors within one arm."""

    shown: Ints
    hidden: Ints
    equal: Bools  # (shown, shown)
    lowest: Bools  # (shown,): boosted as little as the outside option or, without one, as any item


def exact_nests(counts: Counts) -> Partition:
    """The nests of exact shares. The counts may be probabilities, or large whole numbers rounded from them.

    For a nested logit in general position and a design that separates every pair, the result is right (Theorems 7
    and 10 of the paper), except that without an outside option single items may be joined. This warns if a nested
    logit with the nests found does not reproduce the counts.
    """
    control = control_arm(counts, "exact")
    if len(unsold := np.flatnonzero(counts.chosen[control, :-1] == 0)):
        raise InputError(
            f"the control has no sales of {name_some(counts.items[item] for item in unsold)}, so there is no "
            f"boost factor. Use {argument('method', 'likelihood')}."
        )
    outside = outside_has_boost(counts)
    arms = list(_compare(counts, control, outside))
    found = deduce_nests(counts, arms, outside)
    if not _explains(found.labels, counts if outside else counts.without_outside()):
        warn(
            "these nests do not give exactly these boost factors, so they may mean little. "
            f"{argument('method', 'exact')} is for exact shares; for a real log use {argument('method', 'likelihood')}."
        )
    return found


def deduce_nests(counts: Counts, arms: list[BoostComparison], outside: bool) -> Partition:
    """Apply the deductions of Algorithm 1, or of Algorithm 2 without an outside option, to each arm's comparisons."""
    together = _close(_deduce(arms, len(counts.items), outside))
    return _split_unknowable(counts, _components(together), together.astype(float))


def _compare(counts: Counts, control: int, outside: bool) -> Iterator[BoostComparison]:
    """Compare the boosts within each arm that hides anything. They count as equal to within rounding."""
    # Whole counts may have been rounded by a half.
    whole = bool((counts.chosen == np.rint(counts.chosen)).all())
    slack = np.minimum(divide(0.5 * whole, counts.chosen), _MOST_ROUNDING / 4) + _TOLERANCE / 4
    for arm in np.flatnonzero(~counts.offered.all(axis=1) & (counts.customers > 0)):
        shown = np.flatnonzero(counts.offered[arm])
        options = np.append(shown, -1) if outside else shown
        boost = counts.chosen[arm, options] / counts.chosen[control, options]
        margin = boost * (slack[arm, options] + slack[control, options])
        equal = np.abs(boost[:, None] - boost) <= margin[:, None] + margin
        lowest = equal[-1 if outside else boost.argmin(), : len(shown)]
        yield BoostComparison(
            shown, np.flatnonzero(~counts.offered[arm]), equal[: len(shown), : len(shown)], lowest
        )


def _deduce(arms: list[BoostComparison], n_items: int, outside: bool) -> Ints:
    """The paper's matrix E after its loops over the arms, (items, items): 1 for one nest, 0 for two, or `_NULL`."""
    known = np.full((n_items, n_items), _NULL)

    def set_apart(arm: BoostComparison) -> None:
        known[np.ix_(arm.shown[arm.lowest], arm.hidden)] = known[
            np.ix_(arm.hidden, arm.shown[arm.lowest])
        ] = 0

    for arm in arms:
        block = known[np.ix_(arm.shown, arm.shown)]
        block[arm.equal & ~arm.lowest[:, None] & ~arm.lowest] = 1
        block[~arm.equal] = 0
        known[np.ix_(arm.shown, arm.shown)] = block
        if outside:
            set_apart(arm)
    for arm in [] if outside else arms:
        lowest = np.ix_(arm.shown[arm.lowest], arm.shown[arm.lowest])
        if (known[lowest] == 0).any():
            set_apart(arm)
        else:
            known[lowest] = 1
    np.fill_diagonal(known, 0)
    return known


def _close(known: Ints) -> Bools:
    """The algorithms' last steps: one hop of transitivity, and then joining undecided items that have no partner."""
    together, is_open = known == 1, known == _NULL
    links = together.astype(np.float32)
    together |= is_open & (links @ links > 0)
    alone = ~together.any(axis=1)
    closed: Bools = together | (is_open & alone[:, None] & alone) | np.eye(len(known), dtype=bool)
    return closed


def _components(linked: Bools) -> Ints:
    """(items,): the connected components of a symmetric (items, items) relation that is true on its diagonal."""
    labels = np.arange(len(linked))
    while not np.array_equal(labels, lower := np.where(linked, labels, len(labels)).min(axis=1)):
        labels = lower[lower]
    return relabel(labels)


def _explains(labels: Ints, counts: Counts) -> bool:
    fitted = estimate(counts, labels)
    shares = nested_probabilities(fitted.weights, labels, fitted.lambdas, counts.outside, counts.offered)
    return np.allclose(shares * counts.customers[:, None], counts.chosen, rtol=2 * _MOST_ROUNDING, atol=0)


def _split_unknowable(counts: Counts, labels: Ints, evidence: Floats) -> Partition:
    """Split the nests whose items are always offered together, with a warning.

    The algorithms' last step presumes a design that separates every pair. For any other design it would be a guess.
    """
    apart = separated(counts.offered[counts.customers > 0])
    twins = ~apart & ~apart.T
    np.fill_diagonal(twins, True)
    labels = labels.copy()
    for members in groups(labels):
        block = np.ix_(members, members)
        if len(members) > 1 and twins[block].all():
            warn(
                f"{name_some(counts.items[item] for item in members)} are always offered together, so the data "
                "cannot say whether they share a nest. Each is written as a nest of its own."
            )
            evidence[block] = 0.5
            labels[members] = labels.max() + 1 + np.arange(len(members))
    np.fill_diagonal(evidence, 1.0)
    return Partition(relabel(labels), evidence)
