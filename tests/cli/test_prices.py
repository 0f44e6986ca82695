"""The commands on models with attributes. The frozen samples are the models, as they have every kind of term."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import choicekit
from choicekit.models.families import ATTRIBUTE_FAMILIES
from tests.helpers.sample import LOG, ROOT, SAMPLE, TRUE_NESTS, TRUTH, metric, nests_in

FROZEN = ROOT / "tests" / "formats" / "v3"
HISTORY = [SAMPLE / "price_history.csv", "--attribute", "price,display"]
CASES = pl.DataFrame(
    {
        "case": [1, 1, 1, 2, 2, 3],
        "item": ["chai", "cola", "tea", "chai", "tea", "cola"],
        "price": [2.0, 1.5, 1.8, 1.7, 2.2, 2.0],
        "count": [3, 3, 3, 1, 1, 2],
    }
)
each_family = pytest.mark.parametrize(
    "path", [FROZEN / f"{kind}.json" for kind in ATTRIBUTE_FAMILIES], ids=lambda p: p.stem
)


def bare(path):
    """Without its draws, which only take time."""
    document = json.loads(path.read_text())
    del document["log_likelihood"]
    Path("bare.json").write_text(json.dumps(document))
    return choicekit.load_model("bare.json")


def sales(model, cases):
    shares = choicekit.predict(model, cases=cases).with_columns(pl.col("case").cast(int))
    weighted = shares.join(cases.group_by("case").agg(pl.sum("count")), on="case")
    return dict(weighted.group_by("item").agg((pl.col("probability") * pl.col("count")).sum()).iter_rows())


@each_family
def test_elasticities_match_finite_differences_of_predict(path, run):
    model = bare(path)
    found = choicekit.elasticities(model, cases=CASES)
    for changed in model.items:
        up, down = (
            sales(
                model, CASES.with_columns(pl.col("price") * pl.when(item=changed).then(factor).otherwise(1))
            )
            for factor in np.exp([1e-5, -1e-5])
        )
        own = dict(found.filter(changed=changed)["item", "elasticity"].iter_rows())
        assert own == pytest.approx({item: np.log(up[item] / down[item]) / 2e-5 for item in up}, abs=1e-6)


def test_a_model_written_by_hand_gives_the_worked_example(write, table):
    """Tea has the utility 2 - 1 = 1 and cola 0, so they weigh e and 1, and choosing nothing 1."""
    seen = {"typical": 1, "low": 0.1, "high": 9}
    model = {
        "format_version": 3, "model": "mnl", "items": ["tea", "cola"], "outside": True,
        "coefficients": {"price": -1, "leaf": 2, "fizz": 1}, "attributes": ["price"],
        "terms": {"price": {"column": "price"}, "leaf": {"items": ["tea"]}, "fizz": {"items": ["cola"]}},
        "seen": {"price": {"tea": seen, "cola": seen}},
    }  # fmt: skip
    write(json.dumps(model), "m.json")
    share = np.e / (np.e + 2)
    assert table("predict", "m.json")["probability"][0] == pytest.approx(share)
    assert table("elasticities", "m.json")["elasticity"][:2].to_list() == pytest.approx(
        [share - 1, (1 - share) / 2]
    )
    assert table("willingness-to-pay", "m.json")["willingness_to_pay"].to_list() == [2, 1]
    best = table("price", "m.json", "--items", write("item,price,cost\ntea,1,0.5\ncola,1,0.2\n"))
    markup = 1 / (1 - best["probability"].sum())  # the same for every item of a logit
    assert best["price"].to_list() == pytest.approx([0.5 + markup, 0.2 + markup], abs=1e-5)
    assert best["profit"].to_list() == pytest.approx((best["probability"] * markup).to_list(), abs=1e-5)


@each_family
def test_no_price_on_a_grid_earns_more(path, run):
    model, costs = bare(path), {"chai": 0.9, "tea": 0.2}
    items = pl.DataFrame(
        {"item": ["chai", "tea", "cola"], "price": [2.0, 2.0, 1.5], "cost": [0.9, 0.2, None]}
    )
    best = choicekit.price(model, items)
    seen = model.parameters()["seen"]["price"]
    grid = list(itertools.product(*(np.linspace(seen[item]["low"], seen[item]["high"], 9) for item in costs)))
    cases = pl.DataFrame(
        {"price.chai": [g[0] for g in grid], "price.tea": [g[1] for g in grid], "price.cola": 1.5}
    )
    shares = choicekit.predict(model, cases=cases)
    profits = sum(
        shares.filter(item=item)["probability"] * (cases[f"price.{item}"] - cost)
        for item, cost in costs.items()
    )
    assert profits.max() - 1e-9 <= best["profit"].sum() < profits.max() * 1.02
    assert best.filter(item="cola")["price", "profit"].row(0) == (1.5, 0)
    assert all(
        seen[item]["low"] <= price <= seen[item]["high"] for item, price in best["item", "price"].iter_rows()
    )


def test_prices_leave_the_range_only_when_asked(write, run, table, refusal):
    model, items = FROZEN / "mnl.json", write("item,price,cost\nchai,2,2.4\ntea,2,0.2\ncola,2,0.2\n")
    high = json.loads(model.read_text())["seen"]["price"]["chai"]["high"]
    assert table("price", model, "--items", items)["price"][0] == pytest.approx(high)
    assert table("price", model, "--items", items, "--keep", "chai")["price"][0] == 2
    assert table("price", model, "--items", items, "--extrapolate")["price"][0] > 2.4 + 0.4
    said = run("price", model, "--items", items, "--extrapolate", "--summary", "gain.csv").stderr
    assert "beyond those that the log had" in said
    assert "not set at random" in said
    gain = dict(pl.read_csv("gain.csv").iter_rows())
    assert 0 < gain["gain_low"] < gain["profit_after"] / gain["profit_before"] - 1 < gain["gain_high"]
    assert "--extrapolate" in refusal(
        "price", model, "--items", write("item,price,cost,min_price\nchai,2,1,50\n")
    )


@each_family
def test_every_answer_has_an_interval(path, table, write):
    CASES.write_csv("cases.csv")
    answers = {
        "probability": table("predict", path, "--cases", "cases.csv").filter(case=1),
        "elasticity": table("elasticities", path),
        "diversion": table("substitutes", path, "--cases", "cases.csv", "--remove", "tea"),
        "willingness_to_pay": table("willingness-to-pay", path).head(1),
    }
    for name, answer in answers.items():
        assert ((answer[f"{name}_low"] < answer[name]) & (answer[name] < answer[f"{name}_high"])).all(
            ignore_nulls=False
        )


@each_family
def test_substitutes_and_optimize_are_at_the_given_prices(path, run):
    model, items = (
        bare(path),
        pl.DataFrame({"item": ["chai", "cola", "tea"], "price": [2.4, 1.1, 1.2], "cost": [0.2, 1.0, 0.6]}),
    )

    def shares(offered):
        return dict(
            choicekit.predict(model, cases=items.filter(pl.col("item").is_in(offered)))[
                "item", "probability"
            ].iter_rows()
        )

    full, less = shares(model.items), shares(["chai", "cola"])
    found = dict(choicekit.substitutes(model, ["tea"], cases=items)["item", "diversion"].iter_rows())
    assert found == pytest.approx({item: (less[item] - full[item]) / full["tea"] for item in less})
    margins = {item: price - cost for item, price, cost in items.iter_rows()}
    subsets = [own for size in (1, 2, 3) for own in itertools.combinations(model.items, size)]
    best = max(subsets, key=lambda own: sum(shares(own)[item] * margins[item] for item in own))
    assert sorted(choicekit.optimize(model, items)["item"]) == list(best) != list(model.items)


@each_family
def test_simulated_customers_choose_as_predicted(path, run):
    one = CASES.filter(case=1)
    log = choicekit.simulate(truth=path, cases=one, customers=40_000)
    seen = dict(log.group_by("item").agg(pl.col("chosen").mean()).iter_rows())
    assert seen == pytest.approx(
        dict(choicekit.predict(bare(path), cases=one)["item", "probability"].iter_rows()), abs=0.009
    )


@each_family
def test_evaluate_gives_back_the_fits_own_likelihood(path, table):
    scores = table("evaluate", path, "--log", FROZEN / "log.csv")
    name = "panel_log_likelihood" if path.stem in ("mixed", "latent-class") else "log_likelihood"
    assert metric(scores, path, name) == pytest.approx(json.loads(path.read_text())["log_likelihood"])


@pytest.mark.parametrize("kind", ATTRIBUTE_FAMILIES)
def test_a_drawn_truth_has_the_asked_spread_and_an_elasticity_near_minus_two(kind, table):
    log = table(
        "simulate",
        "--items",
        SAMPLE / "prices.csv",
        "--truth",
        kind,
        "--price-spread",
        0.2,
        "--customers",
        1500,
        "--save-truth",
        "t.json",
    )
    wine = log.filter(item="wine")["price"]
    assert (wine.mean(), wine.log().std()) == pytest.approx((7, 0.2), rel=0.06)
    assert (
        -3
        < table("elasticities", "t.json").filter(pl.col("item") == pl.col("changed"))["elasticity"].mean()
        < -1.2
    )


def test_weekly_sales_give_the_nests_and_the_truth(run, table):
    assert nests_in(table("identify-nests", *HISTORY, "--evidence", "pairs.csv")) == TRUE_NESTS
    assert pl.read_csv("pairs.csv").filter(item_a="beer", item_b="wine")["evidence"].item() > 0.99
    run("fit", *HISTORY, "-o", "m.json")
    assert choicekit.load_model("m.json").parameters()["coefficients"]["price"] == pytest.approx(
        -0.55, abs=0.02
    )
    chain, one = (table("predict", "m.json", *flags)["probability"] for flags in ([], ["--store", "north1"]))
    assert 0.001 < (chain - one).abs().max() < 0.03


def test_compare_prefers_the_family_of_the_truth(table):
    ranking = table("compare", *HISTORY, "--within", "none", "--splits", 2, "--jobs", 1).filter(metric="rank")
    assert ranking["model"].to_list() == ["nested", "mnl", "empirical"]


def test_auto_picks_a_mixture_for_users_who_differ(run):
    done = run(
        "fit", FROZEN / "log.csv", "--attribute", "price", "--model", "auto", "--classes", 2, "--draws", 50
    )
    assert json.loads(done.stdout)["model"] in ("mixed", "latent-class")
    assert "lowest BIC" in done.stderr


def test_the_report_has_a_section_on_price_and_keeps_text_as_text(run, write):
    write((SAMPLE / "price_history.csv").read_text().replace("milk", "<b>milk"), "sales.csv")
    write((SAMPLE / "prices.csv").read_text().replace("milk", "<b>milk"), "prices.csv")
    run("fit", "sales.csv", *HISTORY[1:], "--within", "none", "-o", "m.json")
    page = run("report", "sales.csv", "--model", "m.json", "--items", "prices.csv", "--within", "none").stdout
    section = re.search(r'<section id="price">.*?</section>', page, re.DOTALL)[0]
    best = choicekit.price("m.json", "prices.csv").filter(item="wine")["price"].item()
    assert all(
        text in section
        for text in ("not set at random", f"<strong>{best:.2f}</strong>", "&lt;b&gt;milk", "display")
    )
    assert "<b>" not in page
    assert 'id="boosts"' not in page


def test_a_wrong_sign_and_a_far_price_are_warned_of_at_each_use(run, write):
    pl.read_csv(FROZEN / "log.csv").with_columns(price=4 - pl.col("price")).write_csv("log.csv")
    assert (
        "wrong sign" in run("fit", "log.csv", "--attribute", "price", "--model", "mnl", "-o", "m.json").stderr
    )
    said = run("predict", "m.json", "--cases", write("item,price\ntea,40\n", "far.csv")).stderr
    assert "wrong sign" in said
    assert "beyond the range that the log had: price of tea" in said


PRICED = ["fit", FROZEN / "log.csv", "--attribute", "price"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*PRICED, "--model", "markov"], "has no attributes"),
        ([*PRICED, "--model", "mnl", "--random", "price"], "--random is for --model mixed"),
        ([*PRICED, "--model", "mixed", "--random", "prize"], "did you mean 'price'"),
        ([*PRICED, "--model", "cross-nested"], "needs --nests"),
        ([*PRICED, "--nests", FROZEN / "nests.csv"], "--model cross-nested"),
        ([*PRICED, "--attribute", "price@coke"], "'coke'"),
        ([*PRICED, "--attribute", "log(region)"], "holds text"),
        ([*PRICED, "--errors", "clustered", "--column", "user="], "--cluster"),
        ([*PRICED, "--items", SAMPLE / "items.csv"], "does not go with attributes"),
        (["fit", *LOG, "--no-constants"], "--attribute"),
        (["identify-nests", *PRICED[1:], "--method", "tests"], "does not go with attributes"),
        (["elasticities", TRUTH], "needs a model with attributes"),
        (["predict", TRUTH, "--cases", SAMPLE / "prices.csv"], "needs a model with attributes"),
        (["elasticities", FROZEN / "mnl.json", "--attribute", "cost"], "Name one of shown, price"),
        (["predict", FROZEN / "mnl.json", "--within", "region=west"], "has no region 'west'"),
        (["simulate", "--design", LOG[2], "--customers", 9, "--truth", "mixed"], "--price-spread"),
    ],
)
def test_a_misuse_is_refused_with_its_cure(refusal, arguments, message):
    assert message in refusal(*arguments)


@each_family
def test_a_damaged_field_is_refused_and_never_crashes(path, write):
    document = json.loads(path.read_text())

    def places(value, path=()):
        yield path
        for key in (
            list(value)[:3] if isinstance(value, dict) else [0] if isinstance(value, list) and value else []
        ):
            yield from places(value[key], (*path, key))

    own = [
        key
        for key in choicekit.load_model(path).parameters()
        if key != "coefficients" or "classes" not in document
    ]
    refused = 0
    for place, bad in itertools.product(
        [p for key in own for p in places(document[key], (key,))], [None, {}, [], "x", -1]
    ):
        copy = parent = json.loads(
            json.dumps({key: document[key] for key in ["format_version", "model", "items", "outside", *own]})
        )
        for key in place[:-1]:
            parent = parent[key]
        parent[place[-1]] = bad
        try:
            shares = choicekit.load_model(write(json.dumps(copy), "m.json")).probabilities(
                np.ones((1, 3), bool)
            )
            assert shares.sum() == pytest.approx(1)
        except choicekit.InputError:
            refused += 1
    assert refused > 50
