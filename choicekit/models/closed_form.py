"""Estimate the weights and lambdas of a given tree by linear least squares, after Appendix B of the paper.

In every arm S, the children K of one nest obey

    log sales_K(S) = c(S) + log w_K + lambda_K * log f_K(S)

where `f_K(S)` is the fraction of K's weight that is on offer, and `c(S)` is a free constant. Solving this for the
innermost nests gives the `f` of the next level, and so on up to the root.
"""

from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, divide, log_or_zero
from choicekit.counts import Counts, with_outside
from choicekit.errors import InputError, argument, plural, warn
from choicekit.models.base import FitReport, log_likelihood_of, parameter_names
from choicekit.models.information import covariance_of
from choicekit.models.pooling import pooled, require_sales
from choicekit.models.tree import NestedTree, Tree


@dataclass(frozen=True, eq=False)
class SiblingFit:
    """The solution of the equations for the children of one nest. Arrays are (children,)."""

    shares: Floats  # (children,): of the parent's weight
    lambdas: Floats
    known: Bools  # which lambdas the equations determine
    rank: int
    misfit: float  # a chi-square, if the children are siblings

    def fraction(self, by_children: Floats) -> Floats:
        """The parent's `f = sum(shares * f_child ** lambdas)` in each arm, from the children's as (arms, children)."""
        fraction: Floats = np.where(by_children > 0, by_children**self.lambdas, 0.0) @ self.shares
        return fraction


def solve_siblings(sales: Floats, fraction: Floats, has_lambda: Bools) -> SiblingFit:
    """Solve the equations of one nest by least squares, each weighted by its sales.

    `sales` and `fraction`, which is each child's f, are (arms, children). `has_lambda` is (children,). A lambda
    that falls outside [0, 1] is held on that bound while the rest are solved again, and one that the equations do
    not determine is 1.
    """
    log_f, n_children = log_or_zero(fraction), sales.shape[1]
    target = log_or_zero(sales) - log_f
    # The unknowns are log w and lambda - 1. Centring within each arm removes c(S).
    log_f *= has_lambda
    weighted = np.hstack([sales, sales * log_f])
    totals = sales.sum(axis=1, keepdims=True)
    own = np.block([[np.diag((sales * log_f ** (i + j)).sum(axis=0)) for j in (0, 1)] for i in (0, 1)])
    normal = own - weighted.T @ divide(weighted, totals)
    centred = target - divide((sales * target).sum(axis=1, keepdims=True), totals)
    right = (weighted * np.tile(centred, 2)).sum(axis=0)
    scale = np.tile(sales.sum(axis=0), 2)
    covariance, rank = covariance_of(normal, scale)
    known = ~np.isnan(covariance.diagonal()[n_children:])

    solution, free = np.zeros(2 * n_children), np.append(np.ones(n_children, dtype=bool), known)
    while True:
        root = divide(1.0, np.sqrt(scale[free]))
        inverse = np.linalg.pinv(normal[np.ix_(free, free)] * root * root[:, None], 1e-11, hermitian=True)
        solution[free] = root * (inverse @ (root * (right - normal[:, ~free] @ solution[~free])[free]))
        beyond = np.flatnonzero(np.abs(solution[n_children:] + 0.5) > 0.5) + n_children
        if not len(beyond):
            break
        solution[beyond], free[beyond] = np.clip(solution[beyond], -1, 0), False
    log_weights = np.where(sales.any(axis=0), solution[:n_children], -np.inf)
    weights = np.exp(log_weights - log_weights.max(initial=-1e300))
    misfit = float((sales * centred**2).sum() - solution @ (2 * right - normal @ solution))
    return SiblingFit(divide(weights, weights.sum()), solution[n_children:] + 1, known, rank, misfit)


def fit_closed_form(counts: Counts, tree: Tree) -> NestedTree:
    """Fit a tree in closed form, nest by nest from the leaves up.

    On exact shares the result is exact. On a real log it is consistent, but less precise than maximum likelihood.
    """
    offered, chosen = pooled(counts)
    n_items, paths, real = len(counts.items), list(tree.members), tree.has_lambda
    _check_sales(offered, chosen)
    # The nodes are the items, the outside option, and then the nests.
    parents = [*tree.paths, (), *(path[:-1] for path in paths)]
    nodes = {path: n_items + 1 + nest for nest, path in enumerate(paths)}
    padding = (0, 0), (0, len(paths))
    sales = np.pad(chosen, padding)
    fraction = np.pad(with_outside(offered, counts.outside).astype(float), padding)
    has_lambda = np.append(np.zeros(n_items + 1, dtype=bool), real)
    shares, lambdas, known, rank = np.ones(len(parents)), np.ones(len(parents)), ~has_lambda, 0
    for path in [*paths, ()]:
        children = [node for node, parent in enumerate(parents) if parent == path]
        found = solve_siblings(sales[:, children], fraction[:, children], has_lambda[children])
        shares[children], lambdas[children] = found.shares, found.lambdas
        known[children] |= found.known
        rank += found.rank
        if path:
            sales[:, nodes[path]] = sales[:, children].sum(axis=1)
            fraction[:, nodes[path]] = found.fraction(fraction[:, children])
    weights = shares[:n_items] / (shares[n_items] if counts.outside else 1)
    for path, items in tree.members.items():
        weights[items] *= shares[nodes[path]]
    lambdas, known = lambdas[n_items + 1 :], known[n_items + 1 :]
    model = NestedTree(
        items=counts.items, outside=counts.outside, tree=tree, weights=weights, lambdas=lambdas
    )
    on_bound = real & known & ((lambdas == 0) | (lambdas == 1))
    report = FitReport(
        log_likelihood=log_likelihood_of(model, counts),
        choices=float(chosen.sum()),
        n_parameters=rank,
        converged=True,
        iterations=0,
        at_bound=parameter_names("weight", counts.items, offered.any(axis=0) & (weights == 0))
        + parameter_names("lambda", tuple(tree.names), on_bound),
        undetermined=parameter_names("weight", counts.items, ~offered.any(axis=0))
        + parameter_names("lambda", tuple(tree.names), ~known),
    )
    return replace(model, fit=report)


def _check_sales(offered: Bools, chosen: Floats) -> None:
    require_sales(chosen)
    empty = int((offered & (chosen[:, :-1] == 0)).sum())
    if 2 * empty > offered.sum():
        raise InputError(
            "the closed form takes logarithms of each arm's sales, and most items sold nothing in their arms. "
            f"Use {argument('estimator', 'likelihood')}."
        )
    if empty:
        warn(
            f"the closed form leaves out {plural(empty, 'pair')} of an arm and an item with no sales, which "
            f"biases it; {argument('estimator', 'likelihood')} uses them"
        )
