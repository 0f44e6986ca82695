"""Nested logit of any depth (Appendix C of the paper), in the share form of `nested`.

Each item on offer starts with its weight as its attraction. From the leaves up, each nest then multiplies its
items' attractions by `f ** (lambda - 1)`, where `f` is their sum over the nest's whole weight. Choice probabilities
are proportional to the attractions. A lambda is relative to the nest above, as in the paper.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from choicekit import limits
from choicekit.arrays import Bools, Floats, Ints, divide, relabel
from choicekit.errors import InputError, name_some
from choicekit.models import fields
from choicekit.models.base import Document, Model, Nests
from choicekit.models.nested import NestedLogit, choice_shares, nest_names
from choicekit.names import numbered, positions

Nest = frozenset[int]
Path = tuple[str, ...]


def path_name(path: Path) -> str:
    """`drinks/hot`, as the nests table writes it. A backslash goes before a slash or a backslash in a name."""
    return "/".join(name.replace("\\", "\\\\").replace("/", "\\/") for name in path)


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree of nests, as each item's path of nest names, outermost first. Ordinary nests have paths of one name."""

    paths: tuple[Path, ...]

    @classmethod
    def from_nests(cls, n_items: int, nests: Iterable[Nest]) -> Self:
        """Build a tree from sets of items that are disjoint or inside one another.

        An item that is in none gets a nest of its own.
        """
        outermost_first = sorted(set(nests), key=len, reverse=True)
        chains = [[n for n in outermost_first if i in n] or [frozenset([i])] for i in range(n_items)]
        children: dict[Nest | None, dict[Nest, None]] = {}
        for chain in chains:
            for parent, nest in zip([None, *chain], chain, strict=False):
                children.setdefault(parent, {})[nest] = None
        names = {
            nest: name
            for parent, siblings in children.items()
            for nest, name in zip(siblings, numbered("" if parent else "nest", len(siblings)), strict=True)
        }
        return cls(tuple(tuple(names[nest] for nest in chain) for chain in chains))

    @cached_property
    def members(self) -> dict[Path, Ints]:
        """The items under each nest, every nest before the one that holds it."""
        under: dict[Path, list[int]] = {}
        for item, path in enumerate(self.paths):
            for length in range(1, len(path) + 1):
                under.setdefault(path[:length], []).append(item)
        return {path: np.array(under[path]) for path in sorted(under, key=len, reverse=True)}

    @property
    def names(self) -> list[str]:
        return [path_name(path) for path in self.members]

    @property
    def has_lambda(self) -> Bools:
        """Which nests have a lambda: not one of a single item, nor one that is the whole of its parent."""
        sizes = {path: len(items) for path, items in self.members.items()}
        return np.array([1 < size != sizes.get(path[:-1]) for path, size in sizes.items()], dtype=bool)

    def nests(self) -> set[Nest]:
        """The nests of two or more items as sets, which is the structure without its names."""
        return {frozenset(items.tolist()) for items in self.members.values() if len(items) > 1}

    def lowest(self) -> Ints:
        """(items,): the number of each item's innermost nest."""
        return relabel(np.array([repr(path) for path in self.paths]))


def depth_of(nests: Iterable[Nest]) -> int:
    """Steps from the root to the farthest item: 1 for plain logit, 2 for ordinary nests."""
    return 1 + max(Counter(item for nest in nests for item in nest).values(), default=0)


def scale_nests(attraction: Floats, weights: Floats, members: Iterable[Ints], lambdas: Floats) -> None:
    """Turn the weights on offer, (assortments, items), into attractions in place, as the module describes.

    `members` lists the items of each nest, every nest before its parent, in the order of `lambdas`.
    """
    for items, lambda_ in zip(members, lambdas.tolist(), strict=True):
        if whole := weights[items].sum():
            inside = attraction[:, items]
            fraction = inside.sum(axis=1, keepdims=True)
            attraction[:, items] = divide(inside, fraction) * whole * (fraction / whole) ** lambda_


