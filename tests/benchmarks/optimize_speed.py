"""`optimize` beside `predict` on the same model, as whole processes.

python -m tests.benchmarks.optimize_speed [--items 1000] [--repeats 3] [--seed N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from choicekit.arrays import relabel
from choicekit.decisions.assortment import best_assortment
from choicekit.decisions.problem import make_problem
from choicekit.errors import plural
from choicekit.files.model_file import model_bytes
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.simulation.experiments import draw_truth
from tests.benchmarks.harness import CHOICEKIT, print_table, side_by_side


def models(items, rng, seed):
    for n_nests in (1, 20, len(items) // 3):
        labels = relabel(rng.integers(0, n_nests, len(items)))
        weights, lambdas = rng.uniform(1, 10, len(items)), rng.uniform(0.3, 0.6, labels.max() + 1)
        yield (
            f"nested, {plural(labels.max() + 1, 'nest')}",
            from_paper_weights(items, True, weights, labels, lambdas),
        )
    for kind in ("mnl", "exponomial", "latent-class"):
        yield kind, draw_truth(kind, items, True, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**6)))
    options = parser.parse_args()
    rng, items, rows = np.random.default_rng(options.seed), numbered("item", options.items), []
    revenues, size, kept = (
        rng.uniform(1, 10, len(items)).round(2),
        len(items) // 20,
        items[: len(items) // 100],
    )
    limits = {"no limit": (None, ()), "--max-size": (size, ()), "--max-size --keep": (size, kept)}
    with tempfile.TemporaryDirectory() as folder:
        model_file, items_file = Path(folder, "model.json"), Path(folder, "items.csv")
        pl.DataFrame({"item": items, "revenue": revenues}).write_csv(items_file)
        commands = {"predict": [*CHOICEKIT, "predict", model_file]}
        for name, (most, keep) in limits.items():
            flags = ["--max-size", most] * bool(most) + ["--keep", ",".join(keep)] * bool(keep)
            commands[name] = [*CHOICEKIT, "optimize", model_file, "--items", items_file, *flags]
        for name, model in models(items, rng, options.seed):
            model_file.write_bytes(model_bytes(model))
            costs = side_by_side(commands, options.repeats)
            rows.append([name, f"{costs['predict'].seconds:.2f} s"])
            for case, (most, keep) in limits.items():
                exact = best_assortment(model, make_problem(items, revenues, most, keep, ())).exact
                ratio = costs[case].seconds / costs["predict"].seconds
                rows[-1].append(f"{ratio:.1f}" + ", not exact" * (not exact))
    print_table(
        f"optimize over predict: {len(items):,} items, seed {options.seed}",
        ["Model", "predict", *limits],
        rows,
    )


if __name__ == "__main__":
    main()
