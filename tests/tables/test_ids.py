"""Ids are text, and survive the trip through any file."""

import polars as pl
import pytest

from choicekit.api.workspace import Workspace
from choicekit.cli.flags import all_ids
from choicekit.models.tree import path_name
from tests.helpers.logs import SHAPES, Experiment, as_csv, cells

AWKWARD = (
    "=1+1",
    "007",
    "7",
    "NA",
    "None",
    "null",
    "a,b",
    'say "hi"',
    "a|b",
    "a/b",
    "a\\",
    "x\\|y",
    "two\nlines",
)
AWKWARD += ("'=quoted", "@home", "-5", "+x", "'tis", "^.*$", "1e3", "[red]x", "\x1b[31m", "#1", "茶")


@pytest.mark.parametrize("shape", SHAPES)
def test_whole_numbers_after_pandas(shape, write, counted, table):
    experiment = Experiment.draw(("12", "7", "300"))
    experiment.design.write_csv("design.csv")
    column = {"cases": "alt", "totals": "item"}.get(shape, "choice")
    floats = experiment.frame(shape).with_columns(pl.col(column).cast(pl.Float64, strict=False))
    assert "12.0" in as_csv(floats)
    floats.write_parquet("log.parquet")
    for log in [write(as_csv(floats)), "log.parquet"]:
        assert counted(log) == experiment.expected
        if shape != "arm":
            assert set(table("count", log)["item"]) == {"12", "7", "300", "(none)"}


def test_a_version_number_keeps_its_point(write, table):
    write("offered,choice\n2.0|2.5|2,2.0\n")
    assert table("count", "log.csv")["item", "count"].rows() == [("2", 0), ("2.0", 1), ("2.5", 0)]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "tsv", "jsonl", "csv.gz", "csv.zst"])
def test_awkward_ids_survive_every_shape_and_format(suffix, run):
    experiment = Experiment.draw(AWKWARD)
    with Workspace() as files:
        files.write_table(experiment.design, f"design.{suffix}")
        for shape in SHAPES:
            frame = experiment.frame(shape)
            files.write_table([frame[:50], frame[50:]], f"log_{shape}.{suffix}")
    run("count", f"log_*.{suffix}", "--design", f"design.{suffix}", "-o", f"counts.{suffix}")
    run("count", f"counts.{suffix}", "-o", "again.parquet")
    assert cells(pl.read_parquet("again.parquet")) == {cell: 5 * n for cell, n in experiment.expected.items()}


def test_awkward_ids_in_paths_and_on_the_command_line(run):
    with Workspace() as files:
        files.write_table(
            pl.DataFrame({"item": AWKWARD, "nest": [path_name([i, i]) for i in AWKWARD]}), "n.csv"
        )
    with Workspace() as files:
        assert files.nests("n.csv") == {item: (item, item) for item in AWKWARD}
    assert all_ids(['007, "a,b",say "hi",a|b']) == ["007", "a,b", 'say "hi"', "a|b"]


def test_formulas_are_guarded_unless_text_is_raw(write, run):
    def items(*flags):
        return {line.split(",")[1] for line in run("count", "log.csv", *flags).stdout.splitlines()[1:]}

    write("arm,item,count\na,=A1,1\na,-5,1\na,-x,1\na,'@b,1\na,+1.5,1\n")
    assert items() == {"'=A1", "-5", "'-x", "'@b", "+1.5"}
    assert items("--raw-text") == {"=A1", "-5", "-x", "'@b", "+1.5"}
