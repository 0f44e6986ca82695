"""Large logs through `boost`, beside DuckDB's GROUP BY of the same file; then pipes, `simulate` and a large fit.

python -m tests.benchmarks.scale [--rows N] [--only arm,offered,wide,long,users,pipe,fit,spark]

It needs about 32 GB of scratch space at the full size, and removes each log when it is done with it.
"""

import argparse
import importlib.util
import itertools
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb

from tests.benchmarks.harness import CHOICEKIT, measure, print_table, side_by_side

ITEMS = 72
NAMES = [f"item{number:02}" for number in range(1, ITEMS + 1)]
SHAPES = ["arm", "offered", "wide", "long", "users"]
# What DuckDB must do to get the same counts. It checks nothing.
QUERIES = {
    "arm": "SELECT arm, choice, count(*) FROM log GROUP BY ALL",
    "users": "SELECT arm, choice, hash(user) % 64, count(*) FROM log GROUP BY ALL",
    "offered": "SELECT offered, choice, count(*) FROM log GROUP BY ALL",
    "wide": "SELECT *, count(*) FROM log GROUP BY ALL",
    "long": """SELECT offered, choice, count(*) FROM (
        SELECT list_sort(list(alt)) AS offered, any_value(alt) FILTER (chosen = 1) AS choice FROM log GROUP BY "case"
    ) GROUP BY ALL""",
}


def choicekit(*arguments):
    return [*CHOICEKIT, *arguments, "--quiet"]


def simulate(path, customers, *flags):
    return measure(
        choicekit(
            "simulate", "--design", path.parent / "design.csv", "--customers", customers, "-o", path, *flags
        )
    )


