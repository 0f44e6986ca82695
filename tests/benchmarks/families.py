"""The Markov fit's time beside logit's, and how often deeper trees are recovered."""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np

from choicekit.errors import InputError
from choicekit.estimation.from_counts import Training
from choicekit.models.tree import draw_tree
from choicekit.names import numbered
from choicekit.nests.tree_exact import exact_tree
from choicekit.nests.tree_search import search_tree
from tests.benchmarks.harness import CHOICEKIT, print_table, side_by_side
from tests.helpers.truths import run_experiment

# Items, customers (None for exact shares), and the part of --trees to draw.
CASES = (8, None, 1), (16, None, 1), (72, None, 0.25), (16, 100_000, 0.1), (16, 1_000_000, 0.1)


def markov_rows(log):
    costs = side_by_side(
        {model: [*CHOICEKIT, "fit", log, "--model", model] for model in ("mnl", "markov")}, 7
    )
    for model, cost in costs.items():
        yield [model, f"{cost.seconds:.2f}", f"{cost.seconds / costs['mnl'].seconds:.2f}"]


def is_recovered(n_items, depth, customers, outside, rng):
    truth = draw_tree(numbered("item", n_items), outside, rng, depth)
    counts = run_experiment(truth, rng, customers)
    try:
        found = (
            search_tree(counts, depth, Training(counts).search().labels)
            if customers
            else exact_tree(counts, depth)
        )
    except InputError:
        return False
    return found.nests() == truth.tree.nests()


def tree_rows(trees, rng):
    for n_items, customers, part in CASES:
        draws, start = max(2, round(part * trees)), time.process_time()
        right = [
            sum(is_recovered(n_items, d, customers, i % 2 == 0, rng) for i in range(draws)) for d in (3, 4)
        ]
        seconds = (time.process_time() - start) / (2 * draws)
        data = f"{customers:,} customers" if customers else "exact shares"
        yield [n_items, data, *(f"{count} of {draws}" for count in right), f"{seconds:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trees", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    log = Path(__file__).parents[2] / os.environ.get("CHOICEKIT_DATA", "../shared/data") / "hotel1_train.csv"
    if log.exists():
        print_table("hotel1, whole process", ["Model", "Seconds", "Time / logit's"], markov_rows(log))
    if not options.trees:
        return
    headers = ["Items", "Data", "Depth 3", "Depth 4", "Seconds a tree"]
    print_table(
        "Trees recovered whole", headers, tree_rows(options.trees, np.random.default_rng(options.seed))
    )


if __name__ == "__main__":
    main()
