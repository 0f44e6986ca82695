"""One simulated run of an experiment that splits customers over the arms, analysed and scored."""

import math
from dataclasses import dataclass

import numpy as np

from choicekit.counts import Counts
from choicekit.decisions.ladder import STRIDE, Ladder, Size
from choicekit.decisions.scenario import Scenario
from choicekit.decisions.substitutes import misplaced
from choicekit.designs.base import Design, with_control
from choicekit.evaluation.metrics import held_out, knowable_partition, rand_index
from choicekit.models.base import Model
from choicekit.models.ensemble import Ensemble
from choicekit.models.nested import NestedLogit
from choicekit.models.second_choice.posterior import posterior_draws
from choicekit.models.share_likelihood import posterior_data
from choicekit.simulation.experiments import simulate_counts

_EFFORT = 0.2
NOTHING_SOLD = 0.0, math.nan
_CUSTOMERS = [digits * 10**power for power in range(1, 9) for digits in (10, 15, 20, 30, 50, 70)][:-2]
_STUCK = 10.0  # a quick search that scores this far below the truth is repeated at the effort users get
_ASSORTMENTS_SCORED = 200
_QUICK_DRAWS, _QUICK_EFFORT = 32, 0.35
_PLENTY = 10_000  # customers for each arm and item, beyond which only more arms sharpen diversions


@dataclass(frozen=True, eq=False)
class Trials:
    """Every size meets the same truths, so that sizes are compared with less noise."""

    scenario: Scenario
    design: Design
    aim: str
    target: float
    seed: int

    def ladder(self) -> Ladder:
        fewest = 10 * max(self.design.offered.shape)
        first = next(place for place in range(0, len(_CUSTOMERS), STRIDE) if _CUSTOMERS[place] >= fewest)
        plenty = _PLENTY * self.design.offered.size if self.aim == "diversions" else math.inf
        return Ladder([Size(customers) for customers in _CUSTOMERS], first, plenty)

    def enlarged(self, size: Size, times: int) -> Size:
        return Size(times * size.customers)

    def nested_truth(self, run: int) -> NestedLogit:
        return self.scenario.truth(np.random.default_rng([self.seed, 0, run]))

    def lifelike_truth(self, run: int) -> Model:
        return self.scenario.lifelike_truth(np.random.default_rng([self.seed, 0, run]))

    def run(self, size: Size, run: int) -> tuple[float, float]:
        """Simulate one experiment. Returns the share placed right, and the soft RMSE."""
        rng = np.random.default_rng([self.seed, 1, run, size.customers])
        if self.aim == "nests":
            return self._find_nests(self.nested_truth(run), size, rng)
        return self._find_diversions(self.lifelike_truth(run), size, rng)

    def _find_nests(self, truth: NestedLogit, size: Size, rng: np.random.Generator) -> tuple[float, float]:
        from choicekit.nests.likelihood import partition_score, search_nests  # numba is slow to load

        counts = simulate_counts(truth, self.design, size.customers, rng)
        if not counts.chosen[:, :-1].any():
            return NOTHING_SOLD
        found = search_nests(counts, seed=self.seed, threads=1, effort=_EFFORT)
        true = knowable_partition(truth.labels, truth.outside)
        missed = rand_index(found.labels, true) < self.target
        if missed and partition_score(counts, true) > partition_score(counts, found.labels) + _STUCK:
            found = search_nests(counts, seed=self.seed, threads=1)
        return rand_index(found.labels, true), prediction_error(found.model, truth, rng)

    def _find_diversions(self, truth: Model, size: Size, rng: np.random.Generator) -> tuple[float, float]:
        counts = simulate_counts(truth, self.design, size.customers, rng)
        return self._score_diversions(counts, truth, rng) if counts.chosen[:, :-1].any() else NOTHING_SOLD

    def _score_diversions(
        self, counts: Counts, truth: Model, rng: np.random.Generator
    ) -> tuple[float, float]:
        """By a quick fit of the second-choice model."""
        draws = posterior_draws(
            counts.items,
            posterior_data(counts),
            (),
            self.seed,
            draws=_QUICK_DRAWS,
            threads=1,
            effort=_QUICK_EFFORT,
        )
        model = Ensemble(items=counts.items, outside=counts.outside, second_choice=tuple(draws))
        return 1 - misplaced(model, truth), prediction_error(model, truth, rng)


def prediction_error(model: Model, truth: Model, rng: np.random.Generator) -> float:
    """Soft RMSE over a sample of assortments, as all of them would take longer than the search."""
    offered = rng.integers(0, 2, (_ASSORTMENTS_SCORED, len(truth.items)), dtype=bool)
    sample = with_control(truth.items, offered[offered.any(axis=1)])
    return held_out(model, sample.counts(truth.probabilities(sample.offered)))[0]
