"""Simulated chains: stores with tastes and ranges of their own, whose items run out or follow a schedule of arms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide
from choicekit.counts import Counts, full_assortment
from choicekit.designs.base import Design
from choicekit.models.base import Model
from choicekit.models.latent_class import LatentClass
from choicekit.models.nested import NestedLogit
from choicekit.models.pooling import assortment_numbers
from choicekit.models.stratified import Strata, Stratified, tilted_probabilities
from choicekit.models.tree import NestedTree
from choicekit.names import numbered, positions
from choicekit.periods import DAY, STORE, Factor, Periods

MONDAY = date(2025, 3, 3)

_REGION_SD, _STORE_SD, _SIZE_SD = 0.6, 0.3, 0.3  # of log weights, and of the log of a store's visitors
_WEAK = -0.65  # the log popularity below which a store drops an item: about one in six
_WEEKEND = 1.4  # times the visitors of another day
_REFILL = (0.75, 1.25)  # times the shelf's usual stock


@dataclass(frozen=True)
class ChainSettings:
    stores: tuple[str, ...] = numbered("store", 20)  # in natural order; the first half are one region
    days: tuple[date, ...] = tuple(MONDAY + timedelta(days=day) for day in range(60))
    daily_customers: float = 150.0  # the mean visitors of a store
    out_of_stock: float = 0.15  # the share of days on which an item is missing from the start
    shelf: float | None = None  # the morning's stock, in days of mean demand; None never runs out
    shock: float = 0.0  # the sd of each store-day's own log weights
    store_spread: float = 1.0  # scales all differences between stores
    keep: tuple[str, ...] = ()  # items that every store carries, and that never run out

    @classmethod
    def of_size(cls, n_stores: int, n_days: int) -> "ChainSettings":
        return cls(numbered("store", n_stores), tuple(MONDAY + timedelta(days=day) for day in range(n_days)))


@dataclass(frozen=True, eq=False)
class Spells:
    """The stretches of the periods in which the offer stayed the same. A spell ends when an item sells out."""

    period: Ints  # (spells,)
    start: Floats  # (spells,): as a part of the day
    end: Floats
    offered: Bools  # (spells, items)
    chosen: Ints  # (spells, items + 1)


@dataclass(frozen=True, eq=False)
class Chain:
    """Items are in the model's order, and periods in that of `counts.periods`."""

    counts: Counts  # its last column has the visitors who bought nothing, which sales alone would not show
    truth: Stratified  # without the shocks
    carried: Bools  # (periods, items): the store's range
    on_hand: Ints  # (periods, items): at the start of the day
    lost_demand: (
        Floats  # (items,): the expected visitors whose first choice in their store's range was missing
    )
    spells: Spells


def with_half_buying(model: Model) -> Model:
    """A drawn model, scaled so that half of the visitors buy. A family without such weights stays as it is."""
    if model.outside and isinstance(model, NestedLogit | NestedTree | LatentClass):
        return replace(model, weights=model.weights / model.weights.sum(axis=-1, keepdims=True))
    return model


def simulate_chain(
    model: Model,
    settings: ChainSettings,
    rng: np.random.Generator,
    schedule: tuple[Design, Ints] | None = None,
) -> Chain:
    """Simulate each day of each store, whose customers follow `model` with the store's own popularity of the items.

    `schedule` has a design and its arms as (stores, days), with -1 where a store is closed. The arms then take the
    place of the stores' ranges and of the days out of stock.
    """
    n_stores, n_items = len(settings.stores), len(model.items)
    kept = np.zeros(n_items, dtype=bool)
    kept[positions(settings.keep, model.items, source="the list to keep", owner="the truth")] = True
    popularity = _popularity(n_stores, kept | (schedule is not None), settings.store_spread, rng)
    due = _mean_visitors(settings, rng)
    store, day = np.nonzero(np.ones(due.shape) if schedule is None else schedule[1] >= 0)
    visitors, carried = rng.poisson(due[store, day]), popularity[store] > 0
    if schedule is None:
        offered = carried & (kept | (rng.random(carried.shape) >= settings.out_of_stock))
        arm = assortment_numbers(offered)
        distinct = offered[np.unique(arm, return_index=True)[1]]
        design = Design(model.items, numbered("assortment", len(distinct)), distinct)
    else:
        design, arm = _aligned(schedule[0], model.items), schedule[1][store, day]
        offered = design.offered[arm]

    # More than any day can sell, and the same everywhere, so that it tells nothing of demand.
    on_hand = np.full(offered.shape, 10 ** len(str(visitors.max())))
    if settings.shelf is not None:
        demand = tilted_probabilities(model, popularity, popularity > 0)[:, :-1] * due.mean(axis=1)[:, None]
        filled = settings.shelf * demand[store] * rng.uniform(*_REFILL, offered.shape)
        on_hand = np.where(kept, on_hand, np.clip(filled.round(), 1, 2**53).astype(np.int64))
    on_hand *= offered
    tastes = popularity[store] * np.exp(settings.shock * rng.standard_normal(offered.shape))
    spells = sell(lambda rows, left: _shares(model, tastes[rows], left), visitors, on_hand, rng)

    chosen = np.zeros((len(store), n_items + 1))
    np.add.at(chosen, spells.period, spells.chosen.astype(float))
    sold_out = offered & (chosen[:, :-1] == on_hand)
    days = tuple(own.isoformat() for own in settings.days)
    periods = Periods(
        origin="stock" if schedule is None else "schedule",
        arm=arm,
        chosen=chosen,
        factors={STORE: Factor(settings.stores, store), DAY: Factor(days, day)},
        in_stock=np.where(sold_out, np.nan, offered),
        sold_out=sold_out,
        visitors=visitors.astype(float),
    )
    pooled = np.zeros((len(design.arms), n_items + 1))
    np.add.at(pooled, arm, chosen)
    first_choices = _shares(model, tastes, carried)[spells.period, :-1]
    strata = Strata(
        STORE, settings.stores, np.bincount(store, due[store, day], n_stores).astype(float), popularity
    )
    return Chain(
        counts=Counts(
            model.items, design.arms, design.offered, pooled, full_assortment(design.offered), periods=periods
        ),
        truth=Stratified.of(model, [strata]),
        carried=carried,
        on_hand=on_hand,
        lost_demand=spells.chosen.sum(axis=1) @ (first_choices * ~spells.offered),
        spells=spells,
    )


