"""Files as people save them give the same counts as the clean file, or a message that names the doubt."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import re
import unicodedata
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import zstandard

from choicekit.api.workspace import Workspace
from choicekit.files import parquet as parquet_file
from choicekit.files.delimited import Dialect, csv_chunks
from choicekit.files.model_file import load_model
from tests.helpers.logs import SHAPES, Experiment, as_csv


def retitled(change):
    return lambda text: change(text[: text.index("\n")]) + text[text.index("\n") :]


def resaved(**options):
    def form(text):
        file = io.StringIO()
        csv.writer(file, **options).writerows(csv.reader(io.StringIO(text)))
        return file.getvalue()

    return form


FORMS = {
    "clean": lambda text: text,
    **{
        name: (lambda text, name=name: text.encode(name))
        for name in ["utf-8-sig", "utf-16", "utf-32", "utf-16-be"]
    },
    "windows-1252": lambda text: text.encode("cp1252"),
    "semicolons": resaved(delimiter=";"),
    "tabs": resaved(delimiter="\t"),
    "all quoted": resaved(quoting=csv.QUOTE_ALL),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": lambda text: text.rstrip("\n"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Choice log, week 12\nExported by: Shop,,,\n\n" + text,
    "blank rows": lambda text: text.replace(
        "\n", "\n\n  \n" + "," * text.split("\n")[0].count(",") + "\n", 3
    ),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "spaces": lambda text: text.replace(",", " , ").replace("|", " | ").replace("\n", "\u00a0\n"),
    "header case": retitled(
        lambda h: re.sub("arm|choice|offered|case|alt|item|count", lambda m: f" {m[0].upper()} ", h)
    ),
    "repeated header": lambda text: text.replace("\n", "\n" + text.split("\n")[0] + "\n", 2),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text[:99].encode()) + gzip.compress(text[99:].encode()),
    "zstd": lambda text: zstandard.compress(text[:99].encode()) + zstandard.compress(text[99:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_shape_and_the_design_in_every_form(form, experiment, write, counted):
    write(FORMS[form](experiment.design.write_csv()), "design.csv")
    logs = [write(FORMS[form](experiment.csv(shape)), f"{shape}.csv") for shape in SHAPES]
    assert counted(*logs) == {cell: count * len(SHAPES) for cell, count in experiment.expected.items()}


@pytest.mark.parametrize("shape", SHAPES)
def test_formats_chunks_and_pipes(shape, experiment, write, counted, small_blocks):
    frame = experiment.frame(shape).sample(fraction=1, shuffle=True, seed=1)
    parquet = io.BytesIO()
    frame.write_parquet(parquet, row_group_size=50)
    for content in [as_csv(frame), parquet.getvalue(), frame.write_ndjson(), frame.write_json()]:
        assert counted(write(content, "log.data")) == experiment.expected
    for content in [gzip.compress(as_csv(frame).encode()), parquet.getvalue()]:
        assert counted("-", stdin=content) == experiment.expected


def test_any_csv_is_cut_into_the_records_that_python_reads():
    rng = random.Random(0)
    for _ in range(150):
        alphabet = rng.choice(["ab", 'ab,"', 'ab,"\n'])
        rows = [
            ["x" + "".join(rng.choices(alphabet, k=rng.randrange(4))) for _ in range(3)] for _ in range(12)
        ]
        file = io.StringIO()
        csv.writer(file, lineterminator=rng.choice(["\n", "\r\n"])).writerows(rows)
        lines = file.getvalue().encode().splitlines(keepends=True)
        blocks = (b"".join(lines[start : start + 5]) for start in range(0, len(lines), 5))
        chunks = csv_chunks(blocks, Dialect(("a", "b", "c"), ",", 0, 0), "file", 0)
        read = [[row + chunk.start, *rest] for chunk in chunks for row, *rest in chunk.frame.collect().rows()]
        assert read == [[number, *row] for number, row in enumerate(rows)]


def test_a_bare_quote_is_text_and_swallows_no_row(write, table):
    write('offered,choice,note\n9" pie|tea,tea,a "big" one\n9" pie|tea,9" pie,5"\n9" pie|tea,tea,\n')
    assert table("count", "log.csv")["item", "count"].rows() == [('9" pie', 1), ("tea", 2)]


def test_another_code_page_must_be_named(write, table, refusal, run):
    write(("offered,choice\n" + "чай|кофе,чай").encode("cp1251"))
    assert "--charset" in refusal("count", "log.csv")
    assert table("count", "log.csv", "--charset", "cp1251")["item"].to_list() == ["кофе", "чай"]
    write("offered,choice\ncafé|tea,tea\n".encode("cp1252"))
    assert "Windows-1252" in run("count", "log.csv", "--quiet").stderr
    write("offered,choice\ncafé|tea,tea\n".encode() + b"caf\xe9|tea,tea\n")
    assert r"caf\xe9" in refusal("count", "log.csv")


def test_parquet_files_that_differ_in_order_and_type(write, counted):
    experiment = Experiment.draw(("12", "7", "300"))
    experiment.design.write_csv("design.csv")
    arms, lists = experiment.frame("arm"), experiment.frame("offered")
    arms[:20].cast(pl.Categorical).write_parquet("1.parquet")
    arms[20:40].select(pl.col("choice").cast(pl.Int16), "arm", other=pl.struct("arm")).write_parquet(
        "2.parquet"
    )
    pq.write_table(arms[40:60].to_arrow(), "3.parquet", use_dictionary=False)
    lists[60:80].cast({"offered": pl.List(pl.Int64), "choice": pl.Float64}).write_parquet("4.parquet")
    lists[80:].cast({"offered": pl.List(pl.Categorical)}).write_parquet("5.parquet")
    arms[:0].write_parquet("6.parquet")
    assert counted("*.parquet") == experiment.expected


@pytest.mark.parametrize("shape", ["arm", "offered", "wide"])
def test_long_parquet_files_in_large_and_small_row_groups(shape, experiment, counted, monkeypatch):
    monkeypatch.setattr(parquet_file, "_BATCH_ROWS", 700)
    monkeypatch.setattr(parquet_file, "_RUN_ROWS", 2000)
    frame = pl.concat([experiment.frame(shape)] * 50).sort(
        "choice"
    )  # so that the groups' dictionaries differ
    frame.write_parquet("1.parquet", row_group_size=500)
    pq.write_table(frame.to_arrow(), "2.parquet")
    pq.write_table(frame.with_columns(count=1).to_arrow(), "3.parquet")
    frame.with_columns(count=1).write_parquet("4.parquet", row_group_size=500)
    assert counted("*.parquet") == {cell: 200 * count for cell, count in experiment.expected.items()}


@pytest.mark.parametrize("writer", ["write_csv", "write_parquet"])
def test_a_partitioned_folder(writer, experiment, write, counted):
    for (arm,), rows in experiment.frame("arm").partition_by("arm", as_dict=True).items():
        getattr(rows.drop("arm").with_columns(shop=1), writer)(write("", f"logs/day=1/arm={arm}/part-0"))
    write("", "logs/_SUCCESS")
    write("junk", "logs/_temporary/part-0.csv")
    assert counted("logs") == experiment.expected


def test_json_lines_with_missing_keys_and_mixed_types(write, table):
    records = [
        {"offered": [1, "tea"]},
        {"choice": 1, "offered": [1, "tea"]},
        {"offered": ["tea", 1], "choice": "tea"},
    ]
    for gap in ["\n", "\n\n"]:
        write(gap.join(map(json.dumps, records)), "log.jsonl")
        assert table("count", "log.jsonl")["item", "count"].rows() == [("1", 1), ("tea", 1), ("(none)", 1)]


def test_an_item_list_in_a_workbook(run):
    with xlsxwriter.Workbook("items.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Prices for spring")
        sheet = book.add_worksheet("Items")
        for number, row in enumerate(
            [["Our prices"], [], ["Item", "Revenue"], ["007", 1.5], [12, 2], [" tea", 3.25]]
        ):
            sheet.write_row(number, 1, row)
    with Workspace() as files:
        items = files.items("items.xlsx")
    assert items.names == ("007", "12", "tea")
    assert items.features.to_dict(as_series=False) == {"revenue": [1.5, 2, 3.25]}


def test_a_model_file_with_a_mark_and_decomposed_accents(write):
    with Workspace(output="model.json") as files:
        files.write_model(files.rankings(write("ranking\ncafé|tea\n")))
    text = Path("model.json").read_text(encoding="utf-8")
    assert load_model(write(unicodedata.normalize("NFD", text).encode("utf-16"))).items == ("café", "tea")


def test_column_names(experiment, counted, refusal):
    experiment.frame("arm").rename({"arm": "Test Group", "choice": "item"}).write_csv("log.csv")
    mapping = ["--column", "arm=test_group", "--column", "choice=item"]
    assert counted("log.csv", *mapping) == experiment.expected
    assert "--column choice=" in refusal("count", "log.csv")
    assert "qty" in refusal("count", "log.csv", "--design", "design.csv", *mapping, "--column", "count=qty")


def test_the_public_files_as_they_are(data, table):
    sizes = {"sfwork": (5029, 6, 12), "modecanada": (4324, 4, 6), "hotel1_train": (5290, 11, 44)}
    for name, size in sizes.items():
        counts = table("count", data / f"{name}.csv")
        assert (counts["count"].sum(), counts["item"].n_unique(), counts["arm"].n_unique()) == size
