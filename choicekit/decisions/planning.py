"""Plan how many customers an experiment needs, by simulating it at a range of sizes."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from choicekit.arrays import Floats
from choicekit.decisions.cost import Cost, expected_cost
from choicekit.decisions.scenario import Scenario
from choicekit.decisions.substitutes import misplaced
from choicekit.designs.base import Design, with_control
from choicekit.designs.code import code_length
from choicekit.designs.predictive import GROWTH, predictive_arms
from choicekit.errors import InputError, argument, silenced
from choicekit.evaluation.metrics import held_out, knowable_partition, rand_index
from choicekit.limits import all_cores
from choicekit.models.base import Model
from choicekit.models.ensemble import Ensemble
from choicekit.models.nested import NestedLogit
from choicekit.models.second_choice.posterior import posterior_draws
from choicekit.models.share_likelihood import posterior_data
from choicekit.names import numbered
from choicekit.nests.finite_sample import customers_per_arm
from choicekit.simulation import simulate_counts

RELIABILITY = 0.9  # how often the advised size must reach the target
_RISK = 0.05  # of passing a size that is only just not that reliable
FEWEST_SURE_RUNS = math.ceil(math.log(_RISK, RELIABILITY))
_SIZES = [digits * 10**power for power in range(1, 9) for digits in (10, 15, 20, 30, 50, 70)]
_STRIDE = 3
_BATCH = 8
_EFFORT = 0.2
_STUCK = 10.0  # a quick search that scores this far below the truth is repeated at the effort users get
_ASSORTMENTS_SCORED = 200
_QUICK_DRAWS, _QUICK_EFFORT = 32, 0.35
_PLENTY = 10_000  # customers for each arm and item, beyond which only more arms sharpen diversions
DEFAULT_TARGETS = {"nests": 0.95, "diversions": 0.9}


@dataclass(frozen=True, eq=False)
class SimulatedSize:
    """The simulated runs at one size of experiment."""

    customers: int
    right: Floats  # (runs,): the share placed right, of the pairs or of a removed item's customers
    rmse: Floats

    def reached(self, target: float) -> Floats:
        return (self.right >= target - 1e-12).astype(float)


@dataclass(frozen=True, eq=False)
class Improvements:
    """Two ways to improve on one size of experiment, simulated on the same truths: more arms, or more customers."""

    arms: int
    more_arms: SimulatedSize  # as many customers in that many arms
    more_customers: SimulatedSize  # in the same arms


@dataclass(frozen=True, eq=False)
class ExperimentPlan:
    aim: str
    target: float
    sizes: list[SimulatedSize]  # those tried, from the smallest
    advice: SimulatedSize | None  # None if no size reaches the target
    cost: Cost  # per customer
    bound: float  # the customers that the paper's theorem asks for, in the median truth
    without_data: float  # the mean share of pairs placed right by leaving every item alone
    daily_customers: float | None
    improvements: Improvements | None  # for the aim of diversions, if the design has room for more arms

    def days(self, customers: int) -> int | None:
        return None if self.daily_customers is None else math.ceil(customers / self.daily_customers)


@dataclass(frozen=True)
class PlanSettings:
    target: float
    runs: int
    seed: int
    daily_customers: float | None = None
    aim: str = "nests"  # or "diversions"

    def __post_init__(self) -> None:
        if not 0 < self.target <= 1:
            raise InputError(
                f"{argument('target')} is the share to place right, above 0 and up to 1, such as 0.95; "
                f"not {self.target:g}."
            )
        if self.daily_customers is not None and not 1e-3 <= self.daily_customers < math.inf:
            raise InputError(f"{argument('daily_customers')} must be above 0, not {self.daily_customers:g}.")


def misses_allowed(runs: int) -> int:
    """How many of the runs may miss the target for a size to pass, by a one-sided binomial test.

    It is the largest k with `P(Binomial(runs, 0.1) <= k) <= 0.05`, or 0 if the runs are too few for any.
    """
    from scipy.special import bdtr

    return max(int((bdtr(np.arange(runs), runs, 1 - RELIABILITY) <= _RISK).sum()) - 1, 0)


def make_plan(
    scenario: Scenario,
    design: Design,
    revenues: Floats | None,
    settings: PlanSettings,
    progress: Callable[[float], None] = lambda done: None,
) -> ExperimentPlan:
    """Find the smallest size at which the experiment reaches the target 9 times in 10, and what it would cost.

    Each run draws a truth from the scenario, simulates the design, and scores what is found: the nests by the Rand
    index, or the diversions by one less `substitutes.misplaced`. The design and the `revenues` run over the
    scenario's items.
    """
    pool, for_nests = ThreadPoolExecutor(min(all_cores(), _BATCH)), settings.aim == "nests"
    simulator = _Simulator(scenario, design, settings, pool, progress)
    try:
        # The limit is set here too, as threads that each set and restore it would undo one another.
        with silenced(), threadpool_limits(1, "blas"):
            sizes, advice = _search_sizes(simulator, len(design.arms))
            improvements = None if for_nests else _improvements(simulator, (advice or sizes[-1]).customers)
    finally:
        pool.shutdown(cancel_futures=True)
    truths = [_truth(scenario, settings.seed, run) for run in range(min(settings.runs, 15))]
    alone = np.arange(len(design.items))
    return ExperimentPlan(
        settings.aim,
        settings.target,
        sorted(sizes, key=lambda size: size.customers),
        advice,
        expected_cost(
            scenario.truth if for_nests else scenario.lifelike_truth, design, revenues, settings.seed
        ),
        float(np.median([customers_per_arm(truth, design.offered) for truth in truths])) * len(design.arms),
        float(np.mean([rand_index(alone, knowable_partition(t.labels, t.outside)) for t in truths])),
        settings.daily_customers,
        improvements,
    )


def _truth(scenario: Scenario, seed: int, run: int) -> NestedLogit:
    """The truth of one run. Every size meets the same truths, so that sizes are compared with less noise."""
    return scenario.truth(np.random.default_rng([seed, 0, run]))


def prediction_error(model: Model, truth: Model, rng: np.random.Generator) -> float:
    """Soft RMSE over a sample of assortments, as all of them would take longer than the search."""
    offered = rng.integers(0, 2, (_ASSORTMENTS_SCORED, len(truth.items)), dtype=bool)
    sample = with_control(truth.items, offered[offered.any(axis=1)])
    return held_out(model, sample.counts(truth.probabilities(sample.offered)))[0]


@dataclass
class _Simulator:
    scenario: Scenario
    design: Design
    settings: PlanSettings
    pool: ThreadPoolExecutor
    progress: Callable[[float], None]
    done: int = 0

    def run(self, customers: int, run: int) -> tuple[float, float]:
        """Simulate one experiment. Returns the share placed right, and the soft RMSE."""
        return (self._find_nests if self.settings.aim == "nests" else self._find_diversions)(customers, run)

    def _find_diversions(self, customers: int, run: int) -> tuple[float, float]:
        """One run for the aim of diversions, by a quick fit of the second-choice model."""
        seed = self.settings.seed
        truth = self.scenario.lifelike_truth(np.random.default_rng([seed, 0, run]))
        rng = np.random.default_rng([seed, 1, run, customers])
        counts = simulate_counts(truth, self.design, customers, rng)
        if not counts.chosen[:, :-1].any():
            return 0.0, math.nan
        draws = posterior_draws(
            counts.items,
            posterior_data(counts),
            (),
            seed,
            draws=_QUICK_DRAWS,
            threads=1,
            effort=_QUICK_EFFORT,
        )
        model = Ensemble(items=counts.items, outside=counts.outside, second_choice=tuple(draws))
        return 1 - misplaced(model, truth), prediction_error(model, truth, rng)

    def _find_nests(self, customers: int, run: int) -> tuple[float, float]:
        from choicekit.nests.likelihood import partition_score, search_nests  # numba is slow to load

        seed = self.settings.seed
        truth, rng = _truth(self.scenario, seed, run), np.random.default_rng([seed, 1, run, customers])
        counts = simulate_counts(truth, self.design, customers, rng)
        if not counts.chosen[:, :-1].any():
            return 0.0, math.nan
        found = search_nests(counts, seed=seed, threads=1, effort=_EFFORT)
        true = knowable_partition(truth.labels, truth.outside)
        missed = rand_index(found.labels, true) < self.settings.target
        if missed and partition_score(counts, true) > partition_score(counts, found.labels) + _STUCK:
            found = search_nests(counts, seed=seed, threads=1)
        return rand_index(found.labels, true), prediction_error(found.model, truth, rng)

    def simulate(self, customers: int, runs: int, to_the_end: bool = False) -> tuple[SimulatedSize, bool]:
        """Simulate one size, and say whether it passes. Unless `to_the_end`, the runs stop once it has failed."""
        results: list[tuple[float, float]] = []
        while True:
            batch = range(len(results), min(len(results) + _BATCH, runs))
            for result in self.pool.map(partial(self.run, customers), batch):
                results.append(result)
                self.done += 1
                # The work is about four full sizes, but is not known in advance.
                self.progress(min(1 - math.exp(-self.done / (1.5 * self.settings.runs)), 0.99))
            size = SimulatedSize(customers, *np.transpose(results))
            passed = len(results) - size.reached(self.settings.target).sum() <= misses_allowed(runs)
            if not (passed or to_the_end) or len(results) == runs:
                return size, bool(passed)


def _search_sizes(simulator: _Simulator, n_arms: int) -> tuple[list[SimulatedSize], SimulatedSize | None]:
    """The sizes tried, and the smallest that passed, if any did.

    The search goes up in long strides until a size passes, and then down one size at a time. A few runs one stride
    above show what more customers would bring.
    """
    fewest, runs = 10 * max(n_arms, len(simulator.scenario.items)), simulator.settings.runs
    first = next(place for place in range(0, len(_SIZES), _STRIDE) if _SIZES[place] >= fewest)
    sizes, advice = [], None
    for place in range(first, len(_SIZES), _STRIDE):
        size, passed = simulator.simulate(_SIZES[place], runs)
        sizes.append(size)
        if passed:
            advice = size
            break
        if (
            simulator.settings.aim == "diversions"
            and size.customers >= _PLENTY * simulator.design.offered.size
        ):
            break
    if advice is None:
        return sizes, None
    for customers in _SIZES[place + _STRIDE :][:1]:
        sizes.append(simulator.simulate(customers, min(runs, _BATCH))[0])
    for customers in reversed(_SIZES[max(place - _STRIDE + 1, 0) : place]):
        size, passed = simulator.simulate(customers, runs)
        sizes.append(size)
        if not passed:
            break
        advice = size
    return sizes, advice


def _improvements(simulator: _Simulator, customers: int) -> Improvements | None:
    """Compare more arms with more customers, if the design has room for more arms.

    The new arms hide no item that the design never hides, and no more items at once than it does.
    """
    design, settings = simulator.design, simulator.settings
    hidden, n_items = ~design.offered, len(design.items)
    room = GROWTH * 2 * code_length(n_items, 2) + 1 - len(design.arms)
    if room < len(design.arms) / 2 or not hidden.any():
        return None
    rng, most_hidden = np.random.default_rng([settings.seed, 3]), int(hidden.sum(axis=1).max())
    more = predictive_arms(
        design.offered, room, hidden.sum(axis=0) > 0, most_hidden, simulator.scenario.sales, (), rng
    )
    if not len(more):
        return None
    offered = np.vstack([design.offered, more])
    wider = replace(simulator, design=Design(design.items, numbered("arm", len(offered)), offered))
    runs = min(settings.runs, 2 * _BATCH)
    return Improvements(
        len(offered),
        wider.simulate(customers, runs, True)[0],
        simulator.simulate(GROWTH * customers, runs, True)[0],
    )
