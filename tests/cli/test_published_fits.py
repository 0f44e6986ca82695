"""Log-likelihoods that other packages publish, from the public files as they are."""

import json

import polars as pl
import pytest

ELECTRICITY = "attributes/electricity.csv --no-constants --attribute pf,cl,loc,wk,tod,seas"
SWISSMETRO = "attributes/swissmetro.csv --attribute time,cost --base-item sm"
COOLED = "@gcc|ecc|erc|hpc"
HC = (
    "attributes/hc.csv --column choice=depvar --no-constants "
    f"--attribute ich,och,icca{COOLED},occa{COOLED},income{COOLED},constant{COOLED},income@erc|er"
)
YOGURT, CRACKER = (
    "attributes/yogurt.csv --attribute price,feat",
    "attributes/cracker.csv --attribute price,disp,feat",
)
CANADA = "modecanada.csv --model mnl --attribute cost,freq,ovt,ivt"
NESTS = {
    "old.csv": "train,a car,a sm,b",
    "both.csv": "train,a car,a train,b sm,b",
    "cooled.csv": "gcc,a ecc,a erc,a hpc,a gc,b ec,b er,b",
}
FITS = [
    (f"{SWISSMETRO} --model mnl", -5331.252, {"time": -1.2779, "constant:train": -0.7012}),
    (f"{SWISSMETRO} --nests old.csv", -5236.900, {"cost": -0.8567}),
    (f"{SWISSMETRO} --model cross-nested --nests both.csv", -5214.049, {"time": -0.7768}),
    (f"{SWISSMETRO} --model mixed --random time", -4360.06, {}),
    (f"{ELECTRICITY} --model mnl", -4958.649, {"pf": -0.6252}),
    (f"{ELECTRICITY} --model mixed --draws 100", -3952.488, {"pf": -0.9734}),
    (f"{ELECTRICITY} --model mixed", -3888.465, {"loc": 2.290}),
    (f"{ELECTRICITY} --model latent-class --classes 2", -4526.829, {}),
    (f"{HC} --model mnl", -180.286, {"ich": -0.008516}),
    (f"{HC} --nests cooled.csv --shared-lambda", -178.125, {"och": -0.008579}),
    (f"{HC} --nests cooled.csv", -177.810, {}),
    (f"{YOGURT} --model mnl", -2656.888, {"price": -0.3666, "constant:hiland": -3.7156}),
    (f"{YOGURT} --model latent-class --classes 2", -1915.105, {}),
    (f"{CRACKER} --model mnl", -3347.713, {"price": -0.031247}),
    (CANADA, -2784.600, {"cost": -0.05081}),
    (f"{CANADA} --by-item income --base-item train", -2711.824, {"income:bus": -0.02533}),
]


@pytest.fixture
def fitted(run, write, data):
    if not (data / "attributes").exists():
        pytest.skip(f"the public data with attributes is not in {data}")
    for name, rows in NESTS.items():
        write("item,nest\n" + rows.replace(" ", "\n") + "\n", name)

    def fitted(line):
        log, *flags = line.split()
        return json.loads(run("fit", data / log, *flags).stdout)

    return fitted


@pytest.mark.parametrize(("line", "log_likelihood", "coefficients"), FITS, ids=[str(fit[1]) for fit in FITS])
def test_a_published_fit(fitted, line, log_likelihood, coefficients):
    model = fitted(line)
    assert model["log_likelihood"] == pytest.approx(log_likelihood, abs=0.01)
    assert {name: model["coefficients"][name] for name in coefficients} == pytest.approx(
        coefficients, rel=1e-3
    )


def test_the_best_known_classes_of_cracker_are_beaten(fitted):
    assert fitted(f"{CRACKER} --model latent-class --classes 2")["log_likelihood"] > -2328.531


def test_a_draw_for_each_choice_comes_near_the_exact_integral(fitted):
    model = fitted(f"{SWISSMETRO} --model mixed --random time --column user=")
    assert model["log_likelihood"] == pytest.approx(-5214.893, abs=0.5)
    assert model["random"]["time"]["deviation"] == pytest.approx(1.658, abs=0.02)


def test_the_trips_with_all_four_modes(fitted, data, tmp_path):
    pl.read_csv(data / "modecanada.csv").filter(noalt=4).write_csv(log := tmp_path / "four.csv")
    model = fitted(f"{log} --model mnl --attribute cost,freq,ovt --by-item income,ivt")
    assert model["log_likelihood"] == pytest.approx(-1874.343, abs=0.01)
    assert model["coefficients"]["income:bus"] == pytest.approx(-0.08909, rel=1e-3)
