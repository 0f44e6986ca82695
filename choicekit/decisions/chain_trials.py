"""One simulated run of an experiment that gives arms to a chain's stores and days, analysed and scored."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from choicekit.arrays import Ints
from choicekit.counts import Counts
from choicekit.decisions.ladder import Ladder, Size
from choicekit.decisions.trials import NOTHING_SOLD, Trials, prediction_error
from choicekit.designs.schedule import WEEK, make_schedule
from choicekit.errors import InputError, argument
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.models.base import Model
from choicekit.models.nested import NestedLogit
from choicekit.models.stratified import Stratified
from choicekit.models.within.arrange import panel_of
from choicekit.models.within.fit import WithinFit, fit_within
from choicekit.models.within.standardise import standardised
from choicekit.simulation.chains import ChainSettings, simulate_chain

DEFAULT_SHOCK = 0.2
_WEEKS = 1, 2, 3, 4, 6, 8, 12, 16, 26, 39, 52, 78, 104
_STORES = 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000
_MOST_CELLS = 2_000_000  # store-days times items; the search for nests looks at no more
_EFFORT = 0.05  # it shortens only the sampling, which the confidence needs more than the nests do
_MOST_VISITORS, _MOST_SHOCK = 10**7, 3


@dataclass(frozen=True)
class PlannedChain:
    """It has either its stores or its days, and the plan finds the other."""

    stores: int | None
    days: int | None
    daily_customers: float  # the visitors of one store
    min_run: int = 1
    shock: float = DEFAULT_SHOCK  # the sd of each store-day's own log weights
    sales_alone: bool = False  # the log will not have the visitors

    def __post_init__(self) -> None:
        if not 1 <= self.daily_customers <= _MOST_VISITORS:
            raise InputError(
                f"{argument('daily_customers')} is the visitors of one store on a day, from 1 to "
                f"{_MOST_VISITORS:,}; not {self.daily_customers:g}."
            )
        if not 0 <= self.shock <= _MOST_SHOCK:
            raise InputError(f"{argument('shock')} must be from 0 to {_MOST_SHOCK}, not {self.shock:g}.")
        if 2 * self.min_run > (days := self.days or WEEK * _WEEKS[-1]):
            raise InputError(
                f"a store must show at least two arms, and runs of {argument('min_run', self.min_run)} leave no "
                f"room for that in {days:,} days. "
                + ("Add days, or shorten" if self.days else "Shorten")
                + " the run."
            )

    def size(self, stores: int, days: int) -> Size:
        return Size(math.ceil(stores * days * self.daily_customers), stores, days)


@dataclass(frozen=True, eq=False)
class ChainTrials(Trials):
    chain: PlannedChain
    _schedules: dict[Size, Ints] = field(default_factory=dict, init=False)

    def ladder(self) -> Ladder:
        chain = self.chain
        days = [chain.days] if chain.days else [WEEK * n for n in _WEEKS if WEEK * n >= 2 * chain.min_run]
        sizes = [chain.size(n, own) for n in ([chain.stores] if chain.stores else _STORES) for own in days]
        if not (
            fitting := [size for size in sizes if size.store_days * len(self.design.items) <= _MOST_CELLS]
        ):
            raise InputError(
                f"even the smallest such experiment has over {_MOST_CELLS:,} store-days times items, which is too "
                f"many to simulate. Plan for fewer {argument('stores' if chain.stores else 'days')}."
            )
        return Ladder(fitting)

    def enlarged(self, size: Size, times: int) -> Size:
        if self.chain.stores:
            return self.chain.size(size.stores, times * size.days)
        return self.chain.size(times * size.stores, size.days)

    def _find_nests(self, truth: NestedLogit, size: Size, rng: np.random.Generator) -> tuple[float, float]:
        counts, whole_chain = self._simulate(truth, size, rng)
        if not counts.chosen[:, :-1].any():
            return NOTHING_SOLD
        fitted = self._analyse(counts, truth.outside)
        true = knowable_partition(truth.labels, counts.outside)
        return rand_index(fitted.shared.labels, true), prediction_error(fitted.model, whole_chain, rng)

    def _find_diversions(self, truth: Model, size: Size, rng: np.random.Generator) -> tuple[float, float]:
        counts, whole_chain = self._simulate(truth, size, rng)
        if not counts.chosen[:, :-1].any():
            return NOTHING_SOLD
        fitted = self._analyse(counts, truth.outside)
        return self._score_diversions(standardised(fitted, fitted.model), whole_chain, rng)

    def _simulate(self, truth: Model, size: Size, rng: np.random.Generator) -> tuple[Counts, Stratified]:
        """The log, and the truth for the chain as a whole."""
        # The runs of a size share a schedule, which can take longer to make than a run does.
        if size not in self._schedules:
            own_rng = np.random.default_rng([self.seed, 4])
            self._schedules[size] = make_schedule(
                self.design.shares, size.stores, size.days, self.chain.min_run, own_rng
            )
        settings = replace(
            ChainSettings.of_size(size.stores, size.days),
            daily_customers=self.chain.daily_customers,
            shock=self.chain.shock,
        )
        made = simulate_chain(truth, settings, rng, (self.design, self._schedules[size]))
        return _sales_alone(made.counts) if self.chain.sales_alone else made.counts, made.truth

    def _analyse(self, counts: Counts, outside: bool) -> WithinFit:
        from choicekit.nests.likelihood import search_nests  # numba is slow to load

        panel = panel_of(counts, has_design=True, no_outside=not outside)
        found = search_nests(counts, panel=panel, seed=self.seed, effort=_EFFORT)
        assert panel is not None
        assert found.within is not None
        return fit_within(panel, found.labels) if found.among_buyers else found.within


def _sales_alone(counts: Counts) -> Counts:
    periods = counts.periods
    assert periods is not None
    is_item = np.arange(len(counts.items) + 1) < len(counts.items)
    periods = replace(periods, chosen=periods.chosen * is_item, visitors=None)
    return replace(counts, chosen=counts.chosen * is_item, periods=periods)
