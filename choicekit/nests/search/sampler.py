"""The Python side of one chain: it owns the arrays, and calls the compiled sweeps."""

import numpy as np

from choicekit.arrays import Floats, Ints, groups
from choicekit.nests.search.state import END, ChainState, SearchProblem, new_proposals
from choicekit.nests.search.sweep import advance

_FIRST_CHOICES_PER_ITEM = 250  # so few that nests barely show


class Sampler:
    """One Markov chain over partitions, which starts from `labels`, (items,)."""

    def __init__(self, problem: SearchProblem, labels: Ints, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.chain, self.proposals = _start(problem, labels), new_proposals(*problem.offered.shape)
        # The part of the data at which annealing begins.
        self.first_power = min(_FIRST_CHOICES_PER_ITEM * len(labels) / float(problem.sales.sum()), 0.5)

    def sweep(
        self, times: int, power: float = 1.0, temperature: float = 1.0, moving: bool = True
    ) -> tuple[Ints, Floats]:
        """Run so many sweeps. Returns the partition before each, (times, items), and its score, (times,)."""
        heads, scores = np.zeros((times, len(self.chain.head)), dtype=np.int64), np.zeros(times)
        seed = int(self.rng.integers(2**32))
        advance(
            self.problem, self.chain, self.proposals, seed, float(power), temperature, moving, heads, scores
        )
        return heads, scores

    def refit(self, sweeps: int = 40) -> float:
        """Fit the rates, weights and lambdas with the partition held fixed, and return its score."""
        return float(self.sweep(sweeps, temperature=0.0, moving=False)[1][-1])


def _start(problem: SearchProblem, labels: Ints) -> ChainState:
    """A state with these nests, and with rough weights and rates. The first sweep fits them."""
    head, following = np.zeros(len(labels), dtype=np.int64), np.full(len(labels), END)
    for members in groups(labels):
        head[members], following[members[:-1]] = members[0], members[1:]
    weights = problem.sales / (problem.offered @ problem.customers)
    if problem.outside_choices:
        weights *= problem.outside @ problem.customers / problem.outside_choices
    rate = problem.customers / (weights @ problem.offered + problem.outside)
    return ChainState(head, following, weights, np.full(len(labels), 0.5), np.zeros(len(labels)), rate)
