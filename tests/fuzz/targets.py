"""What the fuzzers run. Any bytes must give a result or an `InputError`."""

import csv
import json
import random
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

# The commands load late, and atheris follows only what is imported here.
import choicekit
import choicekit.api.commands.boost
import choicekit.api.commands.check
import choicekit.api.commands.count
import choicekit.api.commands.fit
import choicekit.api.commands.optimize
import choicekit.api.commands.predict
import choicekit.api.commands.substitutes
import choicekit.files.model_file
from choicekit.tables import lists, numbers, placeholders, times
from tests.helpers.sample import ROOT

WORDS = [
    *(word.encode() for word in "offered choice arm item count case alt chosen available user time".split()),  # noqa: SIM905
    *(word.encode() for word in "sampling_weight bucket_counts design_effect user_bucket Total NULL".split()),  # noqa: SIM905
    *(
        b'\\"',
        b'""',
        b"\r\n",
        b"\xef\xbb\xbf",
        b"\x1a",
        b"sep=",
        b"(2 rows)",
        b"(none)",
        b"\\u0000",
        b"\\ud800",
    ),
    *(b"1e308", b"-0", b"1e-320", b"9" * 20, b"np.str_(", b"c(", b"...", b"+05:30", b"null", b"\xc2\xa0"),
]
LOGS = [
    b'offered,choice,note\ntea|cola,tea,"a\nb"\ntea|cola,,"12\\""\nchoice,offered,note\ntea,tea,x\n(3 rows)\n',
    b"time;arm;item;count;available\n1.3.24;a;x;1,5;1\n1.3.24;a;y;2;1\n2.3.24;a;x;0;0\n2.3.24;a;y;4;1\n",
    b"arm,item,count\na,x,1\na,y,2\na,,3\nb,x,4\nb,y,1\nb,,5\nTotal,,8\n",
    b'"case" "alt" "chosen" "user"\n"1" 1 "x" TRUE "u"\n"2" 1 "y" FALSE ""\n',
    b'choice\tx\ty\tsampling_weight\tq\nx\t1\t1\t2.5\t"a\n2\t1\t1\t1\tb"\n',
    b"arm,item,count,design_effect,bucket_counts\na,x,3,2,0=1 5=2\na,y,1,2,7=1\n",
]
JSON = [
    b'{"offered": ["a", "b"], "choice": "a", "user": 1, "count": 2.5}\n{"offered": "a|b", "Choice": null}\n',
    b'[{"case": 1, "alt": "a", "chosen": true, "time": "2024-03-01"}, {"case": 1, "alt": "b", "chosen": false}]',
    b'{"page": {"shown": ["a", 1]}, "choice": "a"}\n{"choice": "x", "x": 1, "y": [{}]}\n',
]
HEADERS = [
    "arm item count",
    "arm item count available time",
    "offered choice",
    "offered choice count",
    "choice x y",
]
HEADERS += ["case alt chosen", "case alt chosen count time", "arm choice", "arm offered choice", "choice"]
ITEMS, FLAGS = ["x", "y", "", "z", "Total", "NULL", "(none)", "1", "1.0"], ["1", "0", "", "?"]
CELLS = {
    **dict.fromkeys(["item", "alt", "choice"], ITEMS),
    **dict.fromkeys(
        ["count", "sampling_weight", "design_effect"], ("1", "2", "0", "", "0.5", "1e17", "1e-9", "-1")
    ),
    **dict.fromkeys(["user", "case", "store", "user_bucket"], ("1", "2", "", "None", "Total")),
    "arm": ["a", "b", "", "Total", "c"],
    "offered": ["x|y", "x", "x,y", "", "Total", "[x, y, z]", "(none)", "1|2"],
    "time": ["2024-03-01", "2024-03-02", "", "soon"],
    "bucket_counts": ["0=1 5=2", "7=0.5", "", "64=1"],
    "available": FLAGS,
}
OPTIONS = {"design": pl.DataFrame({"arm": [*"aab"], "item": [*"xyx"], "traffic": 1}), "unchosen": "outside"}
OPTIONS |= {"all_offered": True, "no_outside": True, "outside_label": ["NULL", ""], "since": "2024-03-02"}
MODELS = [json.loads(path.read_bytes()) for path in sorted((ROOT / "tests/formats").glob("v*/*.json"))]
VALUES = [
    None,
    True,
    0,
    -1,
    2,
    1e308,
    1e-320,
    10**30,
    "",
    "x",
    "AAAA",
    "lambda:x",
    [],
    [[]],
    [None],
    {},
    {"": 1},
]


def survives(target, data):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", choicekit.ChoicekitWarning)
        try:
            target(data, Path(folder))
        except choicekit.InputError as error:
            # That message passes on an error of polars, which for text is a fault of ours.
            if "has an unusable type" in str(error):
                raise


