"""Sales and stock of simulated chains: the nests found, the intervals of the diversions, and the demand lost.

python -m tests.benchmarks.chains [--chains 50] [--only stock,shelves,schedule,auto,lifelike] [--first-seed 1000]

The chains come from `tests.helpers.chains`, whose customers owe nothing to choicekit's own simulation.
"""

import argparse
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import choicekit
from choicekit.evaluation.metrics import rand_index
from tests.benchmarks.harness import print_table
from tests.helpers.chains import Chain, scheduled_chain

SLOW = ("auto", "lifelike")  # these tables get two fifths of the chains
SHELVES = {"shelf": 1.2}
ONLY_SHELVES = {"shelf": 1.2, "out": 0}


@dataclass(frozen=True)
class Row:
    title: str
    chain: dict = field(default_factory=dict)
    visits: bool = True
    naive: str | None = None  # "pooled" over the stores, or with only the stock "at the start" of each day
    min_run: int | None = None  # of a schedule
    model: str = "nested"


TABLES = {
    "stock": [
        Row("With visits"),
        Row("With visits, stores pooled", naive="pooled"),
        Row("Sales alone", visits=False),
        Row("No nests, with visits", {"nests": False}),
        Row("No nests, stores pooled", {"nests": False}, naive="pooled"),
        Row("No nests, sales alone", {"nests": False}, visits=False),
    ],
    "shelves": [
        Row("With visits", SHELVES),
        Row("With visits, naive", SHELVES, naive="at the start"),
        Row("Sales alone", SHELVES, visits=False),
        Row("No nests", SHELVES | {"nests": False}),
        Row("Full every morning", ONLY_SHELVES),
        Row("Full every morning, naive", ONLY_SHELVES, naive="at the start"),
    ],
    "schedule": [
        Row("With visits", {"shock": 0.3}, min_run=1),
        Row("With visits, counting customers", {"shock": 0.3}, min_run=1, naive="pooled"),
        Row("Sales alone", {"shock": 0.3}, visits=False, min_run=1),
        Row("Runs of 3 days, shocks that last", {"shock": 0.3, "stay": 0.8}, min_run=3),
        Row("No nests", {"shock": 0.3, "nests": False}, min_run=1),
    ],
    "auto": [
        Row("With visits", model="auto"),
        Row("Sales alone", visits=False, model="auto"),
        Row("Shelves, with visits", SHELVES, model="auto"),
        Row("Schedule, with visits", {"shock": 0.3}, min_run=1, model="auto"),
    ],
    "lifelike": [
        Row("Loyal customers, nested logit", {"loyal": 0.3}),
        Row("Loyal customers, auto", {"loyal": 0.3}, model="auto"),
        Row("Loyal customers, sales alone, auto", {"loyal": 0.3}, visits=False, model="auto"),
        Row("Lasting shocks and stock-outs", {"shock": 0.3, "stay": 0.8, "traffic_sd": 0.2}, visits=False),
        Row(
            "The same, no nests", {"shock": 0.3, "stay": 0.8, "traffic_sd": 0.2, "nests": False}, visits=False
        ),
    ],
}


def inputs(row, seed):
    """The chain, its log, and the arguments for reading that."""
    if row.min_run:
        chain, reading = scheduled_chain(seed, row.min_run, **row.chain)
    else:
        chain = Chain.draw(seed, **row.chain)
        flags = chain.stock.select(pl.exclude("on_hand"), available=pl.col("on_hand") > 0)
        reading = {"stock": flags if row.naive == "at the start" else chain.stock}
    reading |= {"visits": chain.visits} if row.visits else {}
    if row.naive != "pooled":
        return chain, chain.sales, reading
    totals = (
        choicekit.count(chain.sales, **reading)
        .group_by("arm", "item", maintain_order=True)
        .agg(pl.sum("count"))
    )
    return chain, totals, {}


def score(row, seed):
    warnings.simplefilter("ignore", choicekit.ChoicekitWarning)
    chain, log, reading = inputs(row, seed)
    with threadpool_limits(1):
        found = choicekit.run(choicekit.identify_nests, log, **reading) if row.model == "nested" else None
        # With those nests the fit is the plain one, without a second search.
        fitted = choicekit.run(choicekit.fit, log, row.model, nests=found and found.value, **reading)
    number, truth = {item: place for place, item in enumerate([*chain.items, "(none)"])}, chain.diversions()
    table = choicekit.substitutes(fitted.value)
    removed, item = (np.array([number[name] for name in table[column]]) for column in ("removed", "item"))
    low, high, true = (
        table["diversion_low"].to_numpy(),
        table["diversion_high"].to_numpy(),
        truth[removed, item],
    )
    covered, lost = (low - 1e-9 <= true) & (true <= high + 1e-9), item == len(chain.items)
    mates = np.append(chain.labels, -1)[item] == chain.labels[removed]
    figures = {
        "Covered": covered.mean(),
        "Nest-mates covered": covered[mates].mean() if mates.any() else np.nan,
        "Lost covered": covered[lost].mean(),
        "Margin of lost": ((high - low) / 2)[lost].mean(),
    }
    if found is not None:
        sure = found.details["evidence"].filter(pl.col("evidence") >= 0.9)
        wrong = any(chain.labels[number[a]] != chain.labels[number[b]] for a, b, _ in sure.iter_rows())
        labels = np.unique(found.value.sort("item")["nest"], return_inverse=True)[1]
        true_labels = chain.labels[[number[name] for name in found.value["item"].sort()]]
        figures |= {"Rand": rand_index(labels, true_labels), "A wrong sure pair": wrong}
    if "stock_outs" in fitted.details:
        ratio = fitted.details["stock_outs"]["lost_demand"].sum() / chain.lost.sum()
        figures |= {"Lost demand, to truth": ratio, "Within 10%": abs(ratio - 1) <= 0.1}
    return figures


COLUMNS = {
    "Rand": ".3f",
    "A wrong sure pair": ".0%",
    "Covered": ".0%",
    "Nest-mates covered": ".0%",
    "Lost covered": ".0%",
    "Margin of lost": ".3f",
    "Lost demand, to truth": ".2f",
    "Within 10%": ".0%",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=50)
    parser.add_argument("--only", default=",".join(TABLES))
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    first = options.first_seed
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for name in options.only.split(","):
            rows, seeds = (
                [],
                range(first, first + (options.chains if name not in SLOW else -(-2 * options.chains // 5))),
            )
            for row in TABLES[name]:
                scores = list(pool.map(partial(score, row), seeds))
                means = {column: np.mean([own.get(column, np.nan) for own in scores]) for column in COLUMNS}
                rows.append(
                    [
                        row.title,
                        *("" if np.isnan(means[c]) else format(means[c], f) for c, f in COLUMNS.items()),
                    ]
                )
                print(name, *rows[-1], sep=" | ", file=sys.stderr, flush=True)
            print_table(f"{name}: {len(seeds)} chains a row", ["Log", *COLUMNS], rows)


if __name__ == "__main__":
    main()
