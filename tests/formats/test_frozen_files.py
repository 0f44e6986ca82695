"""Files written by a release open, whole, in every later one. Never rewrite the samples: add a folder."""

import json
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from choicekit.files.model_file import load_model
from choicekit.models.base import Model
from choicekit.models.document import FORMAT_VERSION, to_document
from choicekit.models.families import ATTRIBUTE_FAMILIES, FAMILIES

HERE = Path(__file__).parent


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*path, key))
    else:
        yield path, value if isinstance(value, float) else repr(value)


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("v*/*.json")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_a_model_file_keeps_every_field_and_its_predictions(table, path):
    stored, reopened = dict(leaves(json.loads(path.read_text()))), dict(leaves(to_document(load_model(path))))
    del stored["format_version",]
    assert {key: reopened[key] for key in stored} == pytest.approx(stored)

    expected = pl.read_csv(path.parent / "predictions.csv", schema_overrides={"item": pl.String}).filter(
        file=path.name
    )
    predicted = table("predict", path, "--offer", expected["arm"][0].replace("|", ","))
    assert dict(predicted["item", "probability"].iter_rows()) == pytest.approx(
        dict(expected["item", "probability"].iter_rows())
    )
    if "probability_low" in expected.columns:
        ends = ["probability_low", "probability_high"]
        assert predicted[ends].cast(pl.Float64).to_numpy() == pytest.approx(
            expected[ends].to_numpy(), nan_ok=True
        )


def test_a_file_without_draws_gets_intervals_from_its_covariance(run, table):
    old = table("substitutes", HERE / "v1" / "mnl.json")
    run("fit", HERE / "v1" / "boost.csv", "--model", "mnl", "-o", "new.json")
    assert (old["diversion_low"] < old["diversion"]).sum() == len(old) > 0
    assert old["diversion_low"].to_list() == pytest.approx(
        table("substitutes", "new.json")["diversion_low"].to_list(), abs=1e-4
    )
    assert "intervals are rough" in run("predict", HERE / "v1" / "exponomial.json").stderr


@pytest.mark.parametrize(
    ("version", "families"), [(Model.format_version, FAMILIES), (FORMAT_VERSION, ATTRIBUTE_FAMILIES)]
)
def test_every_family_has_a_sample_of_the_version_that_it_is_written_in(version, families):
    assert {path.stem.split(".")[0] for path in HERE.glob(f"v{version}/*.json")} == set(families)


@pytest.mark.parametrize("kind", ATTRIBUTE_FAMILIES)
def test_a_model_with_attributes_keeps_its_elasticities(table, kind):
    expected = pl.read_csv(HERE / "v3" / "elasticities.csv").filter(file=f"{kind}.json").drop("file")
    assert_frame_equal(table("elasticities", HERE / "v3" / f"{kind}.json"), expected)


def test_counts_written_by_boost_open(run):
    model = json.loads(run("fit", HERE / "v1" / "boost.csv", "--model", "mnl").stdout)
    assert model["log_likelihood"] == pytest.approx(
        json.loads((HERE / "v1" / "mnl.json").read_text())["log_likelihood"]
    )


def test_counts_with_their_buckets_of_users_open(run):
    """Six users choose 40 times each, and nine times in ten the same."""
    model = json.loads(run("fit", HERE / "v2" / "counts.csv", "--model", "mnl").stdout)
    assert model["standard_errors"]["weights"]["tea"] == pytest.approx(0.4 / 5**0.5)


def test_counted_sales_open_with_their_stores_and_shelves(run):
    model = json.loads(run("fit", HERE / "v2-within" / "counts.csv").stdout)
    stored = json.loads((HERE / "v2-within" / "nested.json").read_text())
    assert model["within"].keys() == stored["within"].keys()
    assert model["weights"] == pytest.approx(stored["weights"], rel=0.02)
