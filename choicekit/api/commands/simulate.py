"""`simulate`: the log that a design would give under a known model, or the sales of a chain of stores."""

import os
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from typing import Unpack

import numpy as np
import polars as pl

from choicekit.api import doubts
from choicekit.api.arguments import FileArguments, Ids
from choicekit.api.chains import Stores
from choicekit.api.choices import SimulatedShape
from choicekit.api.command import command
from choicekit.api.frames import Data, FilePath, source_name
from choicekit.api.simulated_cases import deliver_cases
from choicekit.api.simulated_chain import ChainArguments, chain_of, deliver_chain
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, did_you_mean, plural, warn
from choicekit.models.base import Model
from choicekit.names import DEFAULT_SEED
from choicekit.simulation.chains import with_half_buying
from choicekit.simulation.experiments import DRAWN_KINDS, draw_truth, simulate_counts
from choicekit.simulation.prices import PRICED_KINDS
from choicekit.tables.results.counts import counts_frames
from choicekit.tables.results.models import customer_frames


@command
def simulate(
    workspace: Workspace,
    design: Data | None = None,
    truth: Model | Data = "nested",
    customers: int | None = None,
    *,
    depth: int | None = None,
    save_truth: FilePath | None = None,
    no_outside: bool = False,
    aggregate: bool = False,
    shape: SimulatedShape | None = None,
    items: Data | Ids | None = None,
    stores: Stores | None = None,
    days: int | None = None,
    start: str | date | None = None,
    schedule: Data | None = None,
    daily_customers: float | None = None,
    out_of_stock: float | None = None,
    shelf: float | None = None,
    shock: float | None = None,
    store_spread: float | None = None,
    keep: Ids | None = None,
    save_stock: FilePath | None = None,
    save_visits: FilePath | None = None,
    cases: Data | None = None,
    price_spread: float | None = None,
    seed: int = DEFAULT_SEED,
    **options: Unpack[FileArguments],
) -> pl.DataFrame:
    """Make the log that a design would give if its customers followed a known model, or the sales of a chain.

    A log takes `design` and `customers`. A chain takes `items`, `stores` and `days`, or `design` and `schedule`.

    Parameters
    ----------
    design : path or table, optional
        The arms, as `arm,item`. Customers follow its `traffic`, if it has that column.
    truth : Model, path, table or str
        A model, a table of rankings, or a kind of model to draw: nested, mnl, nested-tree, markov, exponomial,
        latent-class or ranked-list.
    customers : int, optional
        The total over all the arms.
    depth : int, optional
        Draw nests in nests: a tree of this depth.
    save_truth : path, optional
        Also write the truth as a model file.
    no_outside : bool
        Every customer chooses an item.
    aggregate : bool
        Give counts, and not a row for each customer.
    shape : {'arm', 'offered', 'orders'}, optional
        Whether a row names its arm, which is the default, or lists its items. For a chain, orders gives order lines.
    items : path, table or list of str, optional
        The items of a chain. A truth that is given has its own.
    stores : path, table, list of str or int, optional
        A table with a `store` column, the ids, or how many. In natural order, each half of them is a region.
    days : int, optional
        How many days the chain is open.
    start : str or date, optional
        Its first day, by default 2025-03-03.
    schedule : path or table, optional
        `store,time,arm`. The stores show these arms of `design`, and have no ranges or days out of stock.
    daily_customers : float, optional
        The mean visitors of a store in a day, by default 150.
    out_of_stock : float, optional
        The share of days on which an item is missing from the start, by default 0.15.
    shelf : float, optional
        Fill each shelf every morning with about so many days of mean demand. By default no shelf empties.
    shock : float, optional
        The standard deviation of each store-day's own log weights, by default 0.
    store_spread : float, optional
        Scales the differences between stores. It is 1 by default, and 0 makes them identical.
    keep : list of str, optional
        Items that every store carries, and that never run out.
    save_stock, save_visits : path, optional
        Also write `store,time,item,on_hand`, and `store,time,visitors`.
    cases : path or table, optional
        For a truth with attributes: a log or scenarios, whose customers choose anew.
    price_spread : float, optional
        Give each customer prices of their own, whose logs have this standard deviation. A truth to draw then has the
        prices of `items`, or else 1, and may also be cross-nested or mixed.
    seed : int
        The same input and seed give the same result.

    Returns
    -------
    polars.DataFrame
        `arm,choice` or `offered,choice`, or with `aggregate` `arm,item,count`. The detail `truth` is the model.
        A chain gives `store,time,item,count` or `order,store,time,item`, and the further details `stock`, `visits`
        and `lost_demand`. With prices the log is `case,item,chosen` and the attributes.

    Examples
    --------
    >>> log = choicekit.simulate("design.csv", "rankings.csv", 45_000, seed=1)
    >>> sales = choicekit.simulate(items=["tea", "chai", "latte"], stores=4, days=14, save_stock="shelves.csv")
    """
    chain = ChainArguments(
        items, stores, days, start, schedule, daily_customers, out_of_stock, shelf, shock, store_spread, keep,
        save_stock, save_visits,
    )  # fmt: skip
    if aggregate and shape:
        raise InputError(
            f"{argument('aggregate')} writes the long shape, so it takes no {argument('shape')}."
        )
    if depth is not None and not (isinstance(truth, str) and truth in ("nested", "nested-tree")):
        raise InputError(
            f"{argument('depth')} is for {argument('truth', 'nested')} or nested-tree, "
            f"not {source_name(truth, 'a truth that is given')}."
        )
    if cases is not None or price_spread is not None:
        others = {"aggregate": aggregate, "shape": shape, "depth": depth}
        if clash := [name for name in (*chain.given(), *filter(others.get, others)) if name != "items"]:
            flag = argument("price_spread" if cases is None else "cases")
            raise InputError(f"{argument(clash[0])} does not go with {flag}. Drop one of them.")
        return deliver_cases(
            workspace, truth, design, items, cases, customers, price_spread, not no_outside, save_truth, seed
        )
    rng = np.random.default_rng(seed)
    truth_of = partial(_truth, workspace, truth, outside=not no_outside, seed=seed, depth=depth)
    if for_chain := [*map(argument, chain.given()), *[argument("shape", shape)] * (shape == "orders")]:
        for_customers = {
            argument("customers"): customers is not None,
            argument("no_outside", True): no_outside,
            argument("aggregate", True): aggregate,
            argument("shape", shape): shape in ("arm", "offered"),
        }
        if clash := [name for name, given in for_customers.items() if given]:
            raise InputError(
                f"{for_chain[0]} is for a chain of stores, and {clash[0]} for a log of customers. Drop one of them."
            )
        made = chain_of(workspace, chain, design, partial(truth_of, adjust=with_half_buying), rng)
        if save_truth is not None:
            workspace.write_model(made.truth, save_truth)
        return deliver_chain(workspace, chain, made, shape == "orders", rng)
    if design is None or customers is None:
        raise _MissingArgument(
            f"give {argument('design', metavar='FILE')} and the number of {argument('customers', metavar='N')}; or "
            f"for a chain, {argument('items')}, {argument('stores')} and {argument('days')}."
        )

    arms = workspace.design(design)
    model = truth_of(arms.items)
    counts = simulate_counts(model, arms, customers, rng, not no_outside)
    if save_truth is not None:
        workspace.write_model(model, save_truth)
    table = workspace.deliver_table(
        counts_frames(counts) if aggregate else customer_frames(counts, rng, shape or "arm")
    )

    workspace.summary.describe(counts, f"Simulated, from a {model.kind} truth,")
    workspace.summary.record(truth=model)
    doubts.about_predictions(model, arms)
    if idle := int((counts.customers == 0).sum()):
        warn(f"{plural(idle, 'arm')} got no customers.")
    return table


class _MissingArgument(InputError, TypeError):
    """Bad usage in the shell, and in Python what a call without a required argument raises."""


def _truth(
    workspace: Workspace,
    truth: Model | Data,
    items: Sequence[str] | None,
    *,
    outside: bool,
    seed: int,
    depth: int | None,
    adjust: Callable[[Model], Model] = lambda drawn: drawn,
) -> Model:
    kind = truth if isinstance(truth, str) else None
    if kind in DRAWN_KINDS:
        if items is None:
            raise InputError(
                f"a chain needs {argument('items', metavar='FILE')}, or a model as {argument('truth', metavar='FILE')}."
            )
        return adjust(draw_truth(kind, items, outside, seed, depth))
    if kind in PRICED_KINDS:
        raise InputError(f"{argument('truth', kind)} has prices. Add {argument('price_spread', 0.2)}.")
    if kind and kind.replace("-", "").isalpha() and not os.path.exists(kind):
        hint = did_you_mean(kind, DRAWN_KINDS)
        raise InputError(
            f"{argument('truth', kind)} is neither a file nor one of {', '.join(DRAWN_KINDS)}{hint}."
        )
    return workspace.truth(truth)
