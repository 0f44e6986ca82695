"""Schedules, checked by counting their rows."""

from collections import Counter
from datetime import date
from itertools import combinations, groupby, pairwise

import numpy as np
import polars as pl
import pytest

import choicekit
from choicekit.designs.schedule import make_schedule


def made(shares, stores, days, min_run=1, seed=0):
    return make_schedule(np.array(shares, dtype=float), stores, days, min_run, np.random.default_rng(seed))


def worst_gap(groups, shares):
    """How far any arm is from its share of any group of store-days."""
    return max(
        abs((group == arm).sum() - group.size * share / sum(shares))
        for group in groups
        for arm, share in enumerate(shares)
    )


def design_of(arms):
    return pl.DataFrame({"arm": [f"arm{arm}" for arm in range(arms)], "item": "tea"})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("shares", "stores", "days"),
    [([1] * 9, 20, 28), ([1] * 7, 20, 28), ([1] * 7, 1, 49), ([1] * 2, 5, 28), ([6, 1, 1, 0, 2], 13, 35)],
)
def test_arms_are_within_one_day_of_their_share(shares, stores, days, seed):
    arms = made(shares, stores, days, seed=seed)
    assert arms.shape == (stores, days)
    assert worst_gap([arms, *arms, *arms.T], shares) < 1
    assert worst_gap([arms[:, day::7] for day in range(7)], shares) <= 1


def test_seven_arms_do_not_fall_in_step_with_the_week():
    for store in made([1] * 7, 7, 49):
        assert all(sorted(store[day::7]) == list(range(7)) for day in range(7))


def test_a_large_chain_is_balanced_across_its_batches():
    arms = made([1] * 9, 300, 45)
    assert worst_gap(arms.T, [1] * 9) < 1
    assert worst_gap(arms, [1] * 9) <= 1


@pytest.mark.parametrize(("days", "min_run"), [(28, 7), (30, 7), (13, 7), (29, 3), (5, 5)])
def test_every_run_is_long_enough_the_last_too(days, min_run):
    arms = made([1] * 4, 10, days, min_run)
    assert min(len(list(run)) for store in arms for _, run in groupby(store)) >= min_run
    assert worst_gap(arms.T, [1] * 4) < 1


def test_no_arm_always_follows_the_same_other():
    followers = Counter(pair for store in made([1] * 5, 20, 30).tolist() for pair in pairwise(store))
    assert len(followers) >= 20
    assert max(followers.values()) < 0.4 * followers.total() / 5


@pytest.mark.parametrize(("n_arms", "stores", "weeks", "spread"), [(5, 20, 2, 0), (9, 120, 4, 3)])
def test_pairs_of_arms_meet_equally_often(n_arms, stores, weeks, spread):
    arms = made([1] * n_arms, stores, 7 * weeks, 7)
    assert {len(set(store)) for store in arms} == {weeks}
    met = Counter(pair for store in arms for pair in combinations(sorted(set(store)), 2))
    assert len(met) == n_arms * (n_arms - 1) / 2
    assert max(met.values()) - min(met.values()) <= spread


def test_the_table_has_each_store_and_day_and_follows_the_traffic(recwarn):
    design = design_of(3).with_columns(traffic=pl.Series([2, 1, 1]))
    stores = pl.DataFrame({"store": ["007", "b", "a", "d"]})
    result = choicekit.run(choicekit.schedule, design, stores, start=date(2024, 2, 20), days=28)
    table = result.value
    assert table.columns == ["store", "time", "arm"]
    assert table["store"].unique(maintain_order=True).to_list() == ["007", "b", "a", "d"]
    assert table.select("store", "time").n_unique() == len(table) == 112
    assert (table["time"].min(), table["time"].max()) == (date(2024, 2, 20), date(2024, 3, 18))
    assert Counter(table["arm"]) == {"arm0": 56, "arm1": 28, "arm2": 28}
    assert result.details["allocation"].row(0) == ("arm0", 56, 0.5, 0.5, "14", "2", "8")
    assert not recwarn.list
    assert table.equals(choicekit.schedule(design, list(stores["store"]), start="2024-02-20", days=28))
    assert not table.equals(choicekit.schedule(design, stores, start="2024-02-20", days=28, seed=1))


@pytest.mark.parametrize(
    ("stores", "days", "min_run", "warning"),
    [
        (8, 13, 7, "each store sees a single arm"),
        (1, 21, 7, "no store-day is left"),
        (1, 8, 1, "only some weekdays"),
    ],
)
def test_a_weak_schedule_is_called_weak(stores, days, min_run, warning):
    with pytest.warns(choicekit.ChoicekitWarning, match=warning):
        choicekit.schedule(design_of(4), stores, start="2025-03-03", days=days, min_run=min_run)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_run": 8}, "Shorten the run"),
        ({"start": "03/04/2025"}, "Write it as 2025-03-03"),
        ({"start": "9999-12-30"}, "after the year 9999"),
        ({"stores": ["a", "b", "a"]}, "'a' is listed twice"),
        ({"stores": "0"}, "from 1 up"),
        ({"stores": 10**12}, "over the limit"),
        ({"days": 0}, "from 1 up"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(choicekit.InputError, match=message):
        choicekit.schedule(design_of(2), **{"stores": 2, "start": "2025-03-03", "days": 7} | changes)
