"""Ids that look like numbers, formulas or markup come through every command unchanged."""

import json
from pathlib import Path

import polars as pl
import pytest

IDS = ["007", "7", "NA", "None", 'a "b", c', "x|y", "hot/cold", "=1+1", "[red]é"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_ids_survive_every_step(run, suffix):
    def step(name, *arguments):
        run(*arguments, "-o", f"{name}.{suffix}")
        run(*arguments, "-o", f"{name}-copy.parquet")
        return pl.read_parquet(f"{name}-copy.parquet")

    pl.DataFrame({"item": IDS, "revenue": 1.0}).write_parquet("items.parquet")
    design, log, boost, nests = (f"{name}.{suffix}" for name in ("design", "log", "boost", "nests"))
    assert set(step("design", "design", "--items", "items.parquet")["item"]) == set(IDS)
    step("log", "simulate", "--design", design, "--customers", 9000, "--shape", "offered")
    assert set(step("boost", "boost", log)["item"]) == {*IDS, "(none)"}
    assert set(step("nests", "identify-nests", boost)["item"]) == set(IDS)
    run("fit", boost, "--nests", nests, "-o", "model.json")
    assert set(json.loads(Path("model.json").read_text())["items"]) == set(IDS)
    offer = step("offer", "predict", "model.json", "--offer", '007,"a ""b"", c",x|y,=1+1')
    assert set(offer["item"]) == {"007", 'a "b", c', "x|y", "=1+1", "(none)"}
    assert set(step("diverted", "substitutes", "model.json")["item"]) == {*IDS, "(none)"}
    assert set(step("best", "optimize", "model.json", "--items", "items.parquet")["item"]) == set(IDS)
