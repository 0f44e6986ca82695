"""Which arm each store shows on each day, for a chain that can show one assortment in a store at a time.

The days are cut into runs, which all stores share. First each run gets its quota of stores for each arm. Then the
stores of a run are matched to those places, so that each gets the arms that it has seen least.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from choicekit.arrays import Floats, Ints

WEEK = 7

# What an uneven spread costs, where a store's surplus day of an arm costs 1.
_WEEKDAY_COST, _PAIR_COST, _TIE_BREAK = 0.2, 0.02, 1e-3
# The stores matched at once. They cannot see each other's new pairs of arms, so pairs need small batches.
_BATCH, _PAIR_BATCH = 40, 4
_MOST_SWEEPS, _MOST_MATCHINGS, _MOST_PAIRED_ARMS = 6, 20_000, 200


def make_schedule(shares: Floats, n_stores: int, n_days: int, min_run: int, rng: np.random.Generator) -> Ints:
    """(stores, days): an index into `shares`, the part of the store-days that each arm should get.

    A store keeps an arm for at least `min_run` days, which is at most `n_days`. On every date, an arm's stores are
    within one of its share. The balance over stores, weekdays and pairs of arms is that of a local search.
    """
    shares = shares / shares.sum()
    n_runs = n_days // min_run
    run_of_day = np.arange(n_days) * n_runs // n_days
    weekdays = np.zeros((n_runs, WEEK))
    np.add.at(weekdays, (run_of_day, np.arange(n_days) % WEEK), 1)
    # Runs on the same weekdays are filled one after another. Taking the arms in turn then balances each weekday as
    # well as the whole, and no cycle of arms can fall in step with the week.
    order = np.lexsort((rng.random(n_runs), *weekdays.T, -weekdays.sum(axis=1)))
    arms = _places(shares, n_stores, weekdays[order], rng)
    _share_out(arms, shares, weekdays[order], rng)
    schedule: Ints = arms[:, np.argsort(order)[run_of_day]]
    return schedule


def days_by_arm(arms: Ints, groups: Ints, n_arms: int) -> Ints:
    """(groups, arms): the store-days of a schedule. `groups` broadcasts to its shape, as stores or weekdays do."""
    cells = np.bincount((groups * n_arms + arms).ravel(), minlength=(groups.max() + 1) * n_arms)
    return cells.reshape(-1, n_arms)


def _places(shares: Floats, n_stores: int, weekdays: Floats, rng: np.random.Generator) -> Ints:
    """(stores, runs): the arms of each run, in no useful order. Spare stores go to the arms that are most behind."""
    due = (n_stores * shares).round(9)
    owed = np.zeros((len(shares), WEEK))
    places = np.empty((n_stores, len(weekdays)), dtype=np.int64)
    for run, days in enumerate(weekdays):
        quota = np.floor(due).astype(np.int64)
        owed += np.outer(due - quota, days)
        claim = owed @ (1 + _WEEKDAY_COST * days / days.max()) + _TIE_BREAK * rng.random(len(shares))
        rounded_up = np.argsort(np.where(due > quota, -claim, np.inf))[: n_stores - quota.sum()]
        quota[rounded_up] += 1
        owed[rounded_up] -= days
        places[:, run] = rng.permutation(np.repeat(np.arange(len(shares)), quota))
    return places


def _share_out(arms: Ints, shares: Floats, weekdays: Floats, rng: np.random.Generator) -> None:
    """Reorder each run's column of `arms` among the stores: first given the runs before it, then given all others."""
    n_stores, n_runs = arms.shape
    some_unseen = n_runs * shares[shares > 0].min() < 1 - 1e-9
    tally = _Tally(n_stores, shares, pairs=some_unseen and n_runs > 1 and len(shares) <= _MOST_PAIRED_ARMS)
    matchings = 0
    for sweep in range(_MOST_SWEEPS * (1 + tally.pairs)):
        n_batches = -(-n_stores // (max(_PAIR_BATCH, n_runs // 2) if tally.pairs and sweep % 3 else _BATCH))
        matchings += n_runs * n_batches
        if sweep and matchings > _MOST_MATCHINGS:
            break
        for column, days in zip(arms.T, weekdays, strict=True):
            by_arm = np.lexsort((rng.random(n_stores), column))
            for batch in range(n_batches):
                stores = by_arm[batch::n_batches]  # so every batch has a mix of arms to trade
                places = column[stores]
                if sweep:
                    tally.add(stores, places, -days)
                costs = tally.costs(stores, days) + _TIE_BREAK * rng.random((len(stores), len(shares)))
                column[stores] = places[linear_sum_assignment(costs[:, places])[1]]
                tally.add(stores, column[stores], days)


class _Tally:
    """The days that each store has given to each arm, and with `pairs` the stores in which two arms meet."""

    def __init__(self, n_stores: int, shares: Floats, pairs: bool) -> None:
        self.shares, self.pairs = shares, bool(pairs)
        self.days = np.zeros((n_stores, len(shares), WEEK))
        self.meetings = np.zeros((len(shares), len(shares)) if pairs else 0)

    def add(self, stores: Ints, arms: Ints, days: Floats) -> None:
        before = self._meetings(stores) if self.pairs else 0
        self.days[stores, arms] += days
        if self.pairs:
            self.meetings += self._meetings(stores) - before

    def costs(self, stores: Ints, days: Floats) -> Floats:
        """(stores, arms): the rise in the squared imbalance, but for terms that are the same for any matching."""
        own = self.days[stores]
        costs: Floats = own @ (1 + _WEEKDAY_COST * days / days.max()) / days.sum()
        if self.pairs:
            seen = own.any(axis=2)
            weights = np.outer(self.shares, self.shares) * (1 - np.eye(len(self.shares)))
            surplus = self.meetings - weights * self.meetings.sum() / weights.sum()
            # Bounded, so that pairs never outweigh a store's own balance.
            costs += _PAIR_COST * np.tanh((seen @ surplus) / _PAIR_BATCH) * ~seen
        return costs

    def _meetings(self, stores: Ints) -> Floats:
        seen = self.days[stores].any(axis=2).astype(float)
        meetings: Floats = seen.T @ seen - np.diag(seen.sum(axis=0))
        return meetings
