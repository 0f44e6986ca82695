"""The reference values of the public data's README, from the files as they are."""

import json
from pathlib import Path

import pytest

from tests.helpers.sample import metric, nests_in


def arguments(data, name):
    if name == "meath":
        return [data / "meath_log.csv", "--design", data / "meath_design.csv", "--no-outside"]
    return [data / f"{name}.csv"]


@pytest.mark.parametrize(
    ("name", "nests", "reference"),
    [
        ("sfwork", None, -4132.916),
        ("sfwork", ["DriveAlone Transit Walk", "SharedRide(3+) Bike"], -4107.31),
        ("sfwork", ["SharedRide(2) SharedRide(3+)"], -4132.916),
        ("modecanada", None, -4032.567),
        ("hotel1_train", None, -4419.617),
        ("meath", None, -102090.279),
        ("meath", ["c01 c04 c13", "c02 c05 c06"], -101673.413),
    ],
)
def test_fits_reach_the_reference(run, data, name, nests, reference):
    rows = [f"{item},n{number}\n" for number, nest in enumerate(nests or []) for item in nest.split()]
    Path("nests.csv").write_text("item,nest\n" + "".join(rows))
    model = json.loads(
        run(
            "fit", *arguments(data, name), *(["--nests", "nests.csv"] if nests else ["--model", "mnl"])
        ).stdout
    )
    assert model["log_likelihood"] == pytest.approx(reference, abs=0.01)
    assert model["converged"]
    assert model["undetermined"] == (["lambda:n0"] if nests and len(nests) == 1 else [])
    if name == "meath" and nests:
        assert [model["nests"][nest]["lambda"] for nest in ("n0", "n1")] == pytest.approx(
            [0.413, 0.538], abs=0.001
        )


def test_held_out_hotel_bookings(run, table, data):
    run("fit", data / "hotel1_train.csv", "--model", "mnl", "-o", "mnl.json")
    scores = table("evaluate", "mnl.json", "--log", data / "hotel1_test.csv")
    assert metric(scores, "mnl.json", "log_likelihood") == pytest.approx(-1084.90, abs=0.01)


def test_the_search_finds_the_best_of_all_partitions_of_sfwork(run, data):
    assert json.loads(run("fit", data / "sfwork.csv").stdout)["log_likelihood"] >= -4107.31


def test_ballots_nest_by_party_and_beat_logit(run, table, data):
    run("boost", *arguments(data, "meath"), "-o", "boost.csv")
    assert "does not describe the data" in run("identify-nests", "boost.csv", "-o", "nests.csv").stderr
    nests = nests_in(table("identify-nests", "boost.csv"))
    homes = [
        [nest for nest in nests if set(party.split()) <= nest] for party in ("c01 c04 c13", "c02 c05 c06")
    ]
    assert all(homes)
    assert homes[0] != homes[1]
    run("fit", "boost.csv", "--nests", "nests.csv", "-o", "nested.json")
    run("fit", "boost.csv", "--model", "mnl", "-o", "mnl.json")
    scores = table("evaluate", "nested.json", "mnl.json", "--truth", data / "meath_rankings.csv")
    assert metric(scores, "mnl.json", "soft_rmse") == pytest.approx(0.029, abs=0.0005)
    assert metric(scores, "nested.json", "soft_rmse") < 0.026  # what Algorithm 4 reaches


def test_a_control_in_which_everyone_chose_is_pointed_out(run, data):
    assert "--no-outside" in run("boost", *arguments(data, "meath")[:-1], "--quiet").stderr
