"""Why some of our figures differ from the paper's: the code design's gain when one thing is changed."""

import argparse
import warnings

import numpy as np

from choicekit.evaluation.intervals import ratio_interval
from choicekit.evaluation.metrics import held_out
from choicekit.models.markov import fit_markov
from choicekit.models.nested_fit import fit_logit, fit_nested
from choicekit.names import numbered
from choicekit.simulation.experiments import simulate_counts
from choicekit.studies.catalogue import STUDIES
from choicekit.studies.trials import Trial, true_shares
from tests.benchmarks.harness import print_table


def errors(name, instances, sizes, rival, fit):
    """A row per truth and size: the code design's error, the rival's, and whether the rival shows every item."""
    study, rows = STUDIES[name], []
    items = numbered("item", study.n_items)
    for instance in range(instances):
        trial = Trial(name, 0, instance, "", 0, ())
        truth = study.truth(items, study.outside, trial.rng("truth"))
        test = true_shares(truth, trial.rng("scoring"))
        for customers in sizes:
            row = []
            for design_name in "code", rival:
                rng = trial.rng(design_name, customers)
                design = study.design(design_name, items, customers, rng)
                row.append(held_out(fit(simulate_counts(truth, design, customers, rng), truth), test)[0])
            rows.append([*row, design.offered.any(axis=0).all()])
    return np.array(rows)


def gain(title, rows):
    value, low, high = ratio_interval(rows[:, 0], rows[:, 1])
    return [title, len(rows), f"{rows[:, 0].mean():.4f}", f"{1 - value:.1%} ± {(high - low) / 2:.1%}"]


def table_rows(scale):
    rows = errors(
        "misspecified", round(360 * scale), (300, 750), "random", lambda counts, _: fit_logit(counts)
    )
    yield gain("Ranked lists, logit, 300 and 750 customers", rows)
    yield gain("The same, where the random arms show every item", rows[rows[:, 2] == 1])
    for size in 270, 9000:
        rows = errors("markov", round(100 * scale), [size], "random", lambda counts, _: fit_markov(counts, 5))
        yield gain(f"Markov, stopped after 5 steps, {size:,} customers", rows)
    for size in 9000, 450_000:
        rows = errors(
            "nests-no-outside",
            round(100 * scale),
            [size],
            "pairs-triples",
            lambda c, t: fit_nested(c, t.labels),
        )
        yield gain(f"True nests given, against pairs and triples, {size:,} customers", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0)
    warnings.simplefilter("ignore")
    headers = ["Case", "Trials", "Soft RMSE, code design", "Reduction"]
    print_table("The code design's gain", headers, table_rows(parser.parse_args().scale))


if __name__ == "__main__":
    main()
