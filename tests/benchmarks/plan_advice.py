"""Does the size that `plan` advises reach its target 9 times in 10, in fresh simulations with the full search?

python -m tests.benchmarks.plan_advice [--fresh 100] [--seed N] [--chain-only]
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from choicekit.decisions.chain_trials import PlannedChain
from choicekit.decisions.planning import PlanSettings, make_plan
from choicekit.decisions.scenario import Scenario, from_model
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.schedule import make_schedule
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.models.within.arrange import panel_of
from choicekit.names import numbered
from choicekit.nests.likelihood import search_nests
from choicekit.simulation.chains import ChainSettings, simulate_chain
from choicekit.simulation.experiments import draw_truth, simulate_counts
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


def fresh_chain_rand(scenario, design, chain, size, rng):
    truth, arms = (
        scenario.truth(rng),
        make_schedule(design.shares, size.stores, size.days, chain.min_run, rng),
    )
    settings = ChainSettings.of_size(size.stores, size.days)
    settings = replace(settings, daily_customers=chain.daily_customers, shock=chain.shock)
    counts = simulate_chain(truth, settings, rng, (design, arms)).counts
    return rand_index(search_nests(counts, panel=panel_of(counts, has_design=True)).labels, truth.labels)


def chain_row(seed, fresh, rng):
    scenario, chain = Scenario(numbered("item", 12), None, 0.5), PlannedChain(20, None, 150)
    design, started = make_design(scenario.items, "code", DesignSettings(seed)), time.process_time()
    advice = make_plan(scenario, design, None, PlanSettings(0.95, 64, seed, chain=chain)).advice
    name, seconds = "12, in 20 stores of 150 visitors a day", f"{time.process_time() - started:.0f}"
    if advice is None:
        return [name, 0.95, "no size", "", seconds]
    reached = sum(fresh_chain_rand(scenario, design, chain, advice.size, rng) >= 0.95 for _ in range(fresh))
    return [name, 0.95, f"{advice.size.days} days", f"{reached} of {fresh}", seconds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", type=int, default=100)
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**6)))
    parser.add_argument("--chain-only", action="store_true")
    options = parser.parse_args()
    rows, rng = [], np.random.default_rng([options.seed, 99])
    for name, scenario, target in [] if options.chain_only else scenarios(options.seed):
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
    rows.append(chain_row(options.seed, options.fresh, rng))
    headers = ["Items", "Target", "Advised", "Fresh runs that reach it", "Core-seconds to plan"]
    print_table(f"The advice of plan, seed {options.seed}", headers, rows)


if __name__ == "__main__":
    main()
