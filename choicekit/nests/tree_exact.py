"""Recover a tree of nests from exact shares, by joining siblings from the leaves up (after Appendix C of the paper).

In every arm that offers some of both, two siblings A and B obey

    log(boost_A / boost_B) = lambda_A * log f_A - lambda_B * log f_B

where f is the fraction of a node's weight that is on offer. A pair that are not siblings can pass for want of arms.
So the pair with the most equations to spare is joined first, and a join is undone if it leads nowhere. Joins that
reach the root explain every share.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from choicekit.arrays import Floats, log_or_zero
from choicekit.counts import Counts
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.models.tree import Nest, Tree, depth_of
from choicekit.names import DEFAULT_SEED
from choicekit.nests.boost import control_arm, outside_has_boost

_TOLERANCE = 1e-8
_MAX_FORESTS = 3000
_RESTARTS = 20
_FORESTS_AFTER_A_TREE = 300


@dataclass(frozen=True, eq=False)
class _Subtree:
    """Options that have been joined. Whether they are a whole nest shows in their lambda, at the next join."""

    options: Nest
    nests: frozenset[Nest]  # those inside
    weight: float
    boost: Floats  # (arms,); 0 where none of it is on offer
    fraction: Floats  # (arms,): of its weight that is on offer
    may_nest: bool  # not a single item, and without the outside option


@dataclass(frozen=True, eq=False)
class _Join:
    nodes: tuple[_Subtree, _Subtree]
    lambdas: tuple[float, float]
    spare_equations: int


def exact_tree(counts: Counts, depth: int) -> Tree:
    """Among the trees found that have exactly these shares and at most this depth, the one with the fewest nests.

    This warns if another is as good. The search is bounded, and raises `InputError` if it finds none.
    """
    leaves, tolerance = _leaves(counts)
    search = partial(_matching_trees, leaves, len(counts.items), tolerance)
    trees = set(search(_MAX_FORESTS, lambda: 0.0))
    # Undoing joins from the last cannot reach a wrong early one, so start again in a slightly shuffled order.
    rng = np.random.default_rng(DEFAULT_SEED)
    for _ in range(_RESTARTS):
        trees = trees or set(search(2 * len(leaves), lambda: rng.uniform(0, 3)))
    if not trees:
        raise InputError(
            f"no tree was found that has exactly these shares. {argument('method', 'exact')} needs exact shares from "
            f"a design that separates every pair of items; for a real log use {argument('method', 'likelihood')}."
        )
    if (needed := min(map(depth_of, trees))) > depth:
        raise InputError(f"these shares need a deeper tree; use {argument('depth', needed)}.")
    fitting = sorted(
        (t for t in trees if depth_of(t) <= depth), key=lambda t: (len(t), sorted(map(sorted, t)))
    )
    if others := [tree for tree in fitting[1:] if len(tree) == len(fitting[0])]:
        doubtful = min(fitting[0] ^ others[0], key=lambda nest: (len(nest), sorted(nest)))
        warn(
            "more than one tree has exactly these shares; they differ on whether "
            f"{name_some(counts.items[item] for item in sorted(doubtful))} are a nest. More arms would settle it."
        )
    return Tree.from_nests(len(counts.items), fitting[0])


def _leaves(counts: Counts) -> tuple[list[_Subtree], float]:
    """A subtree for each option, and the tolerance within which the equations must hold."""
    control = counts.chosen[control_arm(counts, "exact")]
    n_items = len(counts.items)
    n_options = n_items + outside_has_boost(counts)
    arms = ~counts.offered.all(axis=1) & (counts.customers > 0)
    offered, chosen = counts.options()[arms, :n_options], counts.chosen[arms, :n_options]
    if len(unsold := np.flatnonzero((offered & (chosen == 0)).any(axis=0) | (control[:n_options] == 0))):
        names = name_some((*counts.items, "the outside option")[option] for option in unsold)
        raise InputError(
            f"some arm has no sales of {names}, so the shares are not exact. Use {argument('method', 'likelihood')}."
        )
    leaves = [
        _Subtree(
            frozenset([o]),
            frozenset(),
            control[o],
            chosen[:, o] / control[o],
            offered[:, o].astype(float),
            False,
        )
        for o in range(n_options)
    ]
    # Whole counts may have been rounded by a half, and the error grows from level to level.
    rounded = (counts.chosen == np.rint(counts.chosen)).all()
    return leaves, _TOLERANCE + rounded * min(10 / counts.chosen[counts.chosen > 0].min(), 1e-4)


def _joins(node: _Subtree, others: list[_Subtree], tolerance: float) -> list[_Join]:
    """Test one node against each of the others, by least squares over all arms.

    A pair passes if its equations hold with both lambdas in [0, 1].
    """
    if not others:
        return []
    boosts = np.array([other.boost for other in others])
    both = (boosts > 0) & (node.boost > 0)
    log_f = both[:, :, None] * np.stack(
        np.broadcast_arrays(log_or_zero(node.fraction), -log_or_zero(np.array([o.fraction for o in others]))),
        axis=2,
    )
    log_f[np.abs(log_f) < 1e-12] = 0
    unknown = np.array([[node.may_nest, other.may_nest] for other in others])
    # The unknowns are lambda - 1.
    target = both * (log_or_zero(node.boost) - log_or_zero(boosts)) - log_f.sum(axis=2)
    system = log_f * unknown[:, None]
    shift = (np.linalg.pinv(system, 1e-9) @ target[:, :, None])[:, :, 0]
    residual = np.abs((system @ shift[:, :, None])[:, :, 0] - target).max(axis=1, initial=0)
    shift[np.abs(shift) < 100 * tolerance] = 0
    passed = (residual <= tolerance) & ((shift <= 0) & (shift > -1 - 100 * tolerance)).all(axis=1)
    spare = both.sum(axis=1) - (shift != 0).sum(axis=1)
    return [_Join((node, others[o]), tuple(1 + shift[o]), int(spare[o])) for o in np.flatnonzero(passed)]


def _joined(join: _Join, outside: int) -> _Subtree:
    first, second = join.nodes
    parts = list(zip(join.nodes, join.lambdas, strict=True))
    weight = first.weight + second.weight
    return _Subtree(
        options=first.options | second.options,
        nests=first.nests | second.nests | {node.options for node, lambda_ in parts if lambda_ < 1},
        weight=weight,
        boost=(first.weight * first.boost + second.weight * second.boost) / weight,
        fraction=np.sum([n.weight * (n.fraction > 0) * n.fraction ** max(s, 0) for n, s in parts], axis=0)
        / weight,
        may_nest=outside not in first.options | second.options,
    )


def _matching_trees(
    leaves: list[_Subtree], outside: int, tolerance: float, limit: int, jitter: Callable[[], float]
) -> Iterator[frozenset[Nest]]:
    """Yield the trees that explain the shares, by a depth-first search over at most `limit` forests.

    After the first tree it goes on for a while, to see whether there are others. `jitter` shuffles the order of
    joins.
    """
    joins = [join for index, leaf in enumerate(leaves) for join in _joins(leaf, leaves[:index], tolerance)]
    joins.sort(key=lambda join: jitter() - join.spare_equations)
    stack = [(leaves, joins, iter(joins))]
    seen: set[frozenset[tuple[Nest, frozenset[Nest]]]] = set()
    if len(leaves) == 1:
        yield frozenset()
    while stack and len(seen) < limit:
        forest, joins, untried = stack[-1]
        if (join := next(untried, None)) is None:
            stack.pop()
            continue
        node, rest = _joined(join, outside), [other for other in forest if other not in join.nodes]
        if (key := frozenset((n.options, n.nests) for n in [node, *rest])) in seen:
            continue
        seen.add(key)
        if not rest:
            limit = min(limit, len(seen) + _FORESTS_AFTER_A_TREE)
            yield node.nests
        kept = [
            other for other in joins if other.nodes[0] not in join.nodes and other.nodes[1] not in join.nodes
        ]
        joins = sorted(
            [*_joins(node, rest, tolerance), *kept], key=lambda join: jitter() - join.spare_equations
        )
        stack.append(([node, *rest], joins, iter(joins)))
