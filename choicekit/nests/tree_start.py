"""A first tree for a real log: the paper's sibling test, with noise, from the leaves up."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats
from choicekit.models.closed_form import solve_siblings
from choicekit.models.tree import Nest

# About how far apart the log boosts of two nodes that are no siblings lie.
_TYPICAL_GAP = 0.3


@dataclass(frozen=True, eq=False)
class _Node:
    sales: Floats  # (arms,)
    brought: Floats  # (arms,): its f
    lambdas: dict[Nest, float]  # of the nests inside


def joined_siblings(options: Bools, chosen: Floats) -> dict[Nest, float]:
    """Nests and their lambdas, from joining the likeliest pair of siblings until one node is left."""
    outside = options.shape[1] - 1
    nodes = {
        frozenset([option]): _Node(chosen[:, option], options[:, option].astype(float), {})
        for option in np.flatnonzero(chosen.any(axis=0)).tolist()
    }
    joins = {pair: _join(pair, nodes, outside) for pair in itertools.combinations(nodes, 2)}
    while joins:
        first, second = max(joins, key=lambda pair: joins[pair][0])
        del nodes[first], nodes[second]
        others, union = list(nodes), first | second
        nodes[union] = joins[first, second][1]
        joins = {pair: join for pair, join in joins.items() if pair[0] in nodes and pair[1] in nodes}
        joins |= {(union, other): _join((union, other), nodes, outside) for other in others}
    return next(iter(nodes.values())).lambdas


def _join(pair: tuple[Nest, Nest], nodes: dict[Nest, _Node], outside: int) -> tuple[float, _Node]:
    """The log odds, roughly, that the two are siblings; and the node they would make."""
    first, second = nodes[pair[0]], nodes[pair[1]]
    sales, brought = (
        np.column_stack([first.sales, second.sales]),
        np.column_stack([first.brought, second.brought]),
    )
    found = solve_siblings(sales, brought, np.array([len(side) > 1 and outside not in side for side in pair]))
    both = sales[sales.all(axis=1)]
    precision = float((1 / (1 / both).sum(axis=1)).mean()) if len(both) else 0.0
    odds = (len(both) - found.rank) * math.log1p(_TYPICAL_GAP**2 * precision) / 2 - found.misfit / 2
    own = {side: value for side, value in zip(pair, found.lambdas.tolist(), strict=True) if value < 1}
    return odds, _Node(sales.sum(axis=1), found.brought(brought), first.lambdas | second.lambdas | own)
