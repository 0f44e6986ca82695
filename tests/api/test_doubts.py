"""Every command that uses a model says which answers rest on what the data did not determine."""

import polars as pl
import pytest

import choicekit

# No arm parts tea from chai. Were they perfect substitutes, chai alone would get 60%; by logit it gets 3/7.
LOG = "arm,item,count\n" + "control,tea,300\ncontrol,chai,300\ncontrol,cola,200\ncontrol,(none),200\n"
LOG += "arm1,tea,375\narm1,chai,375\narm1,(none),250\n"


@pytest.fixture(
    params=["item,nest\ntea,hot\nchai,hot\ncola,cold\n", "item,nest\ntea,a/hot\nchai,a/hot\ncola,a/c\n", None]
)
def model(request, run, write):
    nests = ["--nests", write(request.param, "nests.csv")] if request.param else []
    run("fit", write(LOG), *nests, "-o", "model.json")
    write("item,revenue\ntea,1\nchai,3\ncola,2\n", "items.csv")
    write("arm,item\nlone,chai\nlone,cola\n", "design.csv")
    return "model.json"


def test_predictions(model, run, table):
    warning = run("predict", model, "--offer", "chai,cola", "--offer", "tea,chai", "-q").stderr
    assert "chai|cola: chai from 42.9% to 60.0%" in warning
    assert "tea|chai:" not in warning
    assert run("predict", model, "--offer", "tea,chai", "-q").stderr == ""
    assert table("predict", model, "--offer", "chai,cola")["probability_high"][0] >= 0.6 - 1e-6


def test_advice(model, run):
    result = run("optimize", model, "--items", "items.csv")
    assert "from +16.1% to +37.5%" in result.stderr
    assert "best to leave out cola, tea, for a gain of +40.6%" in result.stderr
    assert "exact" not in result.stderr
    details = choicekit.run(choicekit.optimize, model, "items.csv").details
    assert (details["exact"], details["determined"], details["gain_high"] >= 0.375 - 1e-5) == (False, 0, True)


def test_the_other_commands(model, run):
    assert "without tea: chai from 42.9% to 100.0%" in run("substitutes", model).stderr
    assert run("substitutes", model, "--remove", "cola", "-q").stderr == ""
    assert (
        "lone: chai from"
        in run("simulate", "--design", "design.csv", "--truth", model, "--customers", 9).stderr
    )
    choicekit.save_model(choicekit.draw_model(["tea", "chai", "cola"]), "truth.json")
    assert "soft_rmse from" in run("evaluate", model, "--truth", "truth.json").stderr
    assert "without tea" in run("design", "--follow-up", "log.csv", "--model", model).stderr
    assert "Some figures are guesses" in run("report", "log.csv", "--model", model).stdout


@pytest.mark.parametrize("family", ["mnl", "exponomial", "markov", "latent-class"])
def test_an_item_that_nobody_was_shown(family):
    log = pl.DataFrame({"arm": [*"aaabb"], "item": ["x", "y", None, "x", "new"], "count": [30, 20, 40, 0, 0]})
    with pytest.warns(choicekit.ChoicekitWarning, match=r"the prediction for x\|new rests on that"):
        shares = choicekit.predict(choicekit.fit(log, family), [["x", "new"], ["x", "y"]])
    assert shares.filter(item="new")["probability_high"].item() > 0.98
    assert shares.filter(arm="x|y")["probability_high"].max() < 0.6


def test_an_item_that_a_markov_chain_never_saw_hidden(run, write, table):
    run("fit", write(LOG), "--model", "markov", "-o", "model.json")
    assert run("predict", "model.json", "--offer", "tea,chai", "-q").stderr == ""
    assert table("substitutes", "model.json", "--remove", "tea")["diversion_high"].min() > 0.99
