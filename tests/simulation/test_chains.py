"""Simulated chains, against a plain loop over customers and against the tables that they write."""

import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import choicekit
from choicekit.models.nested import NestedLogit
from choicekit.simulation.chains import ChainSettings, simulate_chain
from choicekit.simulation.experiments import DRAWN_KINDS
from tests.helpers.sample import LOG, SAMPLE, TRUTH

MODEL = NestedLogit(
    items=("a", "b", "c"),
    outside=True,
    weights=np.array([0.6, 0.3, 0.4]),
    labels=np.array([0, 0, 1]),
    nest_names=("ab", "c"),
    lambdas=np.array([0.3, 1.0]),
)
KEYS = ["store", "time", "item"]


def chain_of(model=MODEL, stores=20, days=60, **settings):
    return simulate_chain(
        model, replace(ChainSettings.of_size(stores, days), **settings), np.random.default_rng(1)
    )


def test_finite_shelves_sell_as_if_customers_came_one_by_one():
    chain = chain_of(stores=40, days=100, daily_customers=25, shelf=0.9, store_spread=0)
    periods, rng = chain.counts.periods, np.random.default_rng(2)
    shares = MODEL.probabilities(np.array([[bool(mask >> i & 1) for i in range(3)] for mask in range(8)]))
    ends, lost, sold = shares.cumsum(axis=1), np.zeros(3), np.zeros((len(periods.arm), 4))
    for period, shelf in enumerate(chain.on_hand.tolist()):
        for luck in rng.random(int(periods.visitors[period])):
            choice = ends[sum(1 << i for i in range(3) if shelf[i])].searchsorted(luck)
            lost += shares[-1, :3] * np.equal(shelf, 0)
            sold[period, choice] += 1
            if choice < 3:
                shelf[choice] -= 1
    emptied = (sold[:, :3] == chain.on_hand) & (chain.on_hand > 0)
    assert 0.3 < emptied.mean() < 0.8
    for ours, theirs in (
        (periods.chosen, sold),
        (periods.chosen**2, sold**2),
        (periods.sold_out * 1.0, emptied),
    ):
        gaps = ours - theirs
        assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / np.sqrt(len(gaps))).all()
    assert chain.lost_demand == pytest.approx(lost, rel=0.04)
    assert (periods.chosen[:, :-1] <= chain.on_hand).all()
    assert (periods.chosen.sum(axis=1) == periods.visitors).all()
    assert (np.isnan(periods.in_stock) == periods.sold_out).all()


def test_each_store_follows_its_own_truth_and_shocks_add_spread():
    def pearson(chain):
        periods, expected = chain.counts.periods, []
        for store in range(20):
            own = periods.factors["store"].of == store
            shares = chain.truth.at({"store": store}).probabilities(chain.counts.offered[periods.arm[own]])
            expected.append(shares * periods.visitors[own, None])
        expected = np.vstack(expected)
        cells = expected > 0
        assert not periods.chosen[~cells].any()
        return ((periods.chosen - expected)[cells] ** 2 / expected[cells]).sum() / (cells.sum() - len(cells))

    truth = choicekit.load_model(TRUTH)
    assert pearson(chain_of(truth)) == pytest.approx(1, abs=0.05)
    assert pearson(chain_of(truth, shock=0.3)) > 1.5