@dataclass(frozen=True, eq=False, kw_only=True)
class NestedTree(Model):
    tree: Tree
    weights: Floats  # (items,): under the full assortment, against the outside option's 1
    lambdas: Floats  # in the order of `tree.members`

    estimated = ("weights", "lambdas")

    @property
    def kind(self) -> str:
        return "nested-tree"

    def probabilities(self, offered: Bools) -> Floats:
        scale = max(self.weights.max(), 1.0)
        attraction = np.where(offered, self.weights / scale, 0.0)
        scale_nests(attraction, self.weights / scale, self.tree.members.values(), self.lambdas)
        return choice_shares(attraction, self.outside / scale, offered)

    def nests(self) -> Nests:
        labels = self.tree.lowest()
        return Nests(labels, nest_names(labels), np.full(labels.max() + 1, np.nan))

    def names_of(self, estimate: str) -> Sequence[str]:
        if estimate != "lambdas":
            return self.items
        # Earlier releases did not escape a backslash in the keys of the standard errors, and their files must open.
        unescaped = ["/".join(name.replace("/", "\\/") for name in path) for path in self.tree.members]
        stated = self.fit.standard_errors.get("lambdas") if self.fit else None
        is_earlier = isinstance(stated, dict) and set(stated) == set(
            compress(unescaped, self.tree.has_lambda)
        )
        return unescaped if is_earlier else self.tree.names

    def simplest(self) -> Model:
        """The same model as an ordinary nested logit, if it has one level of nests."""
        if any(len(path) != 1 for path in self.tree.paths):
            return self
        return NestedLogit(
            items=self.items,
            outside=self.outside,
            weights=self.weights,
            labels=self.tree.lowest(),
            nest_names=tuple(path[0] for path in self.tree.members),
            lambdas=self.lambdas,
            fit=self.fit,
        )

    def parameters(self) -> Document:
        entries: dict[Path, Document] = {(): {"weights": fields.named(self.items, self.weights)}}
        lambdas = dict(zip(self.tree.members, self.lambdas.tolist(), strict=True))
        for path in sorted(lambdas):
            own = [self.items[item] for item in self.tree.members[path] if self.tree.paths[item] == path]
            entries[path] = {"items": own, "lambda": lambdas[path]}
            entries[path[:-1]].setdefault("nests", {})[path[-1]] = entries[path]
        return entries[()]

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        paths: dict[int, Path] = {}
        lambdas: dict[Path, float] = {}
        for path, nest in _entries(document, ()):
            name = f"nest {path_name(path)!r}"
            lambdas[path] = fields.number(nest.get("lambda"), f"lambda of {name}", 0, 1)
            for item in positions(fields.names(nest, "items"), items, source=name, owner="the model"):
                if paths.setdefault(item, path) != path:
                    raise InputError(f"{items[item]!r} is listed in two nests; list it in the innermost only")
        if missing := [repr(name) for item, name in enumerate(items) if item not in paths]:
            raise InputError(f"no nest holds {name_some(missing)}")
        tree = Tree(tuple(paths[item] for item in range(len(items))))
        if empty := set(lambdas) - set(tree.members):
            raise InputError(f"nest {path_name(min(empty))!r} is empty")
        weights = fields.by_name(document, "weights", items, low=0)
        in_order = np.array([lambdas[path] for path in tree.members])
        return cls(items=items, outside=outside, tree=tree, weights=weights, lambdas=in_order)


def _entries(parent: Document, path: Path) -> Iterator[tuple[Path, Document]]:
    limits.TREE_DEPTH.check(len(path), "the tree")
    for name in fields.typed(parent, "nests", dict):
        nest = fields.typed(parent["nests"], name, dict)
        yield (*path, name), nest
        if "nests" in nest:
            yield from _entries(nest, (*path, name))


def _draw_nests(items: Sequence[int], depth: int, rng: np.random.Generator) -> list[Nest]:
    """Random nests: cut `items` into 2 to 4 children, and each of those again. The first child reaches `depth`."""
    if depth < 2 or len(items) < 3:
        return []
    places = np.arange(min(depth, len(items) - 1), len(items))
    cuts = np.sort(rng.choice(places, min(int(rng.integers(1, 4)), len(places)), replace=False))
    children = [part.tolist() for part in np.split(np.array(items), cuts) if len(part) > 1]
    return [nest for child in children for nest in [frozenset(child), *_draw_nests(child, depth - 1, rng)]]


def draw_tree(items: tuple[str, ...], outside: bool, rng: np.random.Generator, depth: int = 3) -> NestedTree:
    """A random tree of exactly this depth, with weights and lambdas drawn as in `nested.draw_nested`."""
    if len(items) <= depth:
        raise InputError(f"a tree of depth {depth} needs at least {depth + 1} items, not {len(items)}")
    tree = Tree.from_nests(len(items), _draw_nests(rng.permutation(len(items)).tolist(), depth, rng))
    lambdas = np.where(tree.has_lambda, rng.uniform(0.3, 0.6, len(tree.members)), 1.0)
    weights = rng.uniform(1, 10, len(items))
    for members, lambda_ in zip(tree.members.values(), lambdas, strict=True):
        weights[members] *= weights[members].sum() ** (lambda_ - 1)
    weights = weights if outside else weights / weights.sum()
    return NestedTree(items=items, outside=outside, tree=tree, weights=weights, lambdas=lambdas)
