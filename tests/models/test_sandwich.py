"""Errors with repeat customers and with weights, against their definitions."""

import numpy as np
import polars as pl
import pytest

import choicekit
from choicekit.tables.users import buckets

ITEMS = ["coffee", "cola", "juice", "tea"]


def errors(log, model="mnl", **options):
    """Of each item's share, by its interval, so that every family can be asked."""
    shares = choicekit.predict(choicekit.fit(log, model, **options))
    return ((shares["probability_high"] - shares["probability_low"]) / 2 / 1.96).to_numpy()


def stated(log, **options):
    return np.array([*choicekit.fit(log, "mnl", **options).fit.standard_errors["weights"].values()])


def log_of(users, choices, **columns):
    return pl.DataFrame(
        {"user": users, "offered": "|".join(ITEMS), "choice": np.array(ITEMS)[choices], **columns}
    )


@pytest.fixture(scope="module")
def loyal():
    """A third of the users take only tea, and the others choose anew each time."""
    rng, users = np.random.default_rng(0), np.repeat(np.arange(240), 12)
    return log_of(users, np.where(users % 3, rng.integers(3, size=len(users)), 3))


def clustered(log, cluster):
    """The error of a share, from how the clusters' totals depart from it."""
    hits = log["choice"].to_numpy()[:, None] == np.array(ITEMS)
    gaps = np.array([(hits - hits.mean(axis=0))[cluster == own].sum(axis=0) for own in np.unique(cluster)])
    return np.sqrt((gaps**2).sum(axis=0) * len(gaps) / (len(gaps) - 1)) / len(log)


@pytest.mark.parametrize("model", ["mnl", "exponomial", "markov", "empirical"])
def test_each_item_has_its_own_design_effect(model, loyal):
    wanted = clustered(loyal, buckets(loyal["user"]).to_numpy())
    assert wanted[3] > 2 * wanted[0]
    assert errors(loyal, model) == pytest.approx(wanted, rel=0.06 if model in ("mnl", "exponomial") else 0.3)


def test_a_tree_and_auto_allow_for_the_loyal_item(loyal):
    wanted = clustered(loyal, buckets(loyal["user"]).to_numpy())
    nests = pl.DataFrame({"item": ITEMS, "nest": ["a/b", "a/b", "a/c", "d"]})
    assert errors(loyal, "nested", nests=nests) == pytest.approx(wanted, rel=0.06)
    assert errors(loyal, "auto")[3] > 0.85 * wanted[3]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_tables_of_count_and_boost_give_the_errors_of_the_log(suffix, loyal, tmp_path):
    log = loyal.with_columns(time=20240301 + pl.int_range(pl.len()) % 2)
    for command, options in [(choicekit.boost, {}), (choicekit.count, {}), (choicekit.count, {"by": "day"})]:
        table = command(log, output=tmp_path / f"table.{suffix}", **options)
        assert stated(tmp_path / f"table.{suffix}") == pytest.approx(stated(log), rel=1e-9)
    assert stated(table.with_columns(pl.col("count") * 10)) == pytest.approx(stated(log), rel=1e-6)


def test_the_interval_of_a_boost_is_that_of_its_item(loyal):
    other = loyal.with_columns(pl.col("user") + 1000, offered=pl.lit("|".join([*ITEMS, "water"])))
    boosts = choicekit.boost(pl.concat([loyal, other])).drop_nulls("boost_low")
    shares = loyal["choice"].value_counts(normalize=True).sort("choice")["proportion"].to_numpy()
    wanted = clustered(loyal, loyal["user"].to_numpy()) / shares * np.sqrt(2) * 1.96
    assert (np.log(boosts["boost_high"] / boosts["boost_low"]) / 2).to_numpy() == pytest.approx(
        wanted, rel=0.25
    )


@pytest.mark.parametrize("size", [2, 3, 6])
def test_few_users_are_still_clusters(size):
    users = np.repeat([f"p{n}" for n in range(size)], 40)
    log = log_of(users, (np.arange(len(users)) % 10 == 0) ^ (np.arange(len(users)) // 40 % 2))
    with pytest.warns(choicekit.ChoicekitWarning, match=f"only about {size} users"):
        assert stated(log.with_columns(offered=pl.lit("coffee|cola"))) == pytest.approx(
            clustered(log, users)[:2]
        )


@pytest.mark.parametrize("size", [1, 4])
def test_few_users_who_agree_by_chance_give_no_smaller_error(size):
    log = log_of(np.arange(400) // 4 % size, np.arange(400) % 4)
    assert stated(log) == pytest.approx(stated(log.drop("user")))


@pytest.mark.parametrize("name", ["None", "guest", "0", "till 7"])
def test_one_name_for_most_customers(name):
    rng = np.random.default_rng(1)
    log = log_of([name if n % 10 else f"u{n}" for n in range(3000)], rng.integers(4, size=3000))
    with pytest.warns(choicekit.ChoicekitWarning, match=f"the user '{name}'.* 9[01]%"):
        assert stated(log) == pytest.approx(stated(log.drop("user")), rel=0.12)
    arms = log.with_columns(arm=pl.int_range(pl.len()) % 2).drop("offered")
    design = pl.DataFrame({"arm": [0] * 4 + [1] * 4, "item": ITEMS * 2})
    assert choicekit.check(arms, design=design).filter(check="users")["status"].item() == "ok"


def test_guests_do_not_fall_in_the_same_buckets_every_day():
    rng = np.random.default_rng(2)
    days = [log_of([f"u{day}", *[None] * 999], rng.integers(4, size=1000)) for day in range(30)]
    assert choicekit.count([choicekit.count(log) for log in days])["design_effect"][0] < 1.4


@pytest.mark.parametrize("scale", [1, 1e-6])
@pytest.mark.parametrize("model", ["mnl", "exponomial"])
def test_sampling_weights(model, scale):
    rng = np.random.default_rng(3)
    choices = rng.integers(4, size=2000)
    weights = rng.uniform(500, 1500, len(choices)) * np.where(choices == 3, 0.2, 1) * scale
    hits = choices[:, None] == np.arange(4)
    wanted = np.sqrt(weights**2 @ (hits - weights @ hits / weights.sum()) ** 2) / weights.sum()
    log, declared = (
        log_of(None, choices, count=weights).drop("user"),
        {"column": {"sampling_weight": "count"}},
    )
    assert errors(log, model, **declared) == pytest.approx(wanted, rel=0.04)
    assert errors(choicekit.count(log, **declared), model) == pytest.approx(wanted, rel=0.04)


@pytest.mark.parametrize(("weight", "warns"), [(2500.5, True), (2500, True), (3, False)])
def test_counts_that_look_like_weights(weight, warns, run, write):
    assert (
        "sampling_weight=count"
        in run("count", write("offered,choice,count\n" + f"a|b,a,{weight}\n" * 9)).stderr
    ) == warns
