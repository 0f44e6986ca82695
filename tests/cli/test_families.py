"""The families, trees and other nest methods, from the command line."""

import json

import polars as pl
import pytest

LOG = "log.csv", "--design", "design.csv"


@pytest.fixture
def simulate(run):
    def simulate(*flags, n_items=8, customers=10**6):
        run("design", "--n-items", n_items, "-o", "design.csv")
        common = "--design", "design.csv", "--aggregate", "--save-truth", "truth.json", "-o", "log.csv"
        run("simulate", "--customers", customers, *common, *flags)

    return simulate


def metric(table, name, *arguments):
    return table("evaluate", *arguments).filter(metric=name)["value"].item()


@pytest.mark.parametrize(
    ("model", "train", "test"),
    [("mnl", -4419.617, -1084.90), ("exponomial", -4334.90, -1069.34), ("markov", -4225, None)],
)
def test_hotel_bookings_reach_the_reference(run, table, data, tmp_path, model, train, test):
    run("fit", data / "hotel1_train.csv", "--model", model, "-o", "model.json")
    document = json.loads((tmp_path / "model.json").read_text())
    assert document["converged"]
    if test is None:
        assert document["log_likelihood"] > train
    else:
        assert document["log_likelihood"] == pytest.approx(train, abs=0.01)
        found = metric(table, "log_likelihood", "model.json", "--log", data / "hotel1_test.csv")
        assert found == pytest.approx(test, abs=0.01)


@pytest.mark.parametrize("flags", [[], ["--no-outside"]])
@pytest.mark.parametrize("kind", ["markov", "exponomial", "latent-class", "empirical"])
def test_each_family_is_fitted_and_predicts_its_own_arms(run, table, simulate, kind, flags):
    simulate("--truth", "ranked-list" if kind == "empirical" else kind, *flags, n_items=6)
    run("fit", "log.csv", "--model", kind, "-o", "model.json")
    fitted, true = (table("predict", name, "--design", "design.csv") for name in ("model.json", "truth.json"))
    assert fitted["probability"].to_list() == pytest.approx(true["probability"].to_list(), abs=0.006)
    assert ("(none)" in fitted["item"]) == (not flags)
    run("simulate", "--design", "design.csv", "--truth", "model.json", "--customers", 100)


@pytest.mark.parametrize("estimator", ["likelihood", "closed-form"])
def test_a_tree_goes_from_simulation_to_prediction(run, table, simulate, estimator):
    simulate("--depth", 3, customers=10**8)
    assert "tree of depth 3" in run("identify-nests", "log.csv", "--depth", 3, "-o", "nests.csv").stderr
    run("fit", "log.csv", "--nests", "nests.csv", "--estimator", estimator, "-o", "model.json")
    assert metric(table, "rand_index", "model.json", "--truth", "truth.json") == 1
    assert metric(table, "soft_rmse", "model.json", "--truth", "truth.json") < 3e-4


def test_exact_shares_give_the_tree_and_its_lambdas(run, table, simulate, tmp_path):
    simulate("--truth", "nested-tree", "--depth", 4, n_items=12)
    table("predict", "truth.json", "--design", "design.csv").rename({"probability": "count"}).write_csv(
        "exact.csv"
    )
    run("identify-nests", "exact.csv", "--method", "exact", "--depth", 4, "-o", "nests.csv")
    assert pl.read_csv("nests.csv")["nest"].str.count_matches("/").max() == 2
    run("fit", "exact.csv", "--nests", "nests.csv", "--estimator", "closed-form", "-o", "model.json")
    assert metric(table, "soft_rmse", "model.json", "--truth", "truth.json") < 1e-9


def test_the_closed_form_of_ordinary_nests_is_an_ordinary_model(run, table, simulate):
    simulate()
    result = run("fit", "log.csv", "--estimator", "closed-form", "-o", "model.json")
    assert "Fitted nested:" in result.stderr
    assert metric(table, "soft_rmse", "model.json", "--truth", "truth.json") < 0.002


def test_features_need_no_log_and_describe_their_nests(table, tmp_path):
    (tmp_path / "items.csv").write_text("item,price,kind\na,1,tea\nb,1.5,tea\nc,9,beer\nd,,beer\n")
    nests = table("identify-nests", "--method", "features", "--items", "items.csv", "--clusters", 2)
    assert nests["nest"].to_list() == ["nest1", "nest1", "nest2", "nest2"]
    assert set(nests["description"][0].split("; ")) == {"kind tea", "price 1 to 1.5"}
    assert nests["description"][2] == "kind beer"


@pytest.mark.parametrize("method", ["benson", "benson-greedy", "finite-sample"])
def test_other_methods_find_plain_nests(run, table, tmp_path, method):
    nests = {"x": {"items": ["a", "b"], "lambda": 0.3}, "y": {"items": ["c", "d", "e"], "lambda": 0.4}}
    truth = {"format_version": 1, "model": "nested", "items": list("abcde"), "outside": True, "nests": nests}
    (tmp_path / "truth.json").write_text(
        json.dumps(truth | {"weights": dict(zip("abcde", range(1, 6), strict=True))})
    )
    (tmp_path / "items.csv").write_text("item\na\nb\nc\nd\ne\n")
    design = "pairs-triples" if "benson" in method else "code"
    run("design", "--items", "items.csv", "--method", design, "-o", "design.csv")
    run("simulate", *LOG[1:], "--truth", "truth.json", "--customers", 10**10, "--aggregate", "-o", "log.csv")
    found = table("identify-nests", "log.csv", "--method", method, "--alpha", 0.001)
    assert found["nest"].to_list() == ["nest1"] * 2 + ["nest2"] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "log.csv", "--classes", 2], "--model latent-class"),
        (["fit", "log.csv", "--model", "markov", "--estimator", "closed-form"], "--model nested"),
        (["identify-nests"], "give a LOG"),
        (["identify-nests", "log.csv", "--method", "features"], "--items"),
        (["identify-nests", "log.csv", "--method", "tests", "--depth", 3], "--depth is for"),
        (["identify-nests", "log.csv", "--depth", 3, "--together", "item1,item2"], "ordinary nests"),
        (["identify-nests", "log.csv", "--depth", 3, "--method", "exact"], "--method likelihood"),
        (["simulate", *LOG[1:], "--customers", 9, "--depth", 9], "at least 10 items"),
    ],
)
def test_refusals(run, simulate, arguments, message):
    simulate()
    assert message in run(*arguments, exit=2).stderr
