"""A Markov chain over partitions whose nests have separate scores. A nest is an integer, with a bit for each unit."""

from collections.abc import Callable
from functools import cache

import numpy as np

from choicekit.arrays import Floats, Ints, groups, relabel
from choicekit.nests.constraints import Constraints
from choicekit.nests.prior import count_prior, log_factorials

_SPLITS_PER_SWEEP = 2
_ALL_ANCHORS, _ANCHORS = 20, 8  # with more units than the first, a move tries the nests of so many


def _log_sum(logs: Floats) -> Floats:
    top = np.maximum(logs.max(axis=-1), -1e300)
    with np.errstate(divide="ignore"):
        total: Floats = top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))
    return total


class Chain:
    """`score` gives a vector for some items: a log-likelihood for each value of what all nests share."""

    def __init__(
        self, score: Callable[[Ints], Floats], constraints: Constraints, rng: np.random.Generator
    ) -> None:
        self._unit, self._rng = relabel(constraints.unit), rng
        self._units = groups(self._unit)
        factorials = log_factorials(len(self._units))
        self._count_prior = count_prior(factorials)
        apart = [1 << first | 1 << second for first, second in self._unit[constraints.cannot_link].tolist()]
        nothing = np.zeros_like(score(self._units[0]))

        @cache
        def of_nest(nest: int) -> Floats:
            if not nest or any(nest & pair == pair for pair in apart):
                return nothing - (np.inf if nest else 0)
            members = np.concatenate([self._units[unit] for unit in self._members(nest)])
            return score(members) + float(factorials[nest.bit_count()])

        self._score = of_nest
        self._nests = [1 << unit for unit in range(len(self._units))]
        self._alone, self._affinities = self._total(self._nests), dict[int, Floats]()

    def start_at(self, labels: Ints) -> None:
        """A nest that the constraints forbid starts as its units."""
        nests = [sum(1 << unit for unit in {*self._unit[members].tolist()}) for members in groups(labels)]
        allowed = [nest for nest in nests if np.isfinite(self._score(nest)).any()]
        self._nests = allowed + [1 << unit for unit in self._members(sum(nests) - sum(allowed))]

    @property
    def labels(self) -> Ints:
        by_unit = np.zeros(len(self._units), dtype=np.int64)
        for label, nest in enumerate(self._nests):
            by_unit[self._members(nest)] = label
        return relabel(by_unit[self._unit])

    @property
    def log_posterior(self) -> float:
        return self._log_posterior(self._nests)

    def gather(self) -> None:
        """A sweep under a prior that is easier on new nests. Under the true one, leaving none takes very many."""
        easy = np.arange(len(self._count_prior)) * np.log(len(self._units) ** 0.5)
        for unit in self._rng.permutation(len(self._units)).tolist():
            self._move(unit, easy)

    def sweep(self) -> None:
        for unit in self._rng.permutation(len(self._units)).tolist():
            self._move(unit, self._count_prior)
        for _ in range(_SPLITS_PER_SWEEP * (len(self._units) > 2)):
            self._split_or_merge()
        self._gather_or_dissolve()

    def _members(self, nest: int) -> list[int]:
        return [unit for unit in range(nest.bit_length()) if nest >> unit & 1]

    def _total(self, nests: list[int]) -> Floats:
        return sum(map(self._score, nests), self._score(0))

    def _log_posterior(self, nests: list[int]) -> float:
        return float(_log_sum(self._total(nests)) + self._count_prior[len(nests)])

    def _placements(self, bit: int, nests: list[int], beside: Floats) -> Floats:
        """The log-likelihood with a unit added to each of some nests in turn."""
        without = np.array([self._score(nest) for nest in nests])
        return _log_sum(beside + without.sum(axis=0) - without + [self._score(nest | bit) for nest in nests])

    def _anchors(self, unit: int) -> int:
        """Some units whose nests it may move between: the likelier, the better the two would do as a pair."""
        units = range(len(self._units))
        if len(units) <= _ALL_ANCHORS:
            return -1
        if unit not in self._affinities:
            gains = (
                np.array([self._score(1 << unit | 1 << own) - self._score(1 << own) for own in units])
                + self._alone
            )
            self._affinities[unit] = np.clip(
                _log_sum(gains - self._score(1 << unit)) - _log_sum(self._alone), -2, 4
            )
        keys = self._affinities[unit] + self._rng.gumbel(size=len(units))
        return sum(1 << own for own in np.argsort(-keys)[:_ANCHORS].tolist())

    def _move(self, unit: int, by_count: Floats) -> None:
        """A Gibbs step: one unit goes to the nest of one of its anchors, or stands alone."""
        bit, anchors = 1 << unit, self._anchors(unit)
        if (mates := next(nest for nest in self._nests if nest & bit) - bit) and not mates & anchors:
            return
        nests = [*filter(None, (nest & ~bit for nest in self._nests))]
        others, near = (
            [nest for nest in nests if not nest & anchors],
            [*(nest for nest in nests if nest & anchors), 0],
        )
        counts = len(nests) + (np.arange(len(near)) == len(near) - 1)
        logs = self._placements(bit, near, self._total(others)) + by_count[counts]
        near[(logs + self._rng.gumbel(size=len(logs))).argmax()] |= bit
        self._nests = [*others, *filter(None, near)]

    def _gather_or_dissolve(self) -> None:
        """All the lone units become a nest, or the reverse. No nests and one of everything can be much alike."""
        lone, nests = (
            [nest for nest in self._nests if (nest.bit_count() > 1) == own] for own in (False, True)
        )
        if len(lone) > 1:
            proposed, odds = [*nests, sum(lone)], -np.log(len(nests) + 1)
        elif not lone:
            odds, gone = np.log(len(nests)), nests.pop(self._rng.integers(len(nests)))
            proposed = [*nests, *(1 << unit for unit in self._members(gone))]
        else:
            return
        if self._log_posterior(proposed) - self.log_posterior + odds > np.log(self._rng.random()):
            self._nests = proposed

    def _split_or_merge(self) -> None:
        """Two units seed two nests, which the others join one at a time (Dahl and Newcomb, 2022)."""
        parts = [1 << unit for unit in self._rng.choice(len(self._units), 2, replace=False).tolist()]
        first, second = (next(nest for nest in self._nests if nest & bit) for bit in parts)
        others, whole = [nest for nest in self._nests if nest not in (first, second)], first | second
        threshold = np.log(self._rng.random())
        if first != second and self._log_posterior([*others, whole]) - self.log_posterior < threshold:
            return
        beside, proposal = self._total(others), 0.0
        for unit in self._rng.permutation(self._members(whole - sum(parts))).tolist():
            logs = self._placements(1 << unit, parts, beside)
            side = int((logs + self._rng.gumbel(size=2)).argmax()) if first == second else second >> unit & 1
            proposal += logs[side] - _log_sum(logs)
            parts[side] |= 1 << unit
        nests, odds = ([*others, *parts], -proposal) if first == second else ([*others, whole], proposal)
        if self._log_posterior(nests) - self.log_posterior + odds > threshold:
            self._nests = nests
