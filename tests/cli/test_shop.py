"""Sales, stock and logs with stores or days, through the commands."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import choicekit
from tests.helpers.chains import Chain, scheduled_chain
from tests.helpers.sample import SAMPLE

SALES = ("sales.csv", "--stock", "stock.csv")
VISITS = (*SALES, "--visits", "visits.csv")
# Each day alone is plain logit, and the arm that hides tea grows on the day that chai is popular.
RAMP_UP = "time,arm,item,count\n" + "".join(
    f"2024-05-0{day},{arm},{item},{round(customers * weight / sum(offered.values()))}\n"
    for day, weights, sizes in [
        (1, {"tea": 2, "chai": 1, "cola": 2, "(none)": 5}, (18_000, 2_000)),
        (2, {"tea": 1, "chai": 4, "cola": 1, "(none)": 4}, (9_000, 9_000)),
    ]
    for (arm, hidden), customers in zip([("control", None), ("arm1", "tea")], sizes, strict=True)
    for offered in [{item: weight for item, weight in weights.items() if item != hidden}]
    for item, weight in offered.items()
)


@pytest.fixture
def shop(run):
    """Writes a chain's tables, and the items' revenues."""

    def shop(seed=0, **settings):
        chain = Chain.draw(seed, **{"stores": 10, "days": 42, "items": 6, "visitors": 300} | settings)
        for name in ("sales", "stock", "visits"):
            getattr(chain, name).write_csv(f"{name}.csv")
        pl.DataFrame({"item": chain.items, "revenue": np.linspace(2, 3, len(chain.items))}).write_csv(
            "items.csv"
        )
        return chain

    return shop


def together(nests):
    labels = nests.sort("item")["nest"].to_numpy()
    return labels[:, None] == labels


def diversions(chain, frame):
    """The true value of each row of `substitutes`, by store."""
    number = {item: place for place, item in enumerate([*chain.items, "(none)"])}
    cells = tuple([number[name] for name in frame[column]] for column in ("removed", "item"))
    return lambda store=None: chain.diversions(store)[cells]


def covered(frame, truth):
    return ((frame["diversion_low"] <= truth + 1e-9) & (frame["diversion_high"] >= truth - 1e-9)).mean()


@pytest.mark.parametrize("log", [SALES, VISITS], ids=["sales alone", "visits"])
def test_the_nests_of_a_chain_are_found(shop, table, log):
    chain = shop()
    assert (together(table("identify-nests", *log)) == (chain.labels[:, None] == chain.labels)).all()


def test_stores_that_stock_what_they_sell_make_no_nests_even_when_joined_by_hand(shop, table, run):
    shop(nests=False)
    counts = table("count", *VISITS).select("store", "time", "arm", "item", "count")
    counts.write_csv("joined.csv")
    for log in (VISITS, ["joined.csv"]):
        assert table("identify-nests", *log)["nest"].n_unique() == 6
    assert table("identify-nests", "joined.csv", "--within", "none")["nest"].n_unique() < 6
    assert json.loads(run("fit", "joined.csv", "--model", "mnl").stdout)["observed"] is True


@pytest.mark.parametrize("model", ["nested", "auto"])
def test_a_model_answers_for_the_chain_and_for_one_store(shop, run, table, model):
    chain = shop()
    run("fit", *VISITS, "--model", model, "-o", "model.json")
    chosen = np.concatenate([chain.sold, (chain.visitors - chain.sold.sum(axis=2))[..., None]], axis=2)
    true = (
        chosen * np.log(chain.shares(chain.today, chain.carried[:, None], chain.on_hand > 0) + (chosen == 0))
    ).sum()
    assert 0 < json.loads(Path("model.json").read_text())["log_likelihood"] - true < 50
    whole, one = table("substitutes", "model.json"), table("substitutes", "model.json", "--store", "s03")
    assert np.abs(whole["diversion"] - diversions(chain, whole)()).max() < 0.06
    assert covered(whole, diversions(chain, whole)()) > 0.8
    assert one["removed"].n_unique() == chain.carried[3].sum()
    own, others = (np.abs(one["diversion"] - diversions(chain, one)(store)).mean() for store in (3, None))
    assert own < others / 2
    shares = table("predict", "model.json", "--within", "store=s03")["probability"]
    assert shares.to_numpy() == pytest.approx(
        chain.shares(chain.values, chain.carried, chain.carried)[3], abs=0.02
    )
    stocked = table("optimize", "model.json", "--items", "items.csv", "--store", "s03")["item"]
    assert {*stocked} <= {*np.array(chain.items)[chain.carried[3]]}


def test_a_store_that_the_model_lacks_is_refused(shop, run, refusal, write):
    shop()
    run("fit", *SALES, "--model", "mnl", "-o", "model.json")
    assert "no store 's3' (did you mean 's03'?)" in refusal("predict", "model.json", "--store", "s3")
    assert "--within region" in refusal("predict", "model.json", "--within", "region=north")


def test_without_visits_the_loss_is_estimated_and_the_dearest_item_is_not_all_that_is_advised(
    shop, run, table
):
    chain = shop(stores=20)
    said = run("fit", *SALES, "-o", "model.json").stderr
    stored = json.loads(Path("model.json").read_text())
    assert "observed log" in said
    assert (stored["observed"], stored["outside"], stored["non_buyers"]) == (True, True, "estimated")
    lost = table("substitutes", "model.json").filter(item="(none)")
    assert covered(lost, diversions(chain, lost)()) == 1
    run("fit", *VISITS, "-o", "counted.json")
    counted = table("substitutes", "counted.json").filter(item="(none)")
    assert all(own["diversion_high"].sum() > own["diversion_low"].sum() for own in (lost, counted))
    assert (lost["diversion_high"] - lost["diversion_low"]).sum() > (
        counted["diversion_high"] - counted["diversion_low"]
    ).sum()
    assert len(table("optimize", "model.json", "--items", "items.csv")) > 2


def test_a_stated_share_of_non_buyers_is_taken_and_held_against_the_totals(shop, run, table):
    shop(stores=20)
    assert "total sales fall as if" in run("fit", *SALES, "--outside-share", 0.05, "-o", "model.json").stderr
    assert table("predict", "model.json").filter(item="(none)")["probability"].item() == pytest.approx(0.05)
    assert "total sales fall as if" not in run("fit", *SALES, "--outside-share", 0.55).stderr


def test_baskets_of_more_units_than_visitors_leave_the_visits_as_traffic(shop, run):
    shop().sales.with_columns(count=3 * pl.col("count")).write_csv("sales.csv")
    result = run("fit", *VISITS, "--model", "mnl")
    assert "a visitor is not one choice" in result.stderr
    assert json.loads(result.stdout)["non_buyers"] == "estimated"


def test_the_demand_and_the_revenue_lost_are_given_by_item(shop, run):
    chain = shop(shelf=1.3)
    run("fit", *VISITS, "--items", "items.csv", "--stock-outs", "lost.csv")
    lost, true = pl.read_csv("lost.csv").sort("item"), chain.diversions()
    revenues = np.linspace(2, 3, 6)
    assert lost["lost_demand"].to_numpy() == pytest.approx(chain.lost, rel=0.08)
    assert lost["demand_revenue"].to_numpy() == pytest.approx(
        lost["lost_demand"].to_numpy() * revenues, rel=1e-3
    )
    assert lost["lost_sales"].to_numpy() == pytest.approx(chain.lost * true[:, -1], rel=0.15)
    assert lost["lost_revenue"].sum() == pytest.approx(-chain.lost @ true[:, :-1] @ revenues, rel=0.15)


def test_an_item_that_is_new_to_the_range_lost_no_demand_before(shop):
    chain = shop(out=0)
    late = (pl.col("item") != "item01") | (pl.col("time") > pl.col("time").min() + pl.duration(days=30))
    fitted = choicekit.run(choicekit.fit, chain.sales.filter(late), "mnl", stock=chain.stock.filter(late))
    assert fitted.details["stock_outs"]["lost_demand"].sum() == 0


def test_items_that_were_never_missing_are_named_with_the_arms_that_would_settle_them(shop, run, table):
    chain = shop()
    always = np.flatnonzero(chain.labels == 0)
    offered = chain.on_hand > 0
    offered[..., always] = True
    chain = shop(offered=offered)
    names = [chain.items[item] for item in always]
    assert f"never missing: {', '.join(names)}" in run("fit", *VISITS, "-o", "model.json").stderr
    assert json.loads(Path("model.json").read_text())["seldom_missing"] == names
    assert "never or rarely missing" in run("substitutes", "model.json", "--remove", names[0]).stderr
    unknown = table("substitutes", "model.json", "--remove", names[0])
    assert covered(unknown, diversions(chain, unknown)()) == 1
    assert unknown.filter(item="(none)")["diversion_high"].item() > 0.7
    arms = table("design", "--follow-up", *VISITS).group_by("arm").agg("item")["item"]
    assert sorted(sorted({*chain.items} - {*arm}) for arm in arms) == [[], *([name] for name in names)]


def test_a_ramp_up_is_compared_within_days_unasked(write, run, table):
    write(RAMP_UP)
    assert table("identify-nests", "log.csv", "--within", "none")["nest"].n_unique() == 2
    for step in ("count", "boost"):
        run(step, "log.csv", "-o", f"{step}.csv")
    for log in ("log.csv", "count.csv", "boost.csv"):
        assert table("identify-nests", log)["nest"].n_unique() == 3
    assert table("identify-nests", "log.csv", "--method", "benson")["nest"].n_unique() == 3
    assert pl.read_csv("boost.csv")["z"].abs().max() < 0.05
    run("fit", "log.csv", "--model", "mnl", "-o", "model.json")
    second_day = table("predict", "model.json", "--within", "day=2024-05-02")
    assert second_day["probability"].to_list() == pytest.approx([0.4, 0.1, 0.1, 0.4], abs=0.002)


def test_a_segment_has_its_own_popularity(write, run, table):
    write(
        RAMP_UP.replace("time,", "Member type,").replace("2024-05-01", "guest").replace("2024-05-02", "gold")
    )
    run("fit", "log.csv", "--within", "Member type", "--model", "markov", "-o", "model.json")
    gold = table("predict", "model.json", "--within", "Member type=gold", "--offer", "chai,cola")
    assert gold["probability"].to_list() == pytest.approx([4 / 9, 1 / 9, 4 / 9], abs=0.02)


def test_arms_that_take_turns_by_day_are_still_compared(write, run):
    days = [
        (1, "control", {"a": 500, "b": 500, "c": 500}),
        (2, "arm1", {"b": 950, "c": 510}),
        (3, "arm2", {"a": 950, "c": 510}),
    ]
    rows = (
        f"2024-05-0{day},{arm},{item},{n}\n"
        for day, arm, own in days
        for item, n in (own | {"(none)": 500}).items()
    )
    result = run("identify-nests", write("time,arm,item,count\n" + "".join(rows)))
    assert "only between days" in result.stderr
    assert together(pl.read_csv(result.stdout_bytes))[0].tolist() == [True, True, False]


def test_stores_that_never_change_their_range_tell_nothing(shop, run):
    shop(out=0)
    result = run("identify-nests", *VISITS)
    assert "never missing" in result.stderr
    assert pl.read_csv(result.stdout_bytes)["confidence"].max() < 0.7


def test_the_boosts_of_sales_are_a_log_that_gives_the_same_model(shop, run):
    shop(shelf=1.3, stores=4)
    run("boost", *VISITS, "-o", "boost.parquet")
    assert run("fit", "boost.parquet").stdout == run("fit", *VISITS).stdout


def test_a_schedule_counts_store_days():
    chain, reading = scheduled_chain(0, shock=0.4, items=6, stores=12)
    fitted = choicekit.run(choicekit.fit, chain.sales, visits=chain.visits, **reading)
    assert not fitted.details["observed"]
    assert fitted.details["design_effect"] > 1.5
    frame = choicekit.substitutes(fitted.value)
    assert covered(frame, diversions(chain, frame)()) > 0.85


def test_models_are_compared_on_held_out_store_days(shop, table):
    shop()
    ranking = table("compare", *VISITS, "--model", "mnl", "--model", "nested", "--splits", 2, "--jobs", 1)
    assert ranking["model"][0] == "nested"


def test_a_shelf_that_is_empty_against_the_record_is_a_finding(shop, table):
    chain = shop()
    assert {*table("check", *VISITS)["status"]} == {"ok"}
    item = chain.items[chain.sold[2].sum(axis=0).argmax()]
    phantom = (
        (pl.col("store") == "s02") & (pl.col("item") == item) & pl.col("time").dt.day().is_between(10, 13)
    )
    chain.sales.filter(~phantom).write_csv("sales.csv")
    finding = table("check", *VISITS, exit=1).filter(check="sales").row(0, named=True)
    assert finding["subject"] == item
    assert "in s02 from 2025-03-1" in finding["detail"] or "in s02 from 2025-04-1" in finding["detail"]


def test_the_report_calls_an_observed_log_observed(shop, run):
    chain = shop(stores=4)
    run("fit", *SALES, "-o", "model.json")
    page = run("report", *SALES, "--items", "items.csv", "--model", "model.json").stdout
    assert "Observed sales, not an experiment" in page
    assert "Non-buyers were not counted" in page
    about = int(page.partition("What stock-outs cost")[2].split("About ")[1].split()[0].replace(",", ""))
    assert about == pytest.approx(chain.lost.sum(), rel=0.05)


def test_many_small_stores_are_pooled_if_that_is_safe_and_else_warned_of(run):
    log = pl.read_csv(SAMPLE / "log.csv").head(4000).with_columns(store=pl.int_range(4000) // 20)
    log.write_csv("stores.csv")
    log.drop("store").write_csv("pooled.csv")
    flags = "--design", SAMPLE / "design.csv", "--model", "mnl"
    unasked = run("fit", "stores.csv", *flags)
    assert "the stores are pooled" in unasked.stderr
    assert unasked.stdout == run("fit", "pooled.csv", *flags).stdout
    assert "has only 20 choices" in run("fit", "stores.csv", *flags, "--within", "store").stderr
