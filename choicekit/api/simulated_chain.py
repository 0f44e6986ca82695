"""The part of `simulate` that makes a chain of stores: its arguments, its files and its summary."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from choicekit import limits
from choicekit.api.arguments import Ids, id_list
from choicekit.api.chains import Stores, stores_and_days
from choicekit.api.frames import Data, FilePath
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.arrays import Ints, divide
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, name_some, plural, warn
from choicekit.models.base import Model
from choicekit.models.stratified import Stratified
from choicekit.names import natural_sorted, positions
from choicekit.simulation.chains import MONDAY, Chain, ChainSettings, simulate_chain
from choicekit.tables.results import chains
from choicekit.tables.schedules import read_schedule

_SIZE = limits.Limit(50_000_000, "store-days times items", "Take fewer stores, days or items.")
# The least and the greatest value of each setting.
_RANGES = {
    "daily_customers": (1, 10**7),
    "out_of_stock": (0, 0.9),
    "shelf": (0.01, 1000),
    "shock": (0, 3),
    "store_spread": (0, 5),
}


@dataclass(frozen=True)
class ChainArguments:
    """Those of `simulate` that only a chain takes. Each is None unless it was given."""

    items: Data | Ids | None
    stores: Stores | None
    days: int | None
    start: str | date | None
    schedule: Data | None
    daily_customers: float | None
    out_of_stock: float | None
    shelf: float | None
    shock: float | None
    store_spread: float | None
    keep: Ids | None
    save_stock: FilePath | None
    save_visits: FilePath | None

    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


def chain_of(
    workspace: Workspace,
    arguments: ChainArguments,
    design: Data | None,
    truth_of: Callable[[Sequence[str] | None], Model],
    rng: np.random.Generator,
) -> Chain:
    """`truth_of` gives the model, from the items if they are known."""
    numbers = {name: getattr(arguments, name) for name in arguments.given() if name in _RANGES}
    for name, value in numbers.items():
        low, high = _RANGES[name]
        if math.isnan(value) or not low <= value <= high:
            raise InputError(f"{argument(name)} must be from {low} to {high:,}, not {value!r}.")
    settings, schedule = _calendar(workspace, arguments, design)
    listed = None if arguments.items is None else workspace.listed_items(arguments.items).names
    model = truth_of(schedule[0].items if schedule else listed)
    if isinstance(model, Stratified):
        warn("the truth has stores of its own. They are left out, and the chain's stores are drawn anew.")
        model = model.shared
    if listed is not None:
        positions(listed, model.items, source=argument("items"), owner="the truth")
        if extra := natural_sorted(set(model.items) - set(listed)):
            raise InputError(
                f"the truth also has {name_some(extra)}. Drop {argument('items')} to simulate all of its items."
            )
    keep = tuple(id_list(arguments.keep))
    positions(keep, model.items, source=argument("keep"), owner="the truth")
    _SIZE.check(len(settings.stores) * len(settings.days) * len(model.items), "the chain")
    return simulate_chain(model, replace(settings, keep=keep, **numbers), rng, schedule)


def _calendar(
    workspace: Workspace, arguments: ChainArguments, design: Data | None
) -> tuple[ChainSettings, tuple[Design, Ints] | None]:
    """The stores and days, and the design with its schedule if there is one."""
    if arguments.schedule is None:
        if design is not None:
            raise InputError(
                f"a chain runs a design by its {argument('schedule', metavar='FILE')}. Add that, or drop "
                f"{argument('design')} for a chain whose items run out."
            )
        if arguments.stores is None or arguments.days is None:
            raise InputError(f"a chain needs {argument('stores')} and {argument('days')}.")
        start = MONDAY if arguments.start is None else arguments.start
        stores, days = stores_and_days(workspace, arguments.stores, start, arguments.days)
        return ChainSettings(tuple(natural_sorted(stores)), days), None
    if design is None:
        raise InputError(
            f"{argument('schedule')} names arms, so it needs {argument('design', metavar='FILE')}."
        )
    for name in arguments.given():
        if name in ("items", "stores", "days", "start", "out_of_stock", "keep"):
            raise InputError(
                f"{argument('schedule')} and its design say what each store offers on each day. Drop {argument(name)}."
            )
    arms = workspace.design(design)
    table = workspace.table(arguments.schedule, "the schedule", ["time", "arm"], ["store"])
    schedule = read_schedule(table, arms.arms)
    return ChainSettings(schedule.stores, schedule.days), (arms, schedule.arms)


def deliver_chain(
    workspace: Workspace, arguments: ChainArguments, chain: Chain, as_orders: bool, rng: np.random.Generator
) -> pl.DataFrame:
    stock, visits = chains.stock_frame(chain), chains.visits_frame(chain)
    for frame, path in (stock, arguments.save_stock), (visits, arguments.save_visits):
        if path is not None:
            workspace.write_table(frame, path)
    table = workspace.deliver_table(
        chains.order_frames(chain, rng) if as_orders else chains.sales_frame(chain)
    )
    workspace.summary.record(truth=chain.truth, stock=stock, visits=visits)
    _describe(workspace.summary, chain)
    return table


def _describe(summary: Summary, chain: Chain) -> None:
    periods = chain.counts.periods
    assert periods is not None
    assert periods.sold_out is not None
    stores, days = (len(factor.levels) for factor in periods.factors.values())
    sales, visitors = periods.chosen[:, :-1].sum(axis=0), periods.chosen.sum()
    summary.say(
        f"Simulated, from a {chain.truth.kind} truth, {plural(stores, 'store')} for {plural(days, 'day')}: "
        f"{plural(visitors, 'visitor')}, of whom {sales.sum() / max(visitors, 1):.1%} bought."
    )
    carried = chain.carried.sum(axis=0)
    items = {
        "item": chain.counts.items,
        "stores": (chain.truth.strata[0].popularity > 0).sum(axis=0),
        "days_missing": divide((chain.carried & (chain.on_hand == 0)).sum(axis=0), carried),
        "days_sold_out": divide(periods.sold_out.sum(axis=0), carried),
        "sales": sales,
        "lost_demand": chain.lost_demand,
    }
    shares = dict.fromkeys(["days_missing", "days_sold_out"], ".0%")
    summary.table("lost_demand", pl.DataFrame(items), {"sales": ",.0f", "lost_demand": ",.0f", **shares})