def sell(
    shares: Callable[[Ints, Bools], Floats], visitors: Ints, on_hand: Ints, rng: np.random.Generator
) -> Spells:
    """Let each period's visitors come at random times, and choose among what is left.

    `shares` gives the choice probabilities of some periods from what they have left. The result is exactly that of
    serving them one by one, but takes a step for each item that sells out. All who are still to come choose as if
    nothing ran out, and those choices stand up to the moment at which the first item's last unit goes.
    """
    period, start, steps = np.arange(len(visitors)), np.zeros(len(visitors)), []
    # Choosing nothing is an option that cannot run out.
    left = np.column_stack([on_hand, visitors + 1])
    while len(period):
        offered = left[:, :-1] > 0
        chosen = rng.multinomial(visitors, shares(period, offered))
        empties = (chosen >= left) & (left > 0)
        cut = empties.any(axis=1)
        # The k-th of n uniform times is Beta(k, n - k + 1), and the earlier ones are uniform up to it.
        last_unit = np.ones(chosen.shape)
        last_unit[empties] = rng.beta(left[empties], (chosen - left + 1)[empties])
        moment = last_unit.min(axis=1, keepdims=True)
        earlier = np.where(empties, left - 1, chosen)[cut]
        chosen[cut] = rng.binomial(earlier, divide(moment, last_unit, 1.0)[cut])
        chosen += empties & (last_unit == moment)
        end = start + (1 - start) * moment[:, 0]
        steps.append((period, start, end, offered, chosen))
        period, start, left, visitors = (
            period[cut],
            end[cut],
            (left - chosen)[cut],
            (visitors - chosen.sum(1))[cut],
        )
    return Spells(*map(np.concatenate, zip(*steps, strict=True)))


def _shares(model: Model, popularity: Floats, offered: Bools) -> Floats:
    """Visitors who find nothing that they could choose leave, even under a model without an outside option."""
    empty = ~offered.any(axis=1, keepdims=True)
    shares = tilted_probabilities(model, popularity, offered | empty) * ~empty
    shares[:, -1] = np.maximum(1 - shares[:, :-1].sum(axis=1), 0)
    return np.clip(shares, 0, 1)


def _popularity(n_stores: int, kept: Bools, spread: float, rng: np.random.Generator) -> Floats:
    """(stores, items), with 0 for the weak items that a store leaves out."""
    region = 2 * np.arange(n_stores) // n_stores
    logs = spread * (
        rng.normal(0, _REGION_SD, (2, len(kept)))[region] + rng.normal(0, _STORE_SD, (n_stores, len(kept)))
    )
    # Every item is sold somewhere, and every store sells something.
    best = (logs == logs.max(axis=0)) | (logs == logs.max(axis=1, keepdims=True))
    popularity: Floats = np.exp(logs) * (kept | best | (logs > _WEAK))
    return popularity


def _mean_visitors(settings: ChainSettings, rng: np.random.Generator) -> Floats:
    """(stores, days)."""
    sizes = rng.lognormal(0, _SIZE_SD * settings.store_spread, len(settings.stores))
    busy = np.outer(sizes, [_WEEKEND if day.weekday() >= 5 else 1.0 for day in settings.days])
    visitors: Floats = settings.daily_customers * busy / busy.mean()
    return visitors


def _aligned(design: Design, items: Sequence[str]) -> Design:
    offered = np.zeros((len(design.arms), len(items)), dtype=bool)
    offered[:, positions(design.items, items, source="the design", owner="the truth")] = design.offered
    return replace(design, items=tuple(items), offered=offered)