def write_log(shape, rows, path):
    if shape in ("arm", "offered"):
        simulate(path, rows, "--shape", shape)
        return
    base, design = path.with_name("base.parquet"), path.with_name("design.csv")
    simulate(base, rows // (ITEMS // 2 + 3) if shape == "long" else rows)
    numbered = f"read_parquet('{base}', file_row_number = true)"
    flags = ", ".join(f"bool_or(item = '{name}')::TINYINT AS {name}" for name in NAMES)
    query = {
        "users": f"SELECT arm, choice, 'user' || (file_row_number // 3) AS user FROM {numbered}",
        "wide": f"""SELECT * EXCLUDE arm FROM '{base}'
            JOIN (SELECT arm, {flags} FROM '{design}' GROUP BY arm) USING (arm)""",
        "long": f"""SELECT "case", alt, (alt = coalesce(choice, '(none)'))::TINYINT AS chosen FROM (
            SELECT file_row_number AS "case", choice, unnest(items) AS alt FROM {numbered}
            JOIN (SELECT arm, list(item) || ['(none)'] AS items FROM '{design}' GROUP BY arm) USING (arm))""",
    }[shape]
    script = 'import duckdb, sys; duckdb.sql("SET preserve_insertion_order = false"); duckdb.sql(sys.argv[1])'
    subprocess.run(
        [sys.executable, "-c", script, f"COPY ({query}) TO '{path}'"], check=True, stdout=subprocess.DEVNULL
    )


def prepared(folder, shape, kind, rows):
    """The paths of a log a tenth as long, and of the log. Offered and wide logs, slow to make, repeat the tenth."""
    tenth, whole = (folder / f"{shape}-{size}.{kind}" for size in (rows // 10, rows))
    repeated = shape in ("offered", "wide")
    if not tenth.exists():
        write_log(shape, rows // 10, tenth)
    if not whole.exists() and not repeated:
        write_log(shape, rows, whole)
    elif not whole.exists() and kind == "parquet":
        whole.mkdir()
        for number in range(10):
            shutil.copy(tenth, whole / f"{number}.parquet")
    elif not whole.exists():
        with whole.open("wb") as target:
            for number in range(10):
                with tenth.open("rb") as source:
                    source.seek(len(source.readline()) if number else 0)
                    shutil.copyfileobj(source, target, 2**24)
    return tenth, whole


def boost(path, log=None):
    return choicekit("boost", log or path, "--design", path.parent / "design.csv")


def peer(shape, path):
    query = QUERIES[shape].replace("FROM log", f"FROM '{path / '*.parquet' if path.is_dir() else path}'")
    return [sys.executable, "-c", "import duckdb, sys; duckdb.sql(sys.argv[1]).fetchall()", query]


def shapes(folder, wanted, rows, repeats, keep):
    results = []
    for shape, kind in itertools.product(wanted, ["csv", "parquet"]):
        small, path = prepared(folder, shape, kind, rows)
        commands = {"tenth": boost(small), "ours": boost(path), "theirs": peer(shape, path)}
        tenth, ours, theirs = side_by_side(commands, repeats).values()
        results.append(
            [
                *(
                    shape,
                    kind,
                    f"{ours.seconds:.1f}",
                    f"{theirs.seconds:.1f}",
                    f"{ours.seconds / theirs.seconds:.2f}",
                ),
                *(
                    f"{ours.cpu_seconds / theirs.cpu_seconds:.2f}",
                    f"{ours.megabytes:.0f}",
                    f"{theirs.megabytes:.0f}",
                ),
                *(f"{ours.seconds / tenth.seconds:.1f}", f"{ours.megabytes / tenth.megabytes:.2f}"),
            ]
        )
        print(*results[-1], file=sys.stderr)
        if not keep and path.is_file():
            small.unlink()
            path.unlink()
    headers = [
        "Shape",
        "Format",
        "boost, s",
        "DuckDB, s",
        "Time ratio",
        "CPU ratio",
        "boost, MB",
        "DuckDB, MB",
    ]
    headers += ["Ten times the rows: time grows by", "Memory grows by"]
    print_table(f"{rows:,} rows of {ITEMS} items, DuckDB {duckdb.__version__}", headers, results)


def pipes(folder, rows):
    results = []
    for kind in ["csv", "parquet"]:
        written = simulate(path := folder / f"piped.{kind}", rows)
        with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
            read = measure(boost(path, "-"), stdin=cat.stdout)
        results.append(
            [kind, *(f"{n:.0f}" for cost in (written, read) for n in (cost.seconds, cost.megabytes))]
        )
        path.unlink()
    headers = ["Format", "simulate, s", "simulate, MB", "boost from a pipe, s", "boost from a pipe, MB"]
    print_table(f"{rows:,} rows, written and piped", headers, results)


def write_distinct(folder, assortments):
    """Each of 100 items is on offer with chance one half, so no two customers see the same assortment."""
    import numpy as np
    import polars as pl

    from choicekit.files.model_file import load_model

    measure(choicekit("design", "--n-items", 100, "-o", design := folder / "hundred.csv"))
    truth, nests, log = folder / "truth.json", folder / "nests.csv", folder / "distinct.parquet"
    measure(choicekit("simulate", "--design", design, "--customers", 1, "--save-truth", truth))
    model, rng, frames = load_model(truth), np.random.default_rng(0), []
    names = pl.Series([*model.items, None])
    for start in range(0, assortments, 50_000):
        offered = rng.random((min(50_000, assortments - start), 100)) < 0.5
        choice = (model.probabilities(offered).cumsum(axis=1)[:, :-1] < rng.random((len(offered), 1))).sum(
            axis=1
        )
        row, item = np.nonzero(offered)
        lists = (
            pl.DataFrame({"row": row, "offered": names.gather(item)})
            .group_by("row", maintain_order=True)
            .all()
        )
        frames.append(lists.select(pl.col("offered").list.join("|"), choice=names.gather(choice)))
    pl.concat(frames).write_parquet(log)
    pl.DataFrame({"item": model.items, "nest": model.partition()}).write_csv(nests)


def large_fit(folder, assortments):
    # In a process of its own, as a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(write_distinct, folder, assortments).result()
    log, nests = folder / "distinct.parquet", folder / "nests.csv"
    runs = {"logit": ["--model", "mnl"], "nested, nests given": ["--nests", nests]}
    costs = {name: measure(choicekit("fit", log, *flags)) for name, flags in runs.items()}
    results = [[name, f"{cost.seconds:.0f}", f"{cost.megabytes:.0f}"] for name, cost in costs.items()]
    print_table(
        f"fit, {assortments:,} distinct assortments of 100 items", ["Model", "Seconds", "MB"], results
    )


def spark(folder, rows):
    write_log("arm", rows, path := folder / "log.csv")
    engines = {"local": [], "spark": ["--engine", "spark", "--master", "local-cluster[2,1,1024]"]}
    count = choicekit("count", path, "--design", folder / "design.csv")
    costs = {name: measure([*count, *flags, "-o", folder / f"{name}.csv"]) for name, flags in engines.items()}
    same = (folder / "local.csv").read_bytes() == (folder / "spark.csv").read_bytes()
    results = [[name, f"{cost.seconds:.1f}", same] for name, cost in costs.items()]
    print_table(f"count, {rows:,} rows of CSV", ["Engine", "Seconds", "Same bytes"], results)
    path.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, default=100_000_000, help="the fit gets a hundredth as many assortments"
    )
    parser.add_argument("--only", default=",".join([*SHAPES, "pipe", "fit", "spark"]))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", help="keep the logs in this folder, for another run")
    options = parser.parse_args()
    parts = options.only.split(",")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(options.folder or name)
        measure(choicekit("design", "--n-items", ITEMS, "-o", folder / "design.csv"))
        if wanted := [shape for shape in SHAPES if shape in parts]:
            shapes(folder, wanted, options.rows, options.repeats, keep=bool(options.folder))
        if "pipe" in parts:
            pipes(folder, options.rows)
        if "spark" in parts and importlib.util.find_spec("pyspark"):
            spark(folder, options.rows)
        if "fit" in parts:
            large_fit(folder, options.rows // 100)


if __name__ == "__main__":
    main()
