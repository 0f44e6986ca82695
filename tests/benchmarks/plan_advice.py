"""Does the size that `plan` advises reach its target 9 times in 10, in fresh simulations with the full search?

python -m tests.benchmarks.plan_advice [--fresh 100] [--seed N]
"""

import argparse
import time

import numpy as np

from choicekit.decisions.planning import PlanSettings, make_plan
from choicekit.decisions.scenario import Scenario, from_model
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.names import numbered
from choicekit.nests.likelihood import search_nests
from choicekit.simulation import draw_truth, simulate_counts
from tests.benchmarks.harness import print_table


def scenarios(seed):
    few, many = numbered("item", 8), numbered("item", 16)
    yield "16, all defaults", Scenario(many, None, 0.5), 0.95
    yield "16 with shares as 1/rank, lambda 0.7", Scenario(many, 1 / np.arange(1, 17), 0.3, 0.7), 0.9
    yield "8, no outside option", Scenario(few, None, 0.0), 0.95
    yield "16 from an earlier model", from_model(draw_truth("nested", many, True, seed), None), 0.95


def fresh_rand(scenario, design, customers, rng):
    truth = scenario.truth(rng)
    found = search_nests(simulate_counts(truth, design, customers, rng), threads=1)
    return rand_index(found.labels, knowable_partition(truth.labels, truth.outside))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", type=int, default=100)
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**6)))
    options = parser.parse_args()
    rows, rng = [], np.random.default_rng([options.seed, 99])
    for name, scenario, target in scenarios(options.seed):
        design, started = (
            make_design(scenario.items, "code", DesignSettings(options.seed)),
            time.process_time(),
        )
        advice = make_plan(scenario, design, None, PlanSettings(target, 64, options.seed)).advice
        seconds = time.process_time() - started
        if advice is None:
            rows.append([name, target, "no size", "", f"{seconds:.0f}"])
            continue
        customers = advice.customers
        reached = sum(fresh_rand(scenario, design, customers, rng) >= target for _ in range(options.fresh))
        rows.append([name, target, f"{customers:,}", f"{reached} of {options.fresh}", f"{seconds:.0f}"])
    headers = ["Items", "Target", "Advised", "Fresh runs that reach it", "Core-seconds to plan"]
    print_table(f"The advice of plan, seed {options.seed}", headers, rows)


if __name__ == "__main__":
    main()
