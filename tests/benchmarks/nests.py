"""The likelihood search beside the paper's tests: accuracy, calibration, large problems, real ballots and time.

Seeds are fresh on every run, and printed so that a run can be repeated.
"""

import argparse
import os
import secrets
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import choicekit
from choicekit.arrays import groups
from choicekit.evaluation import metrics
from choicekit.models.nested import draw_logit, draw_nested, from_paper_weights
from choicekit.models.nested_fit import fit_nested
from choicekit.nests.likelihood import partition_score, search_nests
from choicekit.nests.pair_tests import nests_by_tests
from choicekit.tables.results.counts import counts_frame
from tests.benchmarks.harness import CHOICEKIT, print_table, side_by_side
from tests.helpers.truths import experiment

DATA = Path(os.environ.get("CHOICEKIT_DATA", "../shared/data"))


def draw_few_nests(items, outside, rng):
    """Unlike the paper's truths and the search's prior: half the items alone, skewed weights, wider lambdas."""
    labels = np.where(
        rng.random(len(items)) < 0.5, rng.integers(3, size=len(items)), 3 + np.arange(len(items))
    )
    labels = np.unique(labels, return_inverse=True)[1]
    weights, lambdas = rng.lognormal(-1, 1, len(items)), rng.uniform(0.1, 0.8, labels.max() + 1)
    return from_paper_weights(items, outside, weights, labels, lambdas)


def small_run(customers, outside, draw, seed):
    truth, counts = experiment(seed, 16, customers, outside, draw=draw)
    found, tested = search_nests(counts, threads=1), nests_by_tests(counts)
    partitions = [found.labels, tested.labels]
    knowable = [metrics.knowable_partition(labels, outside) for labels in [*partitions, truth.labels]]
    models = [found.model, fit_nested(counts, tested.labels), fit_nested(counts, truth.labels)]
    pairs = np.triu_indices(16, 1)
    return {
        "rand": [metrics.rand_index(labels, knowable[-1]) for labels in knowable[:2]],
        "raw_rand": metrics.rand_index(found.labels, truth.labels),
        "rmse": [error.value for error in metrics.soft_rmse_of_each(models, truth)],
        "evidence": found.evidence[pairs],
        "together": (truth.labels[:, None] == truth.labels)[pairs],
    }


def gather(pool, run, seed, row, truths):
    results = list(pool.map(run, [[seed, row, number] for number in range(truths)]))
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def accuracy(pool, seed, truths):
    cases = [(9_000, True, draw_nested), (45_000, True, draw_nested), (9_000, False, draw_nested)]
    cases += [(45_000, False, draw_nested), (45_000, True, draw_few_nests)]
    rows, calibration = [], []
    for row, (customers, outside, draw) in enumerate(cases):
        runs = gather(pool, partial(small_run, customers, outside, draw), seed, row, truths)
        name = [
            "paper's" if draw is draw_nested else "few nests",
            f"{customers:,}",
            "yes" if outside else "no",
        ]
        (rand, tests_rand), (rmse, tests_rmse, true_rmse) = (
            runs["rand"].mean(axis=0),
            runs["rmse"].mean(axis=0),
        )
        error = runs["rand"][:, 0].std() / np.sqrt(truths)
        raw = "" if outside else f" ({runs['raw_rand'].mean():.3f})"
        figures = [f"{rmse:.4f}", f"{tests_rmse:.4f}", f"{true_rmse:.4f}", f"{rmse / true_rmse:.2f}"]
        rows.append([*name, f"{rand:.3f} ± {error:.3f}{raw}", f"{tests_rand:.3f}", *figures])
        high, low = runs["evidence"] >= 0.9, runs["evidence"] <= 0.1
        right = [runs["together"][high].mean(), 1 - runs["together"][low].mean()]
        calibration.append(
            [*name, *(f"{share:.1%}" for share in [high.mean(), right[0], low.mean(), right[1]])]
        )
    case = ["Truths", "Customers", "Outside"]
    headers = ["Rand", "Rand, tests", "Soft RMSE", "tests", "true nests", "Ratio to true nests"]
    print_table(f"16 items, {truths} truths a row", case + headers, rows)
    print_table(
        "Calibration", [*case, "Pairs at 0.9 or more", "right", "Pairs at 0.1 or less", "right"], calibration
    )


def logit_run(customers, outside, seed):
    found = search_nests(experiment(seed, 16, customers, outside, draw=draw_logit)[1], threads=1)
    return {"sure": found.evidence[np.triu_indices(16, 1)].max() >= 0.9, "nested": found.labels.max() < 15}


def false_alarms(pool, seed, truths):
    rows = []
    for row, (customers, outside) in enumerate(
        [(9_000, True), (45_000, True), (9_000, False), (45_000, False)]
    ):
        runs = gather(pool, partial(logit_run, customers, outside), seed, 10 + row, truths)
        rows.append([f"{customers:,}", "yes" if outside else "no", *(f"{runs[k].mean():.1%}" for k in runs)])
    print_table(
        f"Plain logit, {truths} truths a row", ["Customers", "Outside", "Any pair at 0.9", "Any nest"], rows
    )


