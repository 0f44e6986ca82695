"""The same logit and nested fits in choicekit, Biogeme, larch and xlogit: whole process, from the same file.

Each peer is installed into an environment of its own on first use, and skipped if that fails.
"""

import argparse
import json
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from choicekit.designs.code import code_design
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.simulation.experiments import customers_in_random_order, simulate_counts
from tests.benchmarks.harness import CHOICEKIT, measure, print_table, side_by_side

ROOT = Path(__file__).parents[2]
REQUIREMENTS = {
    "xlogit": ["xlogit==0.2.7", "pandas"],
    "jaxlogit": ["jaxlogit==1.0.0"],  # mixed logit only, for attribute_peers
    "larch": ["larch==6.0.46"],
    "biogeme": ["biogeme==3.3.2"],
    "biogeme-3.2": ["biogeme==3.2.14"],  # may compile for minutes, so only on request
}
GIGABYTES_ALLOWED = 12
SHAPES = ["counts", "rows"]


@dataclass(frozen=True)
class Log:
    title: str
    path: Path
    nests: list[list[int]]  # column positions, from 1


def interpreter(peer, folder):
    python, ready = folder / peer / "bin" / "python", folder / peer / "ready"
    if not ready.exists():
        print(f"Installing {peer} into {folder / peer}", file=sys.stderr)
        steps = (
            [sys.executable, "-m", "venv", folder / peer],
            [python, "-m", "pip", "install", *REQUIREMENTS[peer]],
        )
        if any(subprocess.run(step, capture_output=True).returncode for step in steps):
            print(f"{peer} does not install here, and is skipped.")
            return None
        ready.touch()
    return python


def simulated_log(path, rows):
    """Written by another process, because a child's peak memory starts from its parent's."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_log, (path, rows))
    return Log(f"72 items, {rows:,} rows", path, np.arange(1, 73).reshape(9, 8).tolist())


def write_log(path, rows):
    """72 items in 9 nests, under the code design."""
    rng, items = np.random.default_rng(0), numbered("item", 72)
    truth = from_paper_weights(
        items, False, rng.uniform(1, 10, 72), np.arange(72) // 8, rng.uniform(0.3, 0.6, 9)
    )
    design = code_design(items, 2, "balanced", rng)
    chunks = customers_in_random_order(simulate_counts(truth, design, rows, rng), rng)
    arms, options = (np.concatenate(column) for column in zip(*chunks, strict=True))
    available = dict(zip(items, design.offered[arms].T.astype(np.int8), strict=True))
    pl.DataFrame({"choice": options + 1, **available}).write_csv(path)


def our_command(log, nests, result):
    command = [*CHOICEKIT, "fit", log.path, "-o", result]
    if not nests:
        return [*command, "--model", "mnl"]
    items = pl.read_csv(log.path, n_rows=0).columns[1:]
    names = {items[position - 1]: f"nest{number}" for number, nest in enumerate(nests) for position in nest}
    table = result.with_name("nests.csv")
    pl.DataFrame({"item": items, "nest": [names.get(item, item) for item in items]}).write_csv(table)
    return [*command, "--nests", table]


def run_peer(python, peer, arguments, scratch, seconds):
    """Its cost, or why it has none."""

    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 10))
        resource.setrlimit(resource.RLIMIT_DATA, (GIGABYTES_ALLOWED << 30,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    script = Path(__file__).parent / "peer_fits" / f"fit_{peer.split('-')[0]}.py"
    # The shell says which signal ended it.
    shell = ["sh", "-c", '"$@" || { echo "exit status $?" >&2; exit 1; }', "sh"]
    try:
        return measure([*shell, python, script, *arguments], cwd=scratch, preexec_fn=limit)
    except RuntimeError as error:
        if f"exit status {128 + signal.SIGXCPU}" in str(error):
            return f"stopped after {seconds} s of processor time"
        if any(word in str(error) for word in ("MemoryError", "bad_alloc", "RESOURCE_EXHAUSTED")):
            return f"needs more than {GIGABYTES_ALLOWED} GB"
        return "failed: " + "; ".join(line[:80] for line in str(error).splitlines()[-2:])


def table_rows(log, pythons, scratch, seconds, shapes):
    result = scratch / "result.json"
    for model, nests in ("logit", []), ("nested", log.nests):
        ours = side_by_side({"ours": our_command(log, nests, result)})["ours"]
        best = json.loads(result.read_text())["log_likelihood"]
        yield [
            model,
            "choicekit",
            "rows",
            f"{best:.3f}",
            f"{ours.seconds:.2f}",
            f"{ours.megabytes:.0f}",
            "",
            "",
        ]
        for peer, python in pythons.items():
            for shape in [] if nests and peer == "xlogit" else shapes:
                cost = run_peer(python, peer, [log.path, json.dumps(nests), shape, result], scratch, seconds)
                if isinstance(cost, str):
                    yield [model, peer, shape, cost, "", "", "", ""]
                    break  # what fails on counts fails on rows
                found = json.loads(result.read_text())["log_likelihood"]
                yield [
                    *(model, peer, shape, f"{found:.3f}" + " (differs)" * (abs(found - best) > 0.01)),
                    *(f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}"),
                    *(f"{cost.seconds / ours.seconds:.1f}", f"{cost.megabytes / ours.megabytes:.1f}"),
                ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--seconds", type=int, default=180, help="processor time allowed for one peer's fit")
    peers = [peer for peer in REQUIREMENTS if peer != "jaxlogit"]
    parser.add_argument("--peers", nargs="+", choices=peers, default=["xlogit", "larch", "biogeme"])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument("--environments", type=Path, default=ROOT / ".venv" / "peers")
    options = parser.parse_args()
    pythons = {
        peer: python
        for peer in options.peers
        if (python := interpreter(peer, options.environments.absolute()))
    }
    sfwork = (ROOT / os.environ.get("CHOICEKIT_DATA", "../shared/data") / "sfwork.csv").resolve()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if "larch" in pythons:  # its first run compiles and caches
            small = simulated_log(scratch / "small.csv", 5000)
            run_peer(pythons["larch"], "larch", [small.path, "[]", "counts", "warm.json"], scratch, 600)
        logs = [Log("SFwork", sfwork, [[1, 4, 6], [3, 5]])] if sfwork.exists() else []
        for log in [*logs, simulated_log(scratch / "large.csv", options.rows)]:
            headers = [
                "Model",
                "Tool",
                "Fitted on",
                "Log-likelihood",
                "Seconds",
                "MB",
                "Time / ours",
                "Memory / ours",
            ]
            print_table(
                log.title, headers, table_rows(log, pythons, scratch, options.seconds, options.shapes)
            )


if __name__ == "__main__":
    main()
