"""Chains of stores, whose customers are simulated from the definition with no code of choicekit's."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

import choicekit

FIRST_DAY = date(2025, 3, 3)


def item_names(count):
    return [f"item{number:02}" for number in range(1, count + 1)]


def nested_shares(values, labels, lambdas, offered):
    """McFadden's form: nest N attracts `sum(values on offer) ** lambda_N`, and choosing nothing attracts 1."""
    members = labels[:, None] == np.arange(len(lambdas))
    sums = (values * offered) @ members
    attraction = sums**lambdas
    shares = values * offered * (attraction / np.maximum(sums, 1e-300))[..., labels]
    return np.concatenate([shares, np.ones_like(shares[..., :1])], -1) / (
        1 + attraction.sum(-1, keepdims=True)
    )


@dataclass
class Chain:
    """Arrays are (stores, days, ...), but `values` and `carried`, which are (stores, items)."""

    labels: np.ndarray
    lambdas: np.ndarray
    values: np.ndarray
    carried: np.ndarray
    loyal: float
    visitors: np.ndarray
    today: np.ndarray = None  # the values, with their shocks
    on_hand: np.ndarray = None
    sold: np.ndarray = None
    lost: np.ndarray = None  # (items,): the first choices that were not there

    @classmethod
    def draw(
        cls,
        seed,
        *,
        nests=True,
        stores=20,
        days=60,
        items=12,
        out=0.15,
        shelf=None,
        shock=0.0,
        offered=None,
        loyal=0.0,
        visitors=150,
        traffic_sd=0.0,
        stay=0.0,
    ):
        """`shelf` is in days of mean demand. `offered` is a schedule, which takes the place of ranges and stock-outs.

        `loyal` customers take their first choice or nothing. `stay` is the chance that a day repeats the stock and
        the shock of the day before.
        """
        rng = np.random.default_rng([seed, 12])
        labels = rng.permutation(np.arange(items) // 3) if nests else np.arange(items)
        lambdas = rng.uniform(0.3, 0.6, labels.max() + 1) if nests else np.ones(items)
        by_region = 0.6 * rng.standard_normal((2, items))[np.arange(stores) % 2]
        weights = rng.uniform(1, 4, items) * np.exp(by_region + 0.3 * rng.standard_normal((stores, items)))
        weights /= weights.sum(axis=1).mean()
        carried = weights.argsort(axis=1).argsort(axis=1) >= rng.integers(1, 4, (stores, 1)) * (
            offered is None
        )
        nest_weights = (weights @ (labels[:, None] == np.arange(len(lambdas))))[:, labels]
        values = weights * nest_weights ** (1 / lambdas[labels] - 1)
        weekend = 1 + 0.4 * (np.arange(days) % 7 >= 5)
        rate = visitors * np.exp(0.2 * rng.standard_normal((stores, 1))) * weekend / weekend.mean()
        came = rng.poisson(rate * np.exp(traffic_sd * rng.standard_normal(rate.shape)))
        chain = cls(labels, lambdas, values, carried, loyal, came)

        def lasting(draws):
            for day in range(1, days):
                draws[:, day] = np.where(rng.random((stores, items)) < stay, draws[:, day - 1], draws[:, day])
            return draws

        if offered is None:
            offered = carried[:, None] & (lasting(rng.random((stores, days, items))) >= out)
        chain.today = today = values[:, None] * np.exp(shock * lasting(rng.standard_normal(offered.shape)))
        first = chain.shares(today, carried[:, None], carried[:, None])[..., :-1]
        if shelf is None:
            chain.on_hand = 1000 * offered
            chain.sold = rng.multinomial(came, chain.shares(today, carried[:, None], offered))[..., :-1]
            chain.lost = (came[..., None] * first * ~offered).sum(axis=(0, 1))
            return chain
        usual = (came[..., None] * first).mean(axis=1, keepdims=True)
        chain.on_hand = np.ceil(usual * shelf * rng.uniform(0.7, 1.3, offered.shape)).astype(int) * offered
        chain.sold, chain.lost = np.zeros_like(chain.on_hand), np.zeros(items)
        for customer in range(came.max()):
            there, is_in = chain.sold < chain.on_hand, (customer < came)[..., None]
            below = chain.shares(today, carried[:, None], there).cumsum(axis=-1)
            choice = (below < rng.random((stores, days, 1))).sum(axis=-1, keepdims=True)
            chain.sold += is_in & (choice == np.arange(items))
            chain.lost += (is_in * first * ~there).sum(axis=(0, 1))
        return chain

    def shares(self, values, carried, offered):
        whole, shares = (nested_shares(values, self.labels, self.lambdas, own) for own in (carried, offered))
        items = self.loyal * whole[..., :-1] * offered + (1 - self.loyal) * shares[..., :-1]
        return np.concatenate([items, 1 - items.sum(axis=-1, keepdims=True)], axis=-1)

    def diversions(self, store=None):
        """(items, items + 1), for the chain or for one store. A removed item's own column is -1."""
        n_items = len(self.labels)
        stores = slice(None) if store is None else [store]
        today, carried = self.today[stores], self.carried[stores, None]
        sales = np.array(
            [
                np.einsum("sd,sdi->i", self.visitors[stores], self.shares(today, carried, carried & offered))
                for offered in np.vstack([np.ones(n_items, bool), ~np.eye(n_items, dtype=bool)])
            ]
        )
        return (sales[1:] - sales[0]) / np.where(sales[0, :-1] > 0, sales[0, :-1], np.nan)[:, None]

    @property
    def items(self):
        return item_names(len(self.labels))

    def table(self, mask, **columns):
        store, day, *item = np.nonzero(mask)
        days = pl.Series([FIRST_DAY + timedelta(days=n) for n in range(mask.shape[1])])
        keys = {"store": [f"s{own:02}" for own in store], "time": days[day]}
        keys |= {"item": pl.Series(self.items)[item[0]]} if item else {}
        return pl.DataFrame(keys | {name: values[mask] for name, values in columns.items()})

    @property
    def sales(self):
        return self.table(self.sold > 0, count=self.sold)

    @property
    def stock(self):
        return self.table(np.broadcast_to(self.carried[:, None], self.sold.shape), on_hand=self.on_hand)

    @property
    def visits(self):
        return self.table(self.visitors >= 0, visitors=self.visitors)


def scheduled_chain(seed, min_run=1, stores=20, days=28, items=12, **settings):
    """A chain that runs a code design store by store, and the arguments for reading its sales."""
    design = choicekit.design(item_names(items), seed=seed)
    schedule = choicekit.schedule(
        design,
        [f"s{own:02}" for own in range(stores)],
        start=FIRST_DAY,
        days=days,
        min_run=min_run,
        seed=seed,
    )
    shown = dict(design.group_by("arm").agg("item").iter_rows())
    offered = np.array(
        [np.isin(item_names(items), shown[arm]) for arm in schedule.sort("store", "time")["arm"]]
    )
    offered = offered.reshape(stores, days, items)
    chain = Chain.draw(seed, stores=stores, days=days, items=items, offered=offered, **settings)
    return chain, {"design": design, "schedule": schedule}
