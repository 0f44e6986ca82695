"""Customers who face prices, simulated from the definition of each model and with none of the package's maths."""

from dataclasses import dataclass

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


@dataclass
class Truth:
    """Nested logit in log prices. Nests, weights and lambdas are drawn as in Appendix E.2 of the paper."""

    labels: np.ndarray
    lambdas: np.ndarray
    appeal: np.ndarray
    slopes: np.ndarray
    prices: np.ndarray  # the usual ones
    outside: bool

    @classmethod
    def draw(cls, rng, n_items=16, nested=True, outside=True, slopes=0.0, levels=0.0):
        """The mean own elasticity is -2, before `slopes` spreads the logs of the items' sensitivities so much.

        `levels` is the sd of the logs of their usual prices.
        """
        labels, lambdas = np.arange(n_items), np.ones(n_items)
        if nested:
            cuts = np.sort(rng.choice(np.arange(1, n_items), rng.integers(0, n_items // 2), replace=False))
            labels = np.searchsorted(cuts, rng.permutation(n_items), side="right")
            lambdas = np.where(np.bincount(labels) > 1, rng.uniform(0.3, 0.6, labels.max() + 1), 1)
        appeal = lambdas[labels] * np.log(rng.uniform(1, 10, n_items) / (1 if nested else n_items))
        truth = cls(labels, lambdas, appeal, np.ones(n_items), 3 * rng.lognormal(0, levels, n_items), outside)
        truth.slopes = -2 / truth.elasticities.diagonal().mean() * rng.lognormal(0, slopes, n_items)
        return truth

    def shares(self, shocks, offered=True):
        """At log prices that are so far from the usual ones."""
        utilities = np.where(offered, self.appeal + self.slopes * shocks, -np.inf)
        return nested_shares(utilities, self.labels, self.lambdas, self.outside)

    @property
    def elasticities(self):
        """(item, changed), at the usual prices."""
        up, down = (np.log(self.shares(step * np.eye(len(self.labels)))[:, :-1]) for step in (1e-5, -1e-5))
        return (up - down).T / 2e-5


def priced_experiment(rng, customers=45_000, **settings):
    """Every item is on offer, and each customer's log prices vary with sd 0.2. Gives the cases and the truth."""
    truth = Truth.draw(rng, **settings)
    shocks = rng.normal(0, 0.2, (customers, len(truth.labels)))
    chosen = choose(truth.shares(shocks), rng)
    return as_cases({"price": truth.prices * np.exp(shocks)}, chosen, outside=truth.outside), truth


def promoted_experiment(rng, customers=45_000, **settings):
    """A binary code design, in one of whose arms three items are 30% off."""
    truth = Truth.draw(rng, **settings)
    n_items = len(truth.labels)
    bits = (np.arange(n_items) >> np.arange((n_items - 1).bit_length())[:, None] & 1) > 0
    offered = np.vstack([np.ones(n_items, bool), bits, ~bits])
    shocks = np.zeros(offered.shape)
    shocks[1, rng.choice(np.flatnonzero(offered[1]), 3, replace=False)] = np.log(0.7)
    counts = rng.multinomial(customers // len(offered), truth.shares(shocks, offered))
    return as_cases({"price": truth.prices * np.exp(shocks)}, counts, offered, truth.outside), truth
