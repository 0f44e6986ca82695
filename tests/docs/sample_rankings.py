"""Writes `sample_data/rankings.csv`: the customers of `truth.json`, with loyalties."""

import sys

import numpy as np
import polars as pl

import choicekit
from tests.helpers.sample import ROOT
from tests.helpers.truths import loyal_rankings

LOYALTY = {
    "espresso": 0.5,
    "beer": 0.5,
    "wine": 0.4,
    "milk": 0.6,
    "chai": 0.4,
    "green tea": 0.3,
    "latte": 0.3,
}


def sample_rankings():
    model = choicekit.load_model(ROOT / "sample_data" / "truth.json")
    loyalty = np.array([LOYALTY.get(item, 0.15) for item in model.items])
    lists = loyal_rankings(model, loyalty, 5_000, np.random.default_rng(1), longest=5)
    rankings = pl.DataFrame(
        {"ranking": ["|".join(model.items[item] for item in own) or "(none)" for own in lists]}
    )
    return rankings.group_by("ranking").len("count").sort("count", "ranking", descending=[True, False])


if __name__ == "__main__":
    sys.stdout.write(sample_rankings().write_csv())