def test_the_chain_is_as_its_settings_say():
    chain = chain_of(choicekit.draw_model(100), stores=40, days=28, keep=("item001",))
    counts, periods, popularity = chain.counts, chain.counts.periods, chain.truth.strata[0].popularity
    weekend = periods.factors["day"].of % 7 >= 5
    assert periods.visitors.mean() == pytest.approx(150, rel=0.02)
    assert periods.visitors[weekend].mean() / periods.visitors[~weekend].mean() == pytest.approx(
        1.4, rel=0.03
    )
    assert (chain.on_hand[chain.carried] == 0).mean() == pytest.approx(0.15, abs=0.01)
    assert (counts.offered[periods.arm] == (chain.on_hand > 0)).all()
    assert counts.offered[:, 0].all()
    assert (counts.chosen[5] == periods.chosen[periods.arm == 5].sum(axis=0)).all()
    assert 0.1 < (popularity == 0).mean() < 0.25
    logs = np.log(popularity[:, popularity.all(axis=0)]).reshape(2, 20, -1)
    assert logs.std(axis=1, ddof=1).mean() == pytest.approx(0.3, abs=0.03)
    assert np.diff(logs.mean(axis=1), axis=0).std() > 0.3
    assert (chain_of(store_spread=0).truth.strata[0].popularity == 1).all()


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize("kind", DRAWN_KINDS)
def test_any_family_can_run_out_of_everything(kind, outside):
    chain = chain_of(choicekit.draw_model(4, kind, outside=outside), 4, 30, shelf=0.3, out_of_stock=0.5)
    periods = chain.counts.periods
    assert not chain.on_hand.any(axis=1).all()
    assert (periods.chosen[:, :-1] <= chain.on_hand).all()
    assert (periods.chosen.sum(axis=1) == periods.visitors).all()


def test_order_lines_add_up_to_the_sales_and_half_of_the_visitors_buy():
    chain = {"items": SAMPLE / "items.csv", "stores": 6, "days": 10, "shelf": 2, "store_spread": 0.3}
    result, orders = choicekit.run(choicekit.simulate, **chain), choicekit.simulate(**chain, shape="orders")
    totals = orders.group_by("store", pl.col("time").dt.date(), "item").agg(count=pl.len().cast(pl.Int64))
    assert_frame_equal(totals, result.value, check_row_order=False)
    assert orders["order"].to_list() == list(range(1, len(orders) + 1))
    assert orders.equals(orders.sort("store", "time", maintain_order=True))
    assert set(orders["time"].dt.hour()) == set(range(8, 20))
    assert len(orders) / result.details["visits"]["visitors"].sum() == pytest.approx(0.5, abs=0.06)


def test_a_schedule_says_what_is_offered():
    schedule = choicekit.schedule(LOG[2], ["s10", "s9"], start="2025-06-01", days=9).slice(1)
    result = choicekit.run(choicekit.simulate, LOG[2], TRUTH, schedule=schedule, daily_customers=5000)
    offers = schedule.join(pl.read_csv(LOG[2]), on="arm").select(KEYS)
    assert_frame_equal(result.value.select(KEYS), offers, check_row_order=False)
    assert len(result.details["visits"]) == 17
    with pytest.raises(choicekit.InputError, match="the design has no arm 'contrl'"):
        choicekit.simulate(LOG[2], schedule=schedule.with_columns(pl.col("arm").replace("control", "contrl")))


def test_the_samples_are_what_their_commands_make(run, tmp_path, monkeypatch):
    line = (SAMPLE / "README.md").read_text().split("```sh\nchoicekit ")[1].splitlines()[0]
    monkeypatch.chdir(tmp_path)
    run(*(SAMPLE / word if word in ("truth.json", "stores.csv") else word for word in shlex.split(line)))
    run("simulate", *LOG[1:], "--truth", TRUTH, "--customers", 18000, "--seed", 1, "-o", "log.csv")
    for name in "sales.csv", "stock.csv", "visits.csv", "log.csv":
        assert (tmp_path / name).read_bytes() == (SAMPLE / name).read_bytes()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"customers": 10}, "`customers` for a log of customers"),
        ({"shape": "arm"}, "for a log of customers"),
        ({"days": None}, "needs `stores` and `days`"),
        ({"items": None}, "needs `items`"),
        ({"design": LOG[2]}, "by its `schedule`"),
        ({"design": LOG[2], "schedule": "schedule.csv"}, "Drop `items`"),
        ({"out_of_stock": 15}, "from 0 to 0.9"),
        ({"shelf": float("nan")}, "must be from"),
        ({"keep": ["late"]}, "did you mean 'latte'"),
        ({"truth": TRUTH}, "the truth also has"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(changes, message):
    with pytest.raises(choicekit.InputError, match=message):
        choicekit.simulate(**{"items": ["latte", "chai"], "stores": 2, "days": 3} | changes)
