"""Planning an experiment: the rule for advice, the costs, and the command."""

import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from choicekit.decisions.chain_trials import ChainTrials, PlannedChain
from choicekit.decisions.cost import expected_cost
from choicekit.decisions.ladder import misses_allowed
from choicekit.decisions.planning import PlanSettings, make_plan
from choicekit.decisions.scenario import Scenario, from_model
from choicekit.decisions.trials import Trials
from choicekit.designs.base import with_control
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.simulation.experiments import draw_truth

ITEMS = ("a", "b", "c", "d")


@pytest.mark.parametrize("runs", [29, 64, 200])
def test_a_size_that_fails_one_time_in_ten_rarely_passes(runs):
    def passing(misses):
        return sum(math.comb(runs, k) * 0.1**k * 0.9 ** (runs - k) for k in range(misses + 1))

    assert passing(misses_allowed(runs)) <= 0.05 < passing(misses_allowed(runs) + 1)


@pytest.mark.parametrize(
    ("needed", "advised"), [(1, 100), (4_000, 5_000), (10_000, 10_000), (10_001, 15_000), (1e12, None)]
)
def test_the_plan_finds_the_smallest_size_that_is_enough(monkeypatch, needed, advised):
    monkeypatch.setattr(Trials, "run", lambda _, size, run: (float(size.customers >= needed), 0.1))
    scenario, design = Scenario(ITEMS, None, 0.5), make_design(ITEMS, "code", DesignSettings())
    plan = make_plan(scenario, design, None, PlanSettings(0.95, 64, 0))
    assert (plan.advice and plan.advice.customers) == advised


def test_cost_by_hand():
    # Weights 3 and 1 in one nest. Without a, the nest pulls 2: b sells 2/3, against 3/5 and 1/5 with it.
    scenario = Scenario(("a", "b"), np.array([0.6, 0.2]), 0.2, 0.5, np.array([0, 0]))
    cost = expected_cost(
        scenario.truth, with_control(("a", "b"), np.array([[False, True]])), np.array([10.0, 3.0]), 0
    )
    assert cost.sales == pytest.approx((0.8 - 2 / 3) / 2)
    assert cost.revenue == pytest.approx((6.6 - 2) / 2)


@pytest.mark.parametrize("outside", [True, False])
def test_an_earlier_model_is_the_truth(outside):
    model, offered = draw_truth("nested", "abcdefgh", outside, 3), ~np.eye(8, dtype=bool)
    truth = from_model(model, None).truth(np.random.default_rng(0))
    assert truth.probabilities(offered) == pytest.approx(model.probabilities(offered))


def test_the_command(run):
    Path("items.csv").write_text("item,share,revenue\na,20%,3\nb,20%,2\nc,25%,4\nd,5%,1\n")
    flags = "plan", "--items", "items.csv", "--lambda", 0.2, "--runs", 4, "--daily-customers", 70
    summary = run(*flags, "-o", "plan.csv").stderr
    assert "30% choosing nothing" in summary
    assert "advice is rough" in summary
    assert "paper's worst-case bound" in summary
    assert run(*flags).stdout == Path("plan.csv").read_text()
    sizes = pl.read_csv("plan.csv")
    (advice,) = sizes.filter("advised").iter_rows(named=True)
    assert advice["reached"] == 1
    assert advice["days"] == math.ceil(advice["customers"] / 70)
    assert 0 < advice["lost_sales"] < advice["lost_revenue"]
    assert sizes["soft_rmse"][0] > sizes["soft_rmse"][-1]


@pytest.mark.parametrize(
    ("items", "flags", "message"),
    [
        ("a,1\nb,1", "--target 95", "such as 0.95"),
        ("a,1\nb,1", "--lambda 1", "below 1"),
        ("a,1\nb,1", "--outside-share 1", "below 1"),
        ("a,1\nb,1", "--daily-customers 0", "above 0"),
        ("a,-1\nb,1", "", "0 or more"),
        ("a,\nb,1", "", "no share for 'a'"),
        ("a,1", "", "at least 2 items"),
    ],
)
def test_refusals(run, items, flags, message):
    Path("items.csv").write_text(f"item,share\n{items}\n")
    assert message in run("plan", "--items", "items.csv", *flags.split(), exit=2).stderr