def large_run(n_items, customers, threads, seed):
    truth, counts = experiment(seed, n_items, customers)
    found = search_nests(counts, threads=threads)
    true_model = fit_nested(counts, truth.labels)
    # The second score is independent of the search: 3 log-likelihood units a nest.
    plain = [
        model.fit.log_likelihood - 3 * (np.bincount(model.labels) > 1).sum()
        for model in (found.model, true_model)
    ]
    own = [partition_score(counts, labels) for labels in (found.labels, truth.labels)]
    indices = (metrics.rand_index, metrics.adjusted_rand_index)
    partitions = (found.labels, nests_by_tests(counts).labels)
    return {
        "unstuck": [own[0] >= own[1] - 0.01, plain[0] >= plain[1] - 0.01],
        "agreement": [index(labels, truth.labels) for labels in partitions for index in indices],
    }


def sticking(pool, seed, sizes):
    rows = []
    for row, (n_items, customers, truths) in enumerate(sizes):
        runs = gather(pool, partial(large_run, n_items, customers, 1), seed, 20 + row, truths)
        unstuck = [f"{count} of {truths}" for count in runs["unstuck"].sum(axis=0)]
        rows.append(
            [
                f"{n_items:,}",
                f"{customers:,}",
                *unstuck,
                *(f"{x:.4f}" for x in runs["agreement"].mean(axis=0)),
            ]
        )
    headers = [
        "Scores as well as the truth",
        "by 3 units a nest",
        "Rand",
        "Adjusted",
        "Rand, tests",
        "Adjusted, tests",
    ]
    print_table("Large problems", ["Items", "Customers", *headers], rows)


def ballots(seed):
    if not (DATA / "meath_log.csv").exists():
        print(f"\nSkipped the real ballots: they are not in {DATA}. Point CHOICEKIT_DATA at them.")
        return
    counts = choicekit.count(DATA / "meath_log.csv", design=DATA / "meath_design.csv", no_outside=True)
    truth, seeds, rows = DATA / "meath_rankings.csv", range(seed, seed + 10), []

    def row(name, models):
        errors = [choicekit.evaluate(model, truth=truth)["value"][0] for model in models]
        nests = Counter(map(named_nests, models)).most_common(1)[0]
        span = f"{min(errors):.4f} to {max(errors):.4f}"
        rows.append([name, f"{np.mean(errors):.4f}", span, "{} ({} times)".format(*nests)])

    row("auto", [choicekit.fit(counts, "auto", seed=own) for own in seeds])
    row("nested, search", [choicekit.fit(counts, seed=own) for own in seeds])
    row("nested, tests", [choicekit.fit(counts, nests=choicekit.identify_nests(counts, method="tests"))])
    row("mnl", [choicekit.fit(counts, "mnl")])
    print_table("Meath, ten seeds", ["Model", "Soft RMSE", "Range", "Commonest nests"], rows)


def named_nests(model):
    nests = (sorted(model.items[item] for item in members) for members in groups(model.partition()))
    return " ".join(f"{{{' '.join(nest)}}}" for nest in sorted(nests) if len(nest) > 1)


def speed(seed, sizes):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for row, (n_items, customers, truths, repeats) in enumerate(sizes):
            costs = []
            for number in range(truths):
                path = Path(folder) / "counts.csv"
                counts_frame(experiment([seed, 30 + row, number], n_items, customers)[1]).write_csv(path)
                command = [*CHOICEKIT, "identify-nests", path, "--method"]
                costs.append(
                    side_by_side({method: [*command, method] for method in ("likelihood", "tests")}, repeats)
                )
            ours, tests = (
                np.array([cost[method].seconds for cost in costs]) for method in ("likelihood", "tests")
            )
            memory = max(cost["likelihood"].megabytes for cost in costs)
            ratios = [f"{ours.sum() / tests.sum():.1f}", f"{(ours / tests).max():.1f}"]
            rows.append(
                [f"{n_items:,}", f"{ours.mean():.2f}", f"{tests.mean():.2f}", *ratios, f"{memory:.0f}"]
            )
    print_table("Whole process", ["Items", "Seconds", "tests", "Ratio", "Worst ratio", "Peak MB"], rows)


def main():
    parts = ["accuracy", "logit", "sticking", "ballots", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--truths", type=int, nargs=3, default=[200, 40, 4], help="at 16, 72 and 1,000 items")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    seed, wanted, (small, medium, large) = options.seed, options.only or parts, options.truths
    print(f"Seed {seed}")
    warnings.simplefilter("ignore")
    search_nests(experiment(0, 4, 100)[1])  # compiles, so that no timing includes that
    with ProcessPoolExecutor(options.jobs) as pool:
        if "accuracy" in wanted:
            accuracy(pool, seed, small)
        if "logit" in wanted:
            false_alarms(pool, seed, small)
        if "sticking" in wanted:
            sticking(pool, seed, [size for size in [(72, 10**6, medium), (1000, 10**8, large)] if size[2]])
    if "ballots" in wanted:
        ballots(seed)
    if "speed" in wanted:
        speed(seed, [(16, 9_000, 5, 3), (72, 10**6, 3, 1), *[(1000, 10**8, 2, 1)] * bool(large)])


if __name__ == "__main__":
    main()
