"""Nests from changes of price, and the intervals of elasticities: on truths that keep the model, and that break it."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from choicekit.decisions.elasticities import elasticities_with_margins
from choicekit.errors import silenced
from choicekit.estimation.from_cases import CaseTraining, fit_cases
from choicekit.evaluation.metrics import rand_index
from choicekit.models.attributes.specify import Specification
from tests.benchmarks.harness import print_table
from tests.helpers.priced import priced_experiment, promoted_experiment

CONFIDENT = 0.9
TRUTHS = {
    "nested": (priced_experiment, {}),
    "no nests": (priced_experiment, {"nested": False}),
    "nested, no outside option": (priced_experiment, {"outside": False}),
    "nested, 5,000 customers": (priced_experiment, {"customers": 5000}),
    "nested, items differ in sensitivity": (priced_experiment, {"slopes": 0.3, "levels": 0.3}),
    "no nests, items differ in sensitivity": (
        priced_experiment,
        {"nested": False, "slopes": 0.3, "levels": 0.3},
    ),
    "nested, a design with a promotion": (promoted_experiment, {}),
    "no nests, a design with a promotion": (promoted_experiment, {"nested": False}),
}


def trial(name, seed, attribute):
    make, settings = TRUTHS[name]
    cases, truth = make(np.random.default_rng([seed, list(TRUTHS).index(name)]), **settings)
    training, start = CaseTraining(cases, Specification([attribute]), threads=1), time.perf_counter()
    with silenced():
        model = fit_cases("nested", training)[0]
    seconds, found, labels = time.perf_counter() - start, training.found, truth.labels
    if not cases.outside and not labels.any():  # the same model as no nests
        labels = np.arange(len(labels))
    values = np.column_stack([truth.prices])
    at_usual = replace(model, population=model.population_of(model.scenario(values)))
    estimates, margins = (
        own[:-1] for own in elasticities_with_margins(at_usual, at_usual.customers, "price")
    )
    covered, own = np.abs(estimates - truth.elasticities) <= margins, np.eye(len(labels), dtype=bool)
    is_wrong = found.evidence[truth.labels[:, None] != truth.labels].max(initial=0) >= CONFIDENT
    warned = bool((model.check and not model.check.fits) or model.misshapen or model.in_doubt)
    return (
        rand_index(found.labels, labels),
        is_wrong,
        covered[own].mean(),
        covered[~own].mean(),
        warned,
        seconds,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--attribute", default="log(price)")
    parser.add_argument("--truths", nargs="+", choices=TRUTHS, default=list(TRUTHS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.logs)

    def rows(pool):
        for name in options.truths:
            results = np.array(
                list(pool.map(trial, *zip(*((name, s, options.attribute) for s in seeds), strict=True)))
            )
            rand, *shares, seconds = results.mean(axis=0)
            yield (
                name,
                f"{rand:.3f}",
                f"{results[:, 0].min():.2f}",
                *(f"{own:.0%}" for own in shares),
                f"{seconds:.1f}",
            )

    headers = [
        "Truth",
        "Rand",
        "Least",
        "A wrong confident pair",
        "Own covered",
        "Cross covered",
        "Warned",
        "Seconds",
    ]
    with ProcessPoolExecutor(options.jobs) as pool:
        print_table(
            f"16 items, {options.logs} logs a row, fitted with {options.attribute}", headers, rows(pool)
        )


if __name__ == "__main__":
    main()
