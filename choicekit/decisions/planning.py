"""Plan how large an experiment must be, by simulating it at a range of sizes."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from choicekit.arrays import Floats
from choicekit.decisions.chain_trials import ChainTrials, PlannedChain
from choicekit.decisions.cost import Cost, expected_cost
from choicekit.decisions.ladder import BATCH, SimulatedSize, Simulator, Size, search_sizes
from choicekit.decisions.scenario import Scenario
from choicekit.decisions.trials import Trials
from choicekit.designs.base import Design
from choicekit.designs.code import code_length
from choicekit.designs.predictive import GROWTH, predictive_arms
from choicekit.errors import InputError, argument, silenced
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.limits import all_cores
from choicekit.names import numbered
from choicekit.nests.finite_sample import customers_per_arm

DEFAULT_TARGETS = {"nests": 0.95, "diversions": 0.9}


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
    chain: PlannedChain | None = None

    def days(self, size: Size) -> int | None:
        if self.chain is not None:
            return size.days
        return None if self.daily_customers is None else math.ceil(size.customers / self.daily_customers)


@dataclass(frozen=True)
class PlanSettings:
    target: float
    runs: int
    seed: int
    daily_customers: float | None = None
    aim: str = "nests"  # or "diversions"
    chain: PlannedChain | None = None  # if arms go to stores and days, and not to customers

    def __post_init__(self) -> None:
        if not 0 < self.target <= 1:
            raise InputError(
                f"{argument('target')} is the share to place right, above 0 and up to 1, such as 0.95; "
                f"not {self.target:g}."
            )
        if self.daily_customers is not None and not 1e-3 <= self.daily_customers < math.inf:
            raise InputError(f"{argument('daily_customers')} must be above 0, not {self.daily_customers:g}.")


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
    shared = scenario, design, settings.aim, settings.target, settings.seed
    trials = Trials(*shared) if settings.chain is None else ChainTrials(*shared, settings.chain)
    for_nests = settings.aim == "nests"
    # The search within stores is mostly Python, in which threads only hold each other up.
    pool = ThreadPoolExecutor(1 if settings.chain and for_nests else min(all_cores(), BATCH))
    simulator = Simulator(trials.run, settings.target, settings.runs, pool, progress)
    try:
        # The limit is set here too, as threads that each set and restore it would undo one another.
        with silenced(), threadpool_limits(1, "blas"):
            sizes, advice = search_sizes(simulator, trials.ladder())
            improvements = None if for_nests else _improvements(simulator, trials, (advice or sizes[-1]).size)
    finally:
        pool.shutdown(cancel_futures=True)
    truths = [trials.nested_truth(run) for run in range(min(settings.runs, 15))]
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
        settings.chain,
    )


def _improvements(simulator: Simulator, trials: Trials, size: Size) -> Improvements | None:
    """Compare more arms with more customers, if the design has room for more arms.

    The new arms hide no item that the design never hides, and no more items at once than it does.
    """
    design = trials.design
    hidden, n_items = ~design.offered, len(design.items)
    room = GROWTH * 2 * code_length(n_items, 2) + 1 - len(design.arms)
    if room < len(design.arms) / 2 or not hidden.any():
        return None
    rng, most_hidden = np.random.default_rng([trials.seed, 3]), int(hidden.sum(axis=1).max())
    more = predictive_arms(
        design.offered, room, hidden.sum(axis=0) > 0, most_hidden, trials.scenario.sales, (), rng
    )
    if not len(more):
        return None
    offered = np.vstack([design.offered, more])
    wider = replace(trials, design=Design(design.items, numbered("arm", len(offered)), offered))
    runs = min(simulator.runs, 2 * BATCH)
    return Improvements(
        len(offered),
        replace(simulator, run=wider.run).simulate(size, runs, True)[0],
        simulator.simulate(trials.enlarged(size, GROWTH), runs, True)[0],
    )
