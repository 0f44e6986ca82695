"""Find nests by testing pairs of boosts: Algorithms 3 and 4 of the paper (Appendix E.1)."""

import numpy as np

from choicekit.arrays import Floats, Ints, relabel
from choicekit.counts import Counts
from choicekit.errors import InputError, argument
from choicekit.models.dispersion import design_effect
from choicekit.models.pooling import order_by_data
from choicekit.nests.boost import control_arm, outside_has_boost, z_statistic
from choicekit.nests.partition import Partition

_NULL = 2.0


def nests_by_tests(counts: Counts, alpha: float | None = None, beta: float | None = None) -> Partition:
    """Test the boosts of every pair in every arm, and take the communities of the evidence as the nests.

    `alpha` is the level of the tests. An item counts as not boosted if its p-value against the outside option is
    over `beta`. The defaults are the paper's: 0.05 and `1 - alpha`.
    """
    alpha = 0.05 if alpha is None else alpha
    beta = 1 - alpha if beta is None else beta
    if not (0 < alpha < 1 and 0 <= beta <= 1):
        raise InputError(
            f"{argument('alpha')} and {argument('beta')} are probabilities, such as 0.05 and 0.95, "
            f"not {alpha} and {beta}."
        )
    evidence = pair_evidence(counts, alpha, beta)
    return Partition(communities(evidence, order_by_data(counts)[1]), evidence)


def pair_evidence(counts: Counts, alpha: float, beta: float) -> Floats:
    """The paper's matrix E, (items, items), from 0 for different nests to 1 for the same.

    In an arm that offers both items, a pair gets 0 if their boosts differ, 1 if both are boosted more than the
    outside option, and otherwise the p-value of equal boosts. An item that is not boosted, with the p-value p, gets
    `1 - p` with each hidden item. A pair keeps its least value over the arms. With an outside option, one hop of
    transitivity follows. A test with no sales to go on changes nothing.
    """
    from scipy.special import ndtr

    control_row = control_arm(counts, "tests")
    outside = outside_has_boost(counts)
    table = counts.chosen / design_effect(counts)
    control = table[control_row]
    evidence: Floats = np.full((len(counts.items),) * 2, _NULL)
    for arm, (offered, chosen) in enumerate(zip(counts.offered, table, strict=True)):
        if arm == control_row or not chosen.any():
            continue
        shown = np.flatnonzero(offered)
        z = z_statistic(chosen[shown, None], chosen[shown], control[shown, None], control[shown])
        p_equal = 2 * ndtr(-np.abs(z))
        # Exactly 1 is kept for pairs that are boosted together, as transitivity goes by it.
        found = np.where(p_equal <= alpha, 0.0, np.minimum(p_equal, 1 - 1e-12))
        if outside:
            p_unboosted = ndtr(-z_statistic(chosen[shown], chosen[-1:], control[shown], control[-1:]))
            boosted = p_unboosted <= alpha
            found[(found > 0) & boosted[:, None] & boosted] = 1.0
            unboosted = p_unboosted > beta
            across = np.ix_(shown[unboosted], np.flatnonzero(~offered))
            evidence[across] = np.minimum(evidence[across], 1 - p_unboosted[unboosted, None])
        evidence[np.ix_(shown, shown)] = np.fmin(evidence[np.ix_(shown, shown)], found)
    evidence = np.minimum(evidence, evidence.T)
    np.fill_diagonal(evidence, 1.0)
    if outside:
        sure = (evidence == 1).astype(np.float32)
        evidence[(evidence != 0) & (sure @ sure > 0)] = 1.0
    evidence[evidence == _NULL] = 0.0
    return evidence


def communities(evidence: Floats, order: Ints | None = None) -> Ints:
    """(items,): the communities of a weighted graph, by Walktrap (Pons and Latapy, 2005).

    The walks have 4 steps, and the dendrogram is cut at the best modularity. `order` settles ties.
    """
    import igraph

    order = np.arange(len(evidence)) if order is None else order
    ordered = evidence[np.ix_(order, order)]
    first, second = np.nonzero(np.triu(ordered))
    graph = igraph.Graph(n=len(evidence), edges=np.column_stack([first, second]).tolist())
    walks = graph.community_walktrap(weights=ordered[first, second].tolist(), steps=4)
    labels = np.empty(len(evidence), dtype=np.int64)
    labels[order] = walks.as_clustering().membership
    return relabel(labels)
