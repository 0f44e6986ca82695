"""`simulate` for customers who face prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit.api.arguments import Ids
from choicekit.api.frames import Data, FilePath
from choicekit.api.scenarios import item_values, number_column, scenarios_of, with_attributes
from choicekit.api.workspace import Workspace
from choicekit.cases import Cases
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, plural
from choicekit.limits import Limit
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.names import natural_sorted, positions
from choicekit.simulation.experiments import DRAWN_KINDS, allocate
from choicekit.simulation.prices import PRICED_KINDS, assortment_cases, draw_priced, simulate_cases
from choicekit.tables.items import Items, item_numbers
from choicekit.tables.results.attributes import case_frames

_CUSTOMERS = Limit(100_000_000, "customers with prices of their own", "Simulate fewer.")


def deliver_cases(
    workspace: Workspace,
    truth: Model | Data,
    design: Data | None,
    items: Data | Ids | None,
    cases: Data | None,
    customers: int | None,
    spread: float | None,
    outside: bool,
    save_truth: FilePath | None,
    seed: int,
) -> pl.DataFrame:
    """The arguments are those of `simulate`."""
    if spread is not None and not 0 <= spread <= 2:
        raise InputError(f"{argument('price_spread')} must be from 0 to 2, such as 0.2, not {spread:g}.")
    if cases is not None and design is not None:
        raise InputError(
            f"give either {argument('design', metavar='FILE')} or {argument('cases', metavar='FILE')}, not both."
        )
    arms = None if design is None else workspace.design(design)
    table = None if items is None else workspace.listed_items(items)
    model = _truth(workspace, truth, arms, table, spread or 0.0, outside, seed)
    if cases is not None:
        scenarios = scenarios_of(workspace, model, cases, table)
    elif customers is None:
        raise InputError(
            f"give the number of {argument('customers', metavar='N')}, or {argument('cases', metavar='FILE')}."
        )
    else:
        scenarios = _of_design(model, arms, table)
    total = customers or max(round(scenarios.customers.sum()), 1)
    _CUSTOMERS.check(total, "the log")
    price = None if spread is None else number_column(model)
    blocks = simulate_cases(
        model,
        scenarios,
        allocate(total, scenarios.customers),
        price,
        spread or 0.0,
        np.random.default_rng(seed),
    )
    if save_truth is not None:
        workspace.write_model(model, save_truth)
    buyers = 0.0

    def counted() -> Iterator[Cases]:
        nonlocal buyers
        for block in blocks:
            buyers += block.by_option(block.chosen)[:-1].sum()
            yield block

    result = workspace.deliver_table(case_frames(counted()))
    workspace.summary.record(truth=model, choices=total, items=model.items, outside_share=1 - buyers / total)
    rest = f"{1 - buyers / total:.1%} chose nothing." if model.outside else "No outside option."
    workspace.summary.say(
        f"Simulated, from a {model.kind} truth, {plural(total, 'choice')} among "
        f"{plural(len(model.items), 'item')}. {rest}"
    )
    return result


def _truth(
    workspace: Workspace,
    truth: Model | Data,
    design: Design | None,
    table: Items | None,
    spread: float,
    outside: bool,
    seed: int,
) -> AttributeModel:
    if not (isinstance(truth, str) and truth in (*PRICED_KINDS, *DRAWN_KINDS)):
        model = with_attributes(workspace.truth(truth), "a log with prices")
        return replace(model, outside=model.outside and outside)
    if not (names := tuple(natural_sorted(design.items if design else table.names if table else ()))):
        raise InputError(
            f"a truth to draw needs {argument('items', metavar='FILE')} or {argument('design', metavar='FILE')}; or "
            f"give a model as {argument('truth', metavar='FILE')}."
        )
    has_prices = table is not None and "price" in table.features.columns
    prices = item_numbers(table, "price", names) if table and has_prices else np.ones(len(names))
    if (prices <= 0).any():
        raise InputError(f"the price of {names[prices.argmin()]!r} must be above 0. Correct the items table.")
    return draw_priced(truth, names, prices, outside, spread, seed)


def _of_design(model: AttributeModel, design: Design | None, table: Items | None) -> Cases:
    offered = np.full((len(design.arms) if design else 1, len(model.items)), design is None)
    if design is not None:
        offered[:, positions(design.items, model.items, source="the design", owner="the model")] = (
            design.offered
        )
    cases = assortment_cases(model, offered, design.shares if design else np.ones(1))
    return cases if table is None else replace(cases, values=item_values(model, table)[cases.option])
