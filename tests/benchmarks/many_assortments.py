"""Plain `fit` beside `fit --model mnl` on logs of many assortments; then the two samplers' nests on the same logs.

python -m tests.benchmarks.many_assortments [--only speed,accuracy] [--truths N] [--seed N]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl

from choicekit.counts import Counts
from choicekit.errors import silenced
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.models.stratified import tilted_probabilities
from choicekit.names import OUTSIDE, numbered
from choicekit.nests import likelihood
from choicekit.simulation.chains import with_half_buying
from choicekit.simulation.experiments import draw_truth
from tests.benchmarks.harness import CHOICEKIT, print_table, side_by_side

MACHINES, SALES = 50, 50_000


def truth_of(n_items, nested, outside, rng):
    truth = with_half_buying(
        draw_truth("nested", numbered("item", n_items), outside, int(rng.integers(2**31)))
    )
    return truth if nested else replace(truth, lambdas=np.ones_like(truth.lambdas))


def vending(n_items, n_arms, rng):
    """Machines with ranges and tastes of their own, and a few items out at a time. Only sales are seen."""
    truth, machine = truth_of(n_items, True, False, rng), np.arange(n_arms) % MACHINES
    sizes = rng.integers(25, 41, (MACHINES, 1)) * n_items // 73
    carried = rng.random((MACHINES, n_items)).argsort(axis=1) < sizes
    tastes = (np.exp(rng.normal(0, 0.7, carried.shape)) * carried)[machine]
    offered, busy = carried[machine] & (rng.random(tastes.shape) > 0.12), rng.lognormal(0, 1, n_arms)
    shares = tilted_probabilities(truth, tastes, offered)
    return truth, offered, rng.multinomial(1 + rng.poisson(SALES * busy / busy.sum()), shares), machine


def experiment(n_items, n_arms, rng, nested=True, outside=True, choices=(5, 30), shown=None):
    """Random assortments, each of `shown` items or else of about 7 in 10."""
    truth, draws = truth_of(n_items, nested, outside, rng), rng.random((n_arms, n_items))
    offered = np.unique(draws < 0.7 if shown is None else draws.argsort(axis=1) < shown, axis=0)
    customers = rng.integers(*choices, len(offered), endpoint=True)
    return truth, offered, rng.multinomial(customers, truth.probabilities(offered)), None


def write_log(path, truth, offered, chosen, store):
    arm, option = np.nonzero(chosen)
    lists = np.array(["|".join(np.array(truth.items)[row]) for row in offered])
    rows = {"offered": lists[arm], "choice": np.array([*truth.items, OUTSIDE])[option]}
    stores = {} if store is None else {"store": store[arm]}
    pl.DataFrame({**stores, **rows, "count": chosen[arm, option]}).write_csv(path)


def stand_ins(rng):
    machines = vending(73, 2700, rng)
    yield "vending machines, pooled", (*machines[:3], None)
    yield "vending machines, with `store`", machines
    yield "nested logit, 5 to 30 choices each", experiment(73, 2700, rng)
    yield "logit, 1 to 5 choices each", experiment(73, 2700, rng, nested=False, choices=(1, 5))
    for n_items, n_arms in (73, 400), (73, 150), (40, 310), (20, 1200):
        yield "nested logit, 5 to 30 choices each", experiment(n_items, n_arms, rng)
    yield "vending machines, pooled", (*vending(73, 150, rng)[:3], None)


def speed(rng, repeats):
    rows = []
    for name, log in stand_ins(rng):
        with tempfile.TemporaryDirectory() as folder:
            write_log(path := Path(folder, "log.csv"), *log)
            fit = [*CHOICEKIT, "fit", path, "-o", Path(folder, "model.json")]
            logit, nested = side_by_side({"mnl": [*fit, "--model", "mnl"], "nested": fit}, repeats).values()
        seconds = logit.seconds, nested.seconds, nested.seconds / logit.seconds
        seconds += (nested.cpu_seconds / logit.cpu_seconds,)
        rows.append([name, len(log[0].items), len(np.unique(log[1], axis=0)), *(f"{s:.1f}" for s in seconds)])
    headers = ["Log", "Items", "Assortments", "Logit, s", "Plain fit, s", "Times", "In processor time"]
    print_table("Whole process", headers, rows)


CASES = {
    "20 items, 500 assortments": (20, 500, {}),
    "20 items, 2,700": (20, 2700, {}),
    "40 items, 500, sales alone": (40, 500, {"outside": False, "choices": (20, 100)}),
    "40 items, 600 pairs": (40, 1150, {"shown": 2, "choices": (100, 300)}),
    "40 items, 500 triples, sales alone": (40, 510, {"shown": 3, "outside": False, "choices": (100, 300)}),
    "40 items, 500, logit": (40, 500, {"nested": False}),
    "73 items, 160": (73, 160, {"choices": (200, 1000)}),
    "73 items, 500": (73, 500, {"choices": (50, 200)}),
}


def scores(truth, counts, by_period):
    """The Rand index, the pairs that are at least 90% sure to share a nest, the wrong ones of those, and seconds."""
    with patch.object(likelihood, "_has_many_arms", lambda *_: by_period), silenced():
        started = time.process_time()
        found = likelihood.search_nests(counts, threads=1)
    nests = np.where(truth.lambdas[truth.labels] < 1, truth.labels, -1 - np.arange(len(truth.items)))
    true = knowable_partition(np.unique(nests, return_inverse=True)[1], truth.outside)
    sure = np.triu(found.evidence >= 0.9, 1)
    wrong = sure & (true[:, None] != true)
    return rand_index(found.labels, true), sure.sum(), wrong.sum(), time.process_time() - started


def accuracy(rng, truths):
    rows = []
    for name, (n_items, n_arms, settings) in CASES.items():
        results = []
        for _ in range(truths):
            truth, offered, chosen, _ = experiment(n_items, n_arms, rng, **settings)
            counts = Counts(truth.items, numbered("arm", len(offered)), offered, chosen.astype(float))
            results.append([scores(truth, counts, by_period) for by_period in (False, True)])
        cells = [
            [f"{rand / truths:.3f}", f"{wrong:.0f} of {sure:.0f}", f"{seconds / truths:.1f}"]
            for rand, sure, wrong, seconds in np.sum(results, axis=0)
        ]
        rows.append([name, *(", ".join(pair) for pair in zip(*cells, strict=True))])
    title = f"The annealed chains, then the one that remembers; {truths} truths a row"
    print_table(title, ["Log", "Rand index", "Wrong, of the pairs 90% sure", "Core-seconds"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="speed,accuracy")
    parser.add_argument("--truths", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**6)))
    options = parser.parse_args()
    print(f"Seed {options.seed}")
    if "speed" in options.only:
        speed(np.random.default_rng([options.seed, 0]), options.repeats)
    if "accuracy" in options.only:
        accuracy(np.random.default_rng([options.seed, 1]), options.truths)


if __name__ == "__main__":
    main()
