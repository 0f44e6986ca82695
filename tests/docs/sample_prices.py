"""Writes `sample_data/price_history.csv`: weekly sales of the customers of `truth.json`, who mind prices."""

import json
import sys
from datetime import date, timedelta

import numpy as np
import polars as pl

from tests.helpers.priced import nested_shares
from tests.helpers.sample import SAMPLE, TRUTH

PRICE, DISPLAY = -0.55, 0.15  # their coefficients
WEEKS, VISITORS, BUYING = 26, 4000, 0.12


def sample_prices():
    rng, truth = np.random.default_rng(1), json.loads(TRUTH.read_text())
    items, usual = pl.read_csv(SAMPLE / "prices.csv").select("item", "price")
    nests = list(truth["nests"].values())
    labels = np.array([next(n for n, nest in enumerate(nests) if item in nest["items"]) for item in items])
    lambdas, weights = (
        np.array([nest["lambda"] for nest in nests]),
        np.array([truth["weights"][i] for i in items]),
    )
    whole = np.bincount(labels, weights)[labels]
    appeal = lambdas[labels] * np.log(weights / whole) + np.log(whole * BUYING)
    frames = []
    for store in pl.read_csv(SAMPLE / "stores.csv")["store"]:
        shape = WEEKS, len(items)
        prices = (usual.to_numpy() * rng.choice([0.8, 0.9, 1, 1, 1.1, 1.2], shape)).round(2)
        shown, visitors = rng.random(shape) < 0.1, rng.poisson(VISITORS, WEEKS)
        utilities = (
            appeal + rng.normal(0, 0.1, len(items)) + PRICE * (prices - usual.to_numpy()) + DISPLAY * shown
        )
        sold = rng.multinomial(visitors, nested_shares(utilities, labels, lambdas))[:, :-1]
        week, item = np.indices(shape).reshape(2, -1)
        mondays = pl.Series([date(2025, 1, 6) + timedelta(weeks=own) for own in range(WEEKS)])
        columns = {"store": store, "time": mondays[week], "item": items[item], "count": sold.ravel()}
        frames.append(
            pl.DataFrame(
                columns | {"price": prices.ravel(), "display": 1 * shown.ravel(), "visitors": visitors[week]}
            )
        )
    return pl.concat(frames)


if __name__ == "__main__":
    sys.stdout.write(sample_prices().write_csv())
