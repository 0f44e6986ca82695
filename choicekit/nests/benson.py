"""The method of Benson, Kumar and Tomkins (2016), as Appendix E.3 of the paper describes it.

Two options are siblings unless the presence of some third item changes how the sales divide between them.
"""

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError, argument
from choicekit.models.dispersion import design_effect
from choicekit.models.pooling import order_by_data
from choicekit.nests.boost import upper_tail, z_statistic
from choicekit.nests.pair_tests import communities
from choicekit.nests.partition import Partition


def benson_nests(counts: Counts, alpha: float = 0.05, greedy: bool = False) -> Partition:
    """Test every pair at level `alpha`, and group the evidence by Walktrap or, if `greedy`, by merging.

    The outside option is tested like an item. Each item that ends up in its group becomes a nest of its own.
    """
    if not 0 < alpha < 1:
        raise InputError(f"{argument('alpha')} is a probability, such as 0.05, not {alpha}.")
    n_items = len(counts.items)
    evidence, tested = _sibling_evidence(counts, alpha)
    order = np.append(order_by_data(counts)[1], np.arange(n_items, len(evidence)))
    labels = _merge_greedily(evidence, tested, order) if greedy else communities(evidence, order)
    if counts.outside:
        labels = np.where(labels == labels[-1], len(labels) + np.arange(len(labels)), labels)
    return Partition(relabel(labels[:n_items]), evidence[:n_items, :n_items])


def _sibling_evidence(counts: Counts, alpha: float) -> tuple[Floats, Bools]:
    """The evidence that two options are siblings, and whether they could be tested. Both are (options, options).

    For each third item k, a z test compares `x_i / (x_i + x_j)` over the arms that offer i, j and k with the same
    over all arms that offer i and j. The evidence is the least p-value over k, or 0 if that rejects.
    """
    n_options = len(counts.items) + counts.outside
    options = counts.options()[:, :n_options]
    chosen = counts.chosen[:, :n_options] / design_effect(counts)
    beside = chosen.T @ options  # [i, j]: sales of i where j was on offer too
    largest = np.full(beside.shape, np.nan)
    for third, arms in enumerate(counts.offered.T):
        with_third = chosen[arms].T @ options[arms]
        z = np.abs(z_statistic(with_third, with_third.T, beside, beside.T))
        z[third] = z[:, third] = np.nan
        largest = np.fmax(largest, z)
    p_value = 2 * upper_tail(np.fmax(largest, largest.T))
    evidence = np.where(p_value > alpha, p_value, 0.0)
    np.fill_diagonal(evidence, 1.0)
    return evidence, ~np.isnan(p_value)


def _merge_greedily(evidence: Floats, tested: Bools, order: Ints) -> Ints:
    """From the best-supported pair down, join two groups unless a test sets any of their members apart."""
    labels = np.arange(len(evidence))
    rejected = tested & (evidence == 0)
    first, second = (order[side] for side in np.nonzero(np.triu(evidence[np.ix_(order, order)], 1)))
    for pair in np.argsort(-evidence[first, second], kind="stable"):
        one, other = labels[first[pair]], labels[second[pair]]
        if one != other and not rejected[np.ix_(labels == one, labels == other)].any():
            labels[labels == other] = one
    return labels