def log(data, folder):
    (folder / "log").write_bytes(data)
    flags = len(data)
    options = {"on_invalid": "drop", "rejects": folder / "bad.csv"} if flags & 1 else {}
    options |= {"by": "day"} if b"time" in data and flags & 2 else {}
    options |= {"column": {"offered": "page.shown"}} if b"shown" in data else {"unchosen": "outside"}
    counts = choicekit.count(folder / "log", output=folder / "counts.csv", **options)
    assert counts["count"].is_finite().all()
    assert counts["count"].min() >= 0


def tables(data, folder):
    """The bytes seed a few small files with our columns and likely cells, which reach further than bytes do."""
    rng = random.Random(data)
    for number in range(rng.randint(1, 3)):
        if not number or rng.random() < 0.3:
            header = [*rng.choice(HEADERS).split(), *rng.sample(sorted(CELLS), rng.randint(0, 3))]
            header = list(dict.fromkeys(header))
        pools = [CELLS.get(title, FLAGS)[: rng.choice([2, 2, 3, 99])] for title in header]
        rows = [[*map(rng.choice, pools)] for _ in range(rng.randint(1, 8))]
        with open(folder / f"{number}.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([header, *rows])
    options = {name: value for name, value in OPTIONS.items() if rng.random() < 0.25}
    options |= {"on_invalid": "drop", "rejects": folder / "rejects"} if rng.random() < 0.7 else {}
    command = rng.choice(
        [choicekit.boost, choicekit.check, partial(choicekit.count, by="day"), choicekit.count]
    )
    table = command(folder / "*.csv", **options)
    # An item that is named like a total, and happens to equal one, is left out when the table is read again.
    if "count" in table and not placeholders.totals_among(table["item"]):
        try:
            again = choicekit.count(table, design=options.get("design"))
        except choicekit.InputError as error:
            raise AssertionError("our own table is refused") from error
        assert again["count"].sum() == pytest.approx(table["count"].sum())
        choicekit.fit(table, "mnl")


def _cells(data):
    return pl.Series("cell", data.decode(errors="replace").replace("\0", "").split("\n"))


def listed(data, folder):
    cells = _cells(data)
    assert len(lists.lists_in(cells, None, "log")) == len(cells)
    with open(folder / "log", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["offered", "choice"], *([cell, "a"] for cell in cells)])
    choicekit.count(folder / "log", on_invalid="drop")


def number(data, _):
    cells = _cells(data)
    for mark in [".", ",", None]:
        for text, value in zip(cells, numbers.parse_numbers(cells, mark), strict=True):
            assert value is None or np.isfinite(value)
            if mark == "." and re.fullmatch(r"[0-9]{1,15}(\.[0-9]{1,15})?", text):
                assert value == float(text)
    numbers.parse_flags(cells)


def time(data, _):
    cells = _cells(data)
    for order in [None, "day-first"]:
        times.parse_times(cells, order).dt.date().cast(pl.String)
    times.parse_bound(cells[0], "until", times.date_order(cells, "log"), end=True)


def model(data, folder):
    """The bytes are a file; or else they seed a few changes to the values of a sound one."""
    rng = random.Random(data)
    document = json.loads(json.dumps(rng.choice(MODELS)))
    for _ in range(rng.randint(1, 3)):
        parent, key = document, rng.choice(list(document))
        while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.8:
            parent, key = child, rng.choice(list(child) if isinstance(child, dict) else range(len(child)))
        if rng.random() < 0.2:
            del parent[key]
        else:
            parent[key] = json.loads(json.dumps(rng.choice(VALUES)))
    (folder / "model").write_bytes(data if data.startswith(b"{") else json.dumps(document).encode())
    loaded = choicekit.load_model(folder / "model")
    shares = choicekit.predict(loaded, list(loaded.items[:2]))["probability"]
    assert abs(shares.sum() - 1) < 1e-6
    choicekit.substitutes(loaded)
    choicekit.optimize(loaded, pl.DataFrame({"item": loaded.items}).with_row_index("revenue"), max_size=2)


TARGETS = {
    "dialects": (log, LOGS),
    "tables": (tables, [b"0"]),
    "json": (log, JSON),
    "lists": (
        listed,
        [b'a|b\\|c\n["a", "b\\""]\n[\'a\' \'b\']\n{a,"b c"}\nc("a")\n(1, 2)', b"a,b\na;b\n1 2"],
    ),
    "numbers": (number, [b"1,234.5\n1.234,5\n1 234\n1'234\n1e3\n-.5\nTRUE\n1.0"]),
    "times": (
        time,
        [b"2024-03-01T10:00:00.5+05:30\n03/04/24 2:30 pm\n2024030310\n45356.5\nMar 5, 2024", b"202403"],
    ),
    "models": (
        model,
        [
            b"0",
            b'{"format_version": 2, "model": "mnl", "items": ["a"], "outside": true, "weights": {"a": 1}}',
        ],
    ),
}
