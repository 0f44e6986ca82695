"""The Spark engine gives the local engine's bytes and messages, on two executor processes."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from choicekit.logs import Tally
from tests.helpers.logs import SHAPES, as_csv, dated

pyspark = pytest.importorskip("pyspark", reason="PySpark is not installed: pip install 'choicekit[spark]'")
pytestmark = pytest.mark.xdist_group("spark")

MASTER = "local-cluster[2,1,1024]"
DESIGN = ("--design", "design.csv")


@pytest.fixture(scope="module")
def spark():
    from choicekit.files.spark import spark_session

    with spark_session(MASTER) as session:
        session.conf.set("spark.sql.files.maxPartitionBytes", 6000)  # several splits for each file
        session.conf.set("spark.sql.files.openCostInBytes", 1)
        session.conf.set("spark.sql.shuffle.partitions", 3)
        yield session
        assert session.sparkContext._jsc.sc().getExecutorMemoryStatus().size() == 3  # with the driver


@pytest.fixture
def both(spark, run, monkeypatch):
    """Runs `count` on each engine and compares all it writes. `on_driver` files are those not spread."""

    def both(*arguments, exit=0, on_driver=0):
        local = run("count", *arguments, exit=exit)
        rejects = Path("bad.csv").read_text() if "bad.csv" in arguments else None
        read, read_here = [], Tally.read
        with monkeypatch.context() as patch:
            patch.setattr(Tally, "read", lambda *call: read.append(call) or read_here(*call))
            result = run("count", *arguments, "--engine", "spark", exit=exit)
        assert (result.stdout, result.stderr, len(read)) == (local.stdout, local.stderr, on_driver)
        assert rejects is None or Path("bad.csv").read_text() == rejects
        return result

    return both


def test_all_shapes_with_days_users_and_weights(experiment, write, both):
    for shape in SHAPES:
        frame = pl.concat([dated(experiment.frame(shape))] * (1 if shape == "cases" else 3))
        frame = frame.sample(fraction=1, shuffle=True, seed=0)
        write("Title\n" + as_csv(frame, separator=";", line_terminator="\r\n"), f"logs/{shape} [1].csv")
        typed = frame.with_columns(pl.col("time").str.to_datetime(time_unit="ns"))
        typed.write_parquet(f"logs/{shape} 50%.parquet", row_group_size=100)
    write(dated(experiment.frame("offered")).write_ndjson(), "logs/lines.jsonl")
    write(
        gzip.compress(as_csv(dated(experiment.frame("arm")).filter(arm="left").drop("arm")).encode()),
        "logs/arm=left/a.gz",
    )
    both("logs", *DESIGN, "--by", "day", "--by", "user", "--since", "2024-03-02")


def test_invalid_rows_have_the_same_numbers(experiment, write, both):
    write(experiment.csv("arm") + (experiment.csv("arm") + "\nleft\nleft,juice\n") * 9, "arm.csv")
    write(experiment.csv("cases") + "900,tea,false\n", "cases.csv")
    wrong = pl.concat([experiment.frame("offered")] * 30).with_row_index()
    wrong = wrong.with_columns(choice=pl.when(index=3500).then(pl.lit("tae")).otherwise("choice"))
    wrong.write_parquet("offered.parquet", row_group_size=500)
    result = both(
        "offered.parquet", "cases.csv", "arm.csv", *DESIGN, "--on-invalid", "drop", "--rejects", "bad.csv"
    )
    assert "dropped 20 invalid rows in 3 files" in result.stderr


def test_files_that_cannot_be_split_are_read_on_the_driver(experiment, write, both):
    write(experiment.csv("offered").encode("utf-16"), "wide_text.csv")
    write("offered,choice,note\n" + ('tea,tea,"' + "line\n" * 3000 + '"\n'), "long_note.csv")
    both("wide_text.csv", "long_note.csv", on_driver=2)


def test_the_clusters_file_system_and_a_truncated_file(experiment, write, spark, run, refusal):
    write(experiment.csv("offered"), "logs/a.csv")
    write("", "logs/_SUCCESS")
    experiment.frame("wide").write_parquet("logs/b.parquet")
    assert (
        run("count", Path("logs").absolute().as_uri(), "--engine", "spark").stdout
        == run("count", "logs").stdout
    )
    write(gzip.compress(b"offered,choice\n" + (b"a" * 999 + b",\n") * 20_000)[:-200], "log.csv.gz")
    assert "truncated" in refusal("count", "log.csv.gz", "--engine", "spark")


def test_under_spark_submit(experiment, write, run):
    scripts = Path(sys.executable).parent
    write(experiment.csv("cases"))
    command = [
        Path(pyspark.__file__).parent / "bin/spark-submit",
        "--master",
        "local[2]",
        "--conf",
        "spark.ui.enabled=false",
    ]
    command += [write("from choicekit.cli.main import main\nmain()\n", "job.py")]
    environment = os.environ | {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}",
    }
    arguments = ["count", "log.csv", "--engine", "spark", "-o", "counts.csv"]
    subprocess.run([*command, *arguments], env=environment, capture_output=True, check=True)
    assert Path("counts.csv").read_text() == run("count", "log.csv").stdout
