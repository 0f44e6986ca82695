"""Customers who face prices, simulated from the definition of each model and with none of the package's maths."""

import numpy as np
import polars as pl

from choicekit.cases import Cases
from choicekit.names import numbered


def nested_shares(utilities, labels, lambdas, outside=True):
    """(cases, items + 1), from (cases, items) utilities, which are -inf for an item not on offer."""
    weights = np.exp(utilities / lambdas[labels])
    sums = weights @ np.eye(len(lambdas))[labels]
    inner = np.divide(weights, sums[:, labels], out=np.zeros_like(weights), where=weights > 0)
    attraction = np.column_stack([inner * (sums**lambdas)[:, labels], np.full(len(sums), float(outside))])
    return attraction / attraction.sum(axis=1, keepdims=True)


def choose(shares, rng):
    return (shares.cumsum(axis=1) < rng.random((len(shares), 1))).sum(axis=1).clip(max=shares.shape[1] - 1)


def as_cases(columns, chosen, offered=None, outside=True, user=None):
    """From (cases, items) arrays by name, and each case's option or its (cases, items + 1) counts."""
    n_cases, n_items = next(iter(columns.values())).shape
    offered = np.ones((n_cases, n_items), bool) if offered is None else offered
    case, option = np.nonzero(np.column_stack([offered, np.full(n_cases, outside)]))
    values = np.column_stack(
        [np.column_stack([own, np.zeros(n_cases)])[case, option] for own in columns.values()]
    )
    counts = chosen[case, option] if chosen.ndim == 2 else chosen[case] == option
    starts = np.searchsorted(case, np.arange(n_cases + 1))
    return Cases(
        numbered("item", n_items), tuple(columns), starts, option.astype(np.int32), values, 1.0 * counts, outside,
        user=user, cluster=user, clustered_by=None if user is None else "user",
    )  # fmt: skip


def as_log(cases):
    """The long table of cases with one customer each."""
    names = np.array([*cases.items, "(none)"])
    users = {} if cases.user is None else {"user": cases.user[cases.case]}
    values = dict(zip(cases.columns, cases.values.T, strict=True))
    return pl.DataFrame(
        {
            **users,
            "case": cases.case,
            "item": names[cases.option],
            "chosen": cases.chosen.astype(int),
            **values,
        }
    )


def priced_experiment(rng, n_items=16, customers=45_000, nested=True, outside=True, slopes=0.0, levels=0.0):
    """Log prices vary with sd 0.2, and the mean own-price elasticity is -2. Gives the cases and each item's nest.

    Nests, weights and lambdas are drawn as in Appendix E.2 of the paper. `slopes` is the sd of the log of each
    item's sensitivity, and `levels` that of the log of its usual price. Either breaks one coefficient of price.
    """
    labels, lambdas = np.arange(n_items), np.ones(n_items)
    if nested:
        cuts = np.sort(rng.choice(np.arange(1, n_items), rng.integers(0, n_items // 2), replace=False))
        labels = np.searchsorted(cuts, rng.permutation(n_items), side="right")
        lambdas = np.where(np.bincount(labels) > 1, rng.uniform(0.3, 0.6, labels.max() + 1), 1)
    appeal = lambdas[labels] * np.log(rng.uniform(1, 10, n_items))
    if not nested:
        appeal -= np.log(n_items)
    base, dearer = (
        nested_shares(appeal - step * np.eye(n_items), labels, lambdas, outside).diagonal()
        for step in (0, 1e-6)
    )
    slope = -2 / (1 - dearer / base).mean() * 1e-6 * np.exp(slopes * rng.normal(size=n_items))
    shocks = rng.normal(0, 0.2, (customers, n_items))
    chosen = choose(nested_shares(appeal + slope * shocks, labels, lambdas, outside), rng)
    return as_cases(
        {"price": 3 * np.exp(shocks + levels * rng.normal(size=n_items))}, chosen, outside=outside
    ), labels
