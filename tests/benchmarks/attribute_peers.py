"""Models with attributes in choicekit, xlogit, jaxlogit and Biogeme, and the logit on long simulated logs.

Whole processes, from the same file, with standard errors. Ours is the median of three runs; a peer runs once.
"""

import argparse
import json
import math
import multiprocessing
import os
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks.harness import CHOICEKIT, measure, print_table, side_by_side
from tests.benchmarks.peers import ROOT, interpreter

DATA = (ROOT / os.environ.get("CHOICEKIT_DATA", "../shared/data") / "attributes").resolve()
SCRIPTS = {"xlogit": "mixed_xlogit.py", "jaxlogit": "mixed_jaxlogit.py", "biogeme": "nested_biogeme.py"}
TABLES = ["electricity", "swissmetro", "long"]
NESTS = {
    "nested": "item,nest\ntrain,existing\ncar,existing\nsm,sm\n",
    "cross-nested": "item,nest\ntrain,existing\ncar,existing\ntrain,rail\nsm,rail\n",
}
COEFFICIENTS = {"a": -1.0, "b": -0.5, "c": 0.25, "d": 0.5, "e": 1.0}
ITEMS, CASES_A_PIECE = 10, 50_000


def comparison(model, log, our_options, peers, peer_arguments, options, scratch):
    """Our row, and then one for each peer."""
    result = scratch / "model.json"
    command = [*CHOICEKIT, "fit", log, "--model", model, *our_options, "-o", result]
    measure(command)  # the first run compiles
    ours = side_by_side({"ours": command})["ours"]
    best = json.loads(result.read_text())["log_likelihood"]
    yield [model, "choicekit", f"{best:.3f}", f"{ours.seconds:.2f}", f"{ours.megabytes:.0f}", "", ""]
    for peer in peers:
        if peer not in options.peers or not (python := interpreter(peer, options.environments.absolute())):
            continue
        script = Path(__file__).parent / "peer_fits" / SCRIPTS[peer]
        try:
            cost = measure([python, script, log, *peer_arguments, result], cwd=scratch)
        except RuntimeError as error:
            yield [model, peer, f"failed: {str(error).splitlines()[-1][:80]}", "", "", "", ""]
            continue
        fit = json.loads(result.read_text())
        flags = " (differs)" * (not abs(fit["log_likelihood"] - best) <= 0.01)
        flags += " (no standard errors)" * (not all(map(math.isfinite, fit["standard_errors"])))
        yield [
            *(model, peer, f"{fit['log_likelihood']:.3f}{flags}"),
            *(f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}"),
            *(f"{cost.seconds / ours.seconds:.1f}", f"{cost.megabytes / ours.megabytes:.1f}"),
        ]


def electricity(log, options, scratch):
    names = "pf,cl,loc,wk,tod,seas"
    ours = ["--attribute", names, "--random", names, "--draws", options.draws, "--no-constants"]
    return comparison("mixed", log, ours, ["xlogit", "jaxlogit"], [names, options.draws], options, scratch)


def swissmetro(log, options, scratch):
    table = scratch / "nests.csv"
    for model, nests in NESTS.items():
        table.write_text(nests)
        ours = ["--attribute", "time,cost", "--nests", table]
        yield from comparison(model, log, ours, ["biogeme"], [model], options, scratch)


def write_long_log(csv, parquet, rows):
    """Logit choices on standard normal attributes, to four decimals."""
    rng, cases = np.random.default_rng(0), rows // ITEMS
    items = pl.Series([f"item{number}" for number in range(ITEMS)])
    with csv.open("wb") as file:
        for start in range(0, cases, CASES_A_PIECE):
            size = min(CASES_A_PIECE, cases - start)
            attributes = rng.normal(size=(size * ITEMS, len(COEFFICIENTS))).round(4)
            utility = attributes @ list(COEFFICIENTS.values()) + rng.gumbel(size=size * ITEMS)
            chosen = utility.reshape(size, ITEMS).argmax(axis=1)[:, None] == np.arange(ITEMS)
            piece = {
                "case": np.arange(start, start + size).repeat(ITEMS),
                "item": items.gather(np.tile(np.arange(ITEMS), size)),
                "chosen": chosen.ravel().astype(np.int8),
                **dict(zip(COEFFICIENTS, attributes.T, strict=True)),
            }
            pl.DataFrame(piece).write_csv(file, include_header=start == 0)
    pl.scan_csv(csv).sink_parquet(parquet)


def long_logs(sizes, scratch):
    logs = {"CSV": scratch / "long.csv", "Parquet": scratch / "long.parquet"}
    fit = ["--model", "mnl", "--attribute", ",".join(COEFFICIENTS), "-o", scratch / "model.json"]
    first = None
    for rows in sizes:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(write_long_log, (*logs.values(), rows))
        costs = side_by_side({kind: [*CHOICEKIT, "fit", log, *fit] for kind, log in logs.items()})
        first = first or costs
        for kind, cost in costs.items():
            yield [
                *(f"{rows:,}", kind, f"{cost.seconds:.2f}", f"{cost.megabytes:.0f}"),
                f"{cost.seconds / first[kind].seconds:.1f}",
                f"{cost.seconds / costs['Parquet'].seconds:.1f}",
            ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--rows", nargs="+", type=int, default=[1_000_000, 10_000_000], help="of long logs")
    parser.add_argument("--draws", type=int, default=600)
    parser.add_argument("--peers", nargs="*", choices=SCRIPTS, default=list(SCRIPTS))
    parser.add_argument("--environments", type=Path, default=ROOT / ".venv" / "peers")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        headers = ["Model", "Tool", "Log-likelihood", "Seconds", "MB", "Time / ours", "Memory / ours"]
        for name, title, rows in (
            ("electricity", f"Electricity (Train), panel, {options.draws} Halton draws", electricity),
            ("swissmetro", "Swissmetro (Bierlaire, Axhausen and Abay)", swissmetro),
        ):
            if name not in options.tables:
                continue
            if (log := DATA / f"{name}.csv").exists():
                print_table(title, headers, rows(log, options, scratch))
            else:
                print(f"\nSkipped {log.name}: it is not in {DATA}. Point CHOICEKIT_DATA at its parent.")
        if "long" in options.tables:
            print_table(
                f"Logit on long logs, {ITEMS} items a case, {len(COEFFICIENTS)} attributes",
                ["Rows", "File", "Seconds", "MB", f"Time / {options.rows[0]:,} rows", "Time / Parquet"],
                long_logs(options.rows, scratch),
            )


if __name__ == "__main__":
    main()
