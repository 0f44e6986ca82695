"""Two stages against one, on the same number of customers.

python -m tests.benchmarks.two_stages [--truths 150] [--customers 9000 30000] [--items 16] [--seed N]
"""

import argparse

import numpy as np

from choicekit.counts import Counts
from choicekit.decisions.follow_up import propose_arms
from choicekit.decisions.trials import prediction_error
from choicekit.designs.code import code_design
from choicekit.designs.shop_rules import ShopRules
from choicekit.evaluation.intervals import mean_interval
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.models.nested import draw_nested
from choicekit.names import numbered
from choicekit.nests.likelihood import search_nests
from choicekit.simulation.experiments import simulate_counts
from tests.benchmarks.harness import print_table


def both(first, second):
    stacked = (np.vstack([getattr(first, name), getattr(second, name)]) for name in ("offered", "chosen"))
    return Counts(first.items, first.arms + second.arms, *stacked, first.control)


def trial(options, customers, number):
    """Both share the first half of the customers. Returns Rand and soft RMSE for one stage, then for two."""
    rng = np.random.default_rng([options.seed, customers, number])
    truth = draw_nested(numbered("item", options.items), not options.no_outside, rng)
    design = code_design(truth.items, 2, "balanced", rng)

    def search(counts):
        return search_nests(counts, threads=1, effort=options.effort)

    first = simulate_counts(truth, design, customers // 2, rng)
    extra = propose_arms(first, search(first), ShopRules(), number).design
    same = simulate_counts(truth, design, customers // 2, rng)
    # With nothing in doubt, the first design runs on.
    adapted = simulate_counts(truth, extra, customers // 2, rng) if extra.arms else same
    found = [search(both(first, second)) for second in (same, adapted)]
    errors = [prediction_error(own.model, truth, np.random.default_rng(number)) for own in found]
    true = knowable_partition(truth.labels, truth.outside)
    return [[rand_index(own.labels, true), error] for own, error in zip(found, errors, strict=True)]


def cells(results, digits):
    gain = mean_interval(results[:, 1] - results[:, 0])
    means = [f"{mean:.{digits}f}" for mean in results.mean(axis=0)]
    return [*means, f"{gain.value:+.{digits}f} ({gain.low:+.{digits}f} to {gain.high:+.{digits}f})"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=150)
    parser.add_argument("--customers", type=int, nargs="+", default=[3_000, 9_000, 30_000])
    parser.add_argument("--items", type=int, default=16)
    parser.add_argument("--no-outside", action="store_true")
    parser.add_argument("--effort", type=float, default=0.2, help="a factor on the search's work")
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**6)))
    options = parser.parse_args()
    rows = []
    for customers in options.customers:
        results = np.array([trial(options, customers, number) for number in range(options.truths)])
        rows.append([f"{customers:,}", *cells(results[..., 0], 3), *cells(results[..., 1], 4)])
    print_table(
        f"Two stages against one: {options.items} items, {options.truths} truths a row, seed {options.seed}",
        ["Customers", "Rand, one", "two", "difference (95%)", "Soft RMSE, one", "two", "difference (95%)"],
        rows,
    )


if __name__ == "__main__":
    main()