def test_planning_for_diversions_weighs_arms_against_customers(run):
    flags = "plan", "--items", "items.csv", "--aim", "diversions", "--runs", 8
    Path("items.csv").write_text("item\n" + "\n".join("abcdef"))
    said = run(*flags, "--target", 0.97, "-o", "plan.csv").stderr
    assert "run more arms" in said
    assert "More arms beat more customers" in said
    sizes = pl.read_csv("plan.csv")
    assert sizes["rand_index"].is_null().all()
    assert sizes["diversions_right"][0] < 0.8 < 0.9 < sizes["diversions_right"][-1] < 0.97
    assert "--lambda is for --aim nests" in run(*flags, "--lambda", 0.5, exit=2).stderr


@pytest.mark.parametrize(
    ("chain", "needed", "advised"),
    [
        (PlannedChain(20, None, 150), 500, (20, 28)),
        (PlannedChain(20, None, 150, min_run=10), 1, (20, 21)),
        (PlannedChain(20, None, 150, min_run=7), 14_000, (20, 728)),
        (PlannedChain(None, 14, 150), 300, (30, 14)),
    ],
)
def test_a_chains_plan_finds_the_fewest_days_or_stores(monkeypatch, chain, needed, advised):
    monkeypatch.setattr(Trials, "run", lambda _, size, run: (float(size.store_days >= needed), 0.1))
    scenario, design = Scenario(ITEMS, None, 0.5), make_design(ITEMS, "code", DesignSettings())
    size = make_plan(scenario, design, None, PlanSettings(0.95, 64, 0, chain=chain)).advice.size
    assert (size.stores, size.days) == advised


def test_the_command_for_a_chain(run):
    Path("items.csv").write_text("item\n" + "\n".join("abcdef"))
    flags = (
        "plan",
        "--items",
        "items.csv",
        "--stores",
        4,
        "--daily-customers",
        500,
        "--runs",
        2,
        "--lambda",
        0.2,
    )
    said = run(*flags, "--outside-share", 0, "-o", "plan.csv").stderr
    sizes = pl.read_csv("plan.csv")
    assert sizes.columns[-2:] == ["stores", "store_days"]
    (advice,) = sizes.filter("advised").iter_rows(named=True)
    assert advice["customers"] == 500 * advice["store_days"] == 2000 * advice["days"]
    assert f"Plan for 4 stores for {advice['days']} days ({advice['store_days']} store-days)" in said
    assert all(words in said for words in ("50% choosing nothing", "sales alone", "sd of 0.2"))


def test_shocks_blur_a_chains_diversions():
    scenario, design = Scenario(ITEMS, None, 0.5), make_design(ITEMS, "code", DesignSettings())

    def error(**settings):
        chain = PlannedChain(5, None, 500, **settings)
        trials = ChainTrials(scenario, design, "diversions", 0.9, 0, chain)
        return 1 - np.mean([trials.run(chain.size(5, 28), run)[0] for run in range(2)])

    assert max(error(shock=0), error(shock=0, sales_alone=True)) < 0.12 < error(shock=1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--stores 5", "needs --daily-customers"),
        ("--stores 5 --days 7 --daily-customers 9", "not both"),
        ("--shock 0.1", "is for a chain"),
        ("--stores 5 --daily-customers 9 --shock -1", "from 0 to 3"),
        ("--days 7 --daily-customers 9 --min-run 4", "at least two arms"),
        ("--stores 900000 --daily-customers 9", "fewer --stores"),
    ],
)
def test_refusals_for_a_chain(run, flags, message):
    Path("items.csv").write_text("item\na\nb\n")
    assert message in run("plan", "--items", "items.csv", *flags.split(), exit=2).stderr
