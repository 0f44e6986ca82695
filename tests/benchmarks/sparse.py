"""Logit on logs with a few of many items in each choice, beside `count` of the same file; then the model's answers.

python -m tests.benchmarks.sparse [--items N] [--choices N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks.harness import CHOICEKIT, print_table, side_by_side

SHOWN = 8
# How far apart in the catalogue the items of a choice may be. Near neighbours are the hard case for the solver.
REACHES = {"at random": None, "from 50 neighbours": 50}


def write_log(path, n_items, choices, reach):
    """A long log of logit customers. Returns the items of its first choice, the chosen one first."""
    rng = np.random.default_rng(0)
    near = np.array([rng.choice(reach or n_items, SHOWN, replace=False) for _ in range(choices)])
    shown = (near + rng.integers(n_items, size=(choices, 1))) % n_items
    utilities = rng.normal(0, 0.5, n_items)[shown] + rng.gumbel(size=shown.shape)
    chosen = utilities == utilities.max(axis=1, keepdims=True)
    rows = {"case": np.arange(shown.size) // SHOWN, "alt": shown.ravel(), "chosen": chosen.ravel() * 1}
    pl.DataFrame(rows).with_columns(alt=pl.format("item{}", "alt")).write_csv(path)
    return [f"item{item}" for item in shown[0, np.argsort(-utilities[0])]]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--items", type=int, default=6000)
    parser.add_argument("--choices", type=int, default=7000)
    arguments, results = parser.parse_args(), []
    for name, reach in REACHES.items():
        with tempfile.TemporaryDirectory() as folder:
            log, model = Path(folder, "log.csv"), Path(folder, "model.json")
            items = write_log(log, arguments.items, arguments.choices, reach)
            commands = {
                "count": ["count", log],
                "fit": ["fit", log, "--model", "mnl", "-o", model],
                "predict": ["predict", model, "--offer", ",".join(items)],
                "substitutes": ["substitutes", model, "--remove", items[0]],
            }
            costs = side_by_side({command: [*CHOICEKIT, *words] for command, words in commands.items()})
        results += [
            [
                name,
                command,
                f"{own.seconds:.1f}",
                f"{own.seconds / costs['count'].seconds:.1f}",
                f"{own.megabytes:,.0f}",
            ]
            for command, own in costs.items()
        ]
    print_table(
        f"{arguments.choices:,} choices among {arguments.items:,} items, {SHOWN} at a time",
        ["Items shown", "Command", "Seconds", "Times count", "MB"],
        results,
    )


if __name__ == "__main__":
    main()
