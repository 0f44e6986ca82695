"""A Markov chain over partitions whose nests have scores of their own, which it remembers."""

import math
import random
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from choicekit.arrays import Floats, Ints
from choicekit.nests.search.state import SearchProblem

Nest = frozenset[int]  # of units, each named by its first item

_FEW_UNITS, _PARTNERS = 16, 6
_EMPTY: Nest = frozenset()


class Gibbs:
    """`score` takes the places of some items. `affinity` is (items, items): the log odds of trying a pair together."""

    def __init__(
        self,
        problem: SearchProblem,
        score: Callable[[Ints], float],
        affinity: Floats,
        heads: Ints,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._rng, self._random = problem, rng, random.Random(int(rng.integers(2**32)))
        self._units: list[int] = problem.unit_firsts.tolist()
        self._affinity = affinity[np.ix_(self._units, self._units)] - np.diag(
            np.full(len(self._units), np.inf)
        )
        self._prior: list[float] = problem.count_prior.tolist()
        places = {unit: np.flatnonzero(problem.unit == unit).tolist() for unit in self._units}
        apart = [frozenset(pair) for pair in problem.unit[problem.cannot_link].tolist()]

        @cache
        def value(nest: Nest) -> float:
            if any(pair <= nest for pair in apart):
                return -math.inf
            members = sorted(place for unit in nest for place in places[unit])
            return score(np.array(members)) + math.lgamma(len(nest) + 1) if len(members) > 1 else 0.0

        self._value, self._nest = value, dict[int, Nest]()
        self.move_to(heads)

    def move_to(self, labels: Ints) -> None:
        self._count = len(names := {*labels.tolist()})
        self._put(*(frozenset(self._problem.unit[labels == name].tolist()) for name in names))

    @property
    def heads(self) -> Ints:
        """(items,): the first item of each one's nest."""
        heads = np.zeros(len(self._problem.unit), dtype=np.int64)
        heads[self._units] = [min(self._nest[unit]) for unit in self._units]
        return heads[self._problem.unit]

    @property
    def score(self) -> float:
        return self._prior[self._count] + math.fsum(map(self._value, {*self._nest.values()}))

    def sweep(self, greedy: bool = False) -> None:
        """Each unit may move to the nest of one of some partners, and its nest may merge with one or split."""
        if len(self._units) < 2:
            return
        order = np.argsort(-self._affinity - self._rng.gumbel(size=self._affinity.shape), axis=1)[:, :-1]
        partners = self._problem.unit_firsts[order[:, : None if len(order) <= _FEW_UNITS else _PARTNERS]]
        for unit, own in zip(self._units, partners.tolist(), strict=True):
            self._move(unit, own, greedy)
            if greedy or self._random.random() < 0.3:
                self._merge_or_split(unit, own[0], greedy)
        if not greedy and self._count in (1, len(self._units)):
            self._all_or_nothing()

    def _all_or_nothing(self) -> None:
        """A Metropolis step between no nests and one nest of everything, which small steps seldom connect."""
        unit, heads, score = self._problem.unit, self.heads, self.score
        self.move_to(unit * (self._count == 1))
        if self.score - score < -self._random.expovariate(1):
            self.move_to(heads)

    def _put(self, *nests: Nest) -> None:
        for nest in nests:
            self._nest.update(dict.fromkeys(nest, nest))

    def _pick(self, gains: Iterable[float], greedy: bool) -> int:
        """In proportion to `exp(gain)`, by the Gumbel trick."""
        keys = [gain if greedy else gain - math.log(self._random.expovariate(1) + 1e-300) for gain in gains]
        return keys.index(max(keys))

    def _move(self, unit: int, partners: list[int], greedy: bool) -> None:
        """A Gibbs step. The partners do not depend on the state, so it is valid if they let the unit come back."""
        rest = self._nest[unit] - {unit}
        if rest and rest.isdisjoint(partners):
            return
        others = self._count - (not rest)
        targets = [_EMPTY, *dict.fromkeys(rest if other in rest else self._nest[other] for other in partners)]
        gains = (
            self._value(nest | {unit}) - self._value(nest) + self._prior[others + (not nest)]
            for nest in targets
        )
        target = targets[self._pick(gains, greedy)]
        self._put(rest, target | {unit})
        self._count = others + (not target)

    def _merge_or_split(self, one: int, other: int, greedy: bool) -> None:
        """A Metropolis step. A split sends each further unit to one side or the other by the toss of a coin."""
        first, second = self._nest[one], self._nest[other]
        whole = first | second
        if splits := first == second:
            first = frozenset(
                [one, *(u for u in sorted(whole - {one, other}) if self._random.random() < 0.5)]
            )
            second = whole - first
        merged = self._count - (not splits)
        gain = self._value(first) + self._value(second) - self._value(whole)
        gain += self._prior[merged + 1] - self._prior[merged] + (not greedy) * (len(whole) - 2) * math.log(2)
        if (gain if splits else -gain) > (0 if greedy else -self._random.expovariate(1)):
            self._put(*([first, second] if splits else [whole]))
            self._count += 1 if splits else -1
