"""The measures of answers against a truth that is known for every assortment, such as real rankings.

They are worked out from the tables that the commands write, and share no code with what they judge.
"""

import numpy as np
import polars as pl


def true_diversions(truth):
    """Each item's sales, and (items, items + 1) where its customers go."""
    n_items = len(truth.items)
    shares = truth.probabilities(np.vstack([np.ones(n_items, dtype=bool), ~np.eye(n_items, dtype=bool)]))
    sales = shares[0, :-1]
    return sales, (shares[1:] - shares[0]) * ~np.eye(n_items, n_items + 1, dtype=bool) / sales[:, None]


def _places(truth, names):
    place = {name: number for number, name in enumerate([*truth.items, "(none)"])}
    return np.array([place[name] for name in names])


def diversion_scores(truth, substitutes: pl.DataFrame):
    sales, ratios = true_diversions(truth)
    removed = _places(truth, substitutes["removed"])
    true = ratios[removed, _places(truth, substitutes["item"])]
    found, low, high = (substitutes[f"diversion{end}"].to_numpy() for end in ("", "_low", "_high"))
    return {
        "misplaced": np.abs(found - true) / 2 @ sales[removed] / sales.sum(),
        "covered": ((low - 1e-12 <= true) & (true <= high + 1e-12)).mean(),
        "width": (high - low).mean(),
    }


def pair_counts(truth, evidence: pl.DataFrame, nests: pl.DataFrame):
    """A pair is close if its lift is 2 or more, and sure if its evidence is 0.9 or more."""
    sales, ratios = true_diversions(truth)
    moved = ratios[:, :-1]
    one_way = (
        moved
        / np.maximum(moved.sum(axis=1, keepdims=True), 1e-300)
        / (sales / (sales.sum() - sales[:, None]))
    )
    first, second = (_places(truth, evidence[column]) for column in ("item_a", "item_b"))
    lift = np.sqrt(np.maximum(one_way * one_way.T, 0))[first, second]
    nest = np.array([dict(nests["item", "nest"].iter_rows())[item] for item in truth.items])
    close, sure = lift >= 2, evidence["evidence"].to_numpy() >= 0.9
    return {
        "close": close.sum(),
        "close_and_sure": (close & sure).sum(),
        "close_in_a_nest": (close & (nest[first] == nest[second])).sum(),
        "sure": sure.sum(),
        "sure_and_right": (sure & (lift > 1)).sum(),
    }


def advice_scores(truth, revenues, offered_items, summary):
    """Against every assortment, so for few items. `summary` has the metrics of `optimize --summary`."""
    n_items = len(truth.items)
    subsets = np.arange(2**n_items)[:, None] >> np.arange(n_items) & 1 == 1
    earned = truth.probabilities(subsets)[:, :-1] @ revenues
    gains = earned / earned[-1] - 1
    gain, changed = gains[(1 << _places(truth, offered_items)).sum()], len(offered_items) < n_items
    return {
        "regret": gains.max() - gain,
        "loses": gain < -0.005,
        "changed": changed,
        "inside": changed and summary["gain_low"] <= gain <= summary["gain_high"],
    }


def interval_scores(truth, found):
    """For a `Diversion` of each item in turn: the share of true ratios in its intervals, and their mean width."""
    true = true_diversions(truth)[1]
    moved = true > 0
    return ((found.low <= true) & (true <= found.high))[moved].mean(), (found.high - found.low)[moved].mean()
