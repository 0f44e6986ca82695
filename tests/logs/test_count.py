"""`count`: counts add, and depend on neither the order nor the grouping of rows."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from choicekit.logs import LogOptions, rows, spill
from choicekit.tables.table import Table
from tests.helpers.logs import SHAPES, as_csv, cells, count_log, dated


@pytest.mark.parametrize("shape", ["offered", "wide", "cases"])
def test_count_files_add_up_to_the_count_of_all(shape, experiment, write, run):
    frame = experiment.frame(shape)
    half = pl.col("case") <= 3 if shape == "cases" else pl.int_range(pl.len()) < 3
    for name, part in {"a": frame.filter(half), "b": frame.filter(~half)}.items():
        run("count", write(as_csv(part)), "-o", f"counts_{name}.parquet")
    whole = run("count", write(as_csv(frame))).stdout
    assert run("count", "counts_*.parquet").stdout == whole
    assert (
        cells(pl.read_csv(run("count", "-", "--design", "design.csv", stdin=whole).stdout_bytes))
        == experiment.expected
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_bytes_for_any_order_and_chunking(shape, experiment, write, run, request, monkeypatch):
    def output(frame):
        flags = ["--design", "design.csv"] if shape == "arm" else []
        return run("count", write(as_csv(frame)), *flags, "--by", "day", "--by", "user").stdout

    frame = dated(experiment.frame(shape)).with_columns(pl.col("user").replace("u3", None))
    plain = output(frame)
    weights = frame.filter("chosen") if shape == "cases" else frame
    assert pl.read_csv(plain.encode())["count"].sum() == pytest.approx(weights["count"].sum())
    request.getfixturevalue("small_blocks")
    monkeypatch.setattr(spill, "_HELD_BYTES", 10_000)
    monkeypatch.setattr(spill, "_PARTS", 4)
    monkeypatch.setattr(rows, "_BUFFER_BYTES", 8000)
    assert output(frame.sample(fraction=1, shuffle=True, seed=2)) == plain


def test_days_and_periods(experiment, write, table, refusal):
    log = dated(experiment.frame("offered")).drop("count")
    write(as_csv(log))
    by_day = table("count", "log.csv", "--by", "day")
    assert by_day.group_by("time").agg(pl.col("count").sum()).sort("time").rows() == [
        (f"2024-03-0{day}", 40) for day in (1, 2, 3)
    ]
    by_day.write_csv("days.csv")
    for name in ["log.csv", "days.csv"]:
        assert table("count", name, "--since", "2024-03-02")["count"].sum() == 80
        assert table("count", name, "--since", "2024-03-02", "--until", "2024-03-02")["count"].sum() == 40
    noon = "2024-03-01T12:00:00"
    assert table("count", "log.csv", "--until", noon)["count"].sum() == (log["time"] < noon).sum()
    assert "no row is in the period" in refusal("count", "log.csv", "--since", "2025-01-01")
    assert "is not a time" in refusal("count", "log.csv", "--since", "yesterday")
    write(experiment.csv("offered"))
    assert "--column time=" in refusal("count", "log.csv", "--by", "day")
    assert "--column time=" in refusal("count", "log.csv", "--until", "2024-03-02")
    assert "row 2: the time 'noon'" in refusal(
        "count", write("offered,choice,time\na,a,noon\n"), "--by", "day"
    )


def test_exact_weights_come_back_unchanged():
    weights = np.random.default_rng(0).uniform(size=50) ** 20 * 1e6
    frame = pl.DataFrame({"arm": "a", "item": [f"i{n}" for n in range(50)], "count": weights})
    assert count_log([Table.from_frame(frame, "log")]).chosen[0, :-1].tolist() == weights.tolist()


def test_the_control_comes_first():
    def arms(names, **options):
        frame = pl.DataFrame({"arm": names, "item": ["x", "x", "y", "y"], "count": 1})
        counts = count_log([Table.from_frame(frame, "log")], LogOptions(**options))
        assert counts.offered.tolist() == (counts.chosen[:, :-1] > 0).tolist()
        return counts.arms, counts.control

    assert arms(["b10", "z", "z", "b2"]) == (("z", "b2", "b10"), 0)
    assert arms(["b10", "z", "z", "b2"], control="b10") == (("b10", "b2", "z"), 0)
    assert arms(["a", "b", "c", "d"]) == (("a", "b", "c", "d"), None)


def test_counts_keep_the_allowance_for_repeat_customers(run, table):
    """Every user repeats one choice 10 times, five on each day, so variances are 10 times the usual."""
    choices = np.random.default_rng(0).choice(list("abcdefgh"), size=3000)
    log = pl.DataFrame({"offered": "a|b|c|d|e|f|g|h", "choice": choices, "count": 5}).with_row_index("user")
    for day in "12":
        log.write_csv(f"log{day}.csv")
        run("count", f"log{day}.csv", "-o", f"plain{day}.csv")
        run("count", f"log{day}.csv", "--by", "user", "-o", f"split{day}.csv")
    effect = table("count", "log?.csv")["design_effect"][0]
    assert effect == pytest.approx(10, rel=0.2)
    assert table("count", "split?.csv")["design_effect"][0] == effect
    assert table("count", "plain?.csv").equals(table("count", "log?.csv"))
    for day in "12":  # as earlier releases wrote them
        pl.read_csv(f"plain{day}.csv").drop("bucket_counts").write_csv(f"old{day}.csv")
    assert "intervals may be too narrow" in run("count", "old?.csv", "-q").stderr


@pytest.mark.skipif(os.name != "posix", reason="needs sh")
def test_the_nightly_job_in_the_manual(experiment, write):
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text(encoding="utf-8")
    script = write(re.search(r"#!/bin/sh.*?(?=```)", manual, re.DOTALL).group(), "nightly.sh")
    log = experiment.frame("arm").with_row_index("user").with_columns(time=pl.lit("2024-03-01"))
    write(log.write_csv(), "logs/day=2024-03-01/part.csv")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["sh", script, "2024-03-01"], env=os.environ | {"PATH": path}, check=True, capture_output=True
    )
    assert json.loads(Path("model.json").read_text(encoding="utf-8"))["choices"] == len(log)
