"""Programs that were written against the first release still run."""

import inspect

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import choicekit
from tests.helpers.sample import LOG, SAMPLE, TRUE_NESTS, TRUTH, nests_in


@pytest.fixture
def sample():
    return pl.read_csv(SAMPLE / "log.csv"), pl.read_csv(SAMPLE / "design.csv")


RELEASED = {
    "design": "items * base encoding seed",
    "draw_model": "items model * outside seed",
    "simulate": "design truth customers * no_outside aggregate seed",
    "boost": "log * design no_outside",
    "identify_nests": "log * design no_outside method together apart seed",
    "fit": "log model * design no_outside nests seed",
    "evaluate": "models * truth log design no_outside seed",
    "predict": "model offer *",
    "load_model": "path *",
    "save_model": "model path *",
}


@pytest.mark.parametrize("name", RELEASED)
def test_the_released_arguments_keep_their_names_and_places(name):
    positional, keywords = (part.split() for part in RELEASED[name].split("*"))
    signature = inspect.signature(getattr(choicekit, name))
    given = signature.bind(*positional, **{keyword: keyword for keyword in keywords}).arguments
    assert given == {word: word for word in positional + keywords}


def test_the_released_defaults_may_be_spelt_out(sample):
    log, design = sample
    assert_frame_equal(choicekit.design(9, base=2, encoding="balanced", seed=0), choicekit.design(9))
    assert (
        type(choicekit.identify_nests(log, design=design, method="tests", together=(), apart=()))
        is pl.DataFrame
    )
    truth = choicekit.load_model(TRUTH)
    assert choicekit.evaluate(truth, truth=truth, design=design, log=None)["value"][0] == 0
    assert choicekit.predict(truth, design)["arm"].n_unique() == design["arm"].n_unique()


def test_the_functions_give_what_the_commands_do(table, sample):
    log, design = sample
    assert_frame_equal(choicekit.design(16, seed=3), table("design", "--n-items", 16, "--seed", 3))
    truth = choicekit.draw_model(design["item"].unique().to_list(), seed=2)
    simulated = table("simulate", *LOG[1:], "--customers", 300, "--seed", 2)
    assert_frame_equal(choicekit.simulate(design, truth, 300, seed=2), simulated)
    assert_frame_equal(choicekit.boost(log, design=design), table("boost", *LOG))
    assert_frame_equal(choicekit.identify_nests(log, design=design), table("identify-nests", *LOG))
    predicted = table("predict", TRUTH, "--offer", "chai,milk")
    no_interval = pl.col("probability_low", "probability_high").cast(pl.Float64)
    assert_frame_equal(
        choicekit.predict(choicekit.load_model(TRUTH), ["chai", "milk"]), predicted.with_columns(no_interval)
    )


def test_fit_save_load_and_evaluate(tmp_path, sample):
    log, design = sample
    counts = choicekit.boost(log, design=design)
    nests = choicekit.identify_nests(counts)
    assert nests_in(nests) == TRUE_NESTS
    model = choicekit.fit(counts, nests=nests)
    choicekit.save_model(model, tmp_path / "model.json")
    loaded = choicekit.load_model(tmp_path / "model.json")
    assert (loaded.kind, loaded.outside, loaded.items) == ("nested", True, model.items)
    assert choicekit.evaluate(loaded, truth=model)["value"].to_list() == [0, 1, 1]
    scores = choicekit.evaluate({"ours": loaded}, log=counts)
    assert scores.row(1) == ("ours", "log_likelihood", pytest.approx(model.fit.log_likelihood))


def test_errors_and_warnings(sample):
    log, design = sample
    with pytest.raises(choicekit.InputError, match="did you mean 'latte'"):
        choicekit.boost(log.with_columns(pl.col("choice").replace("latte", "late")), design=design)
    with pytest.raises(TypeError, match="polars"):
        choicekit.boost(log.to_dicts())
    with pytest.warns(choicekit.ChoicekitWarning, match="nobody chose milk"):
        choicekit.fit(log.filter(pl.col("choice") != "milk"), "mnl", design=design)
