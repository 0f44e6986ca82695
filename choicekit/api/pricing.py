"""From an items table to the problem of pricing them."""

from itertools import compress

import numpy as np

from choicekit.api.scenarios import describe_scenarios, item_values
from choicekit.api.summary import Summary
from choicekit.arrays import Bools, Floats
from choicekit.decisions.pricing import PricingProblem
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.models.attributes.logit import AttributeModel
from choicekit.names import positions
from choicekit.tables.items import Items, item_numbers

_FURTHEST = 4  # times the prices seen, where the user lets them go beyond and sets no limit


def pricing_problem(
    model: AttributeModel, table: Items, column: str, keep: list[str], extrapolate: bool, summary: Summary
) -> PricingProblem:
    def numbers(name: str, otherwise: Floats) -> Floats:
        own = (
            item_numbers(table, name, model.items, model.items)
            if name in table.features.columns
            else otherwise
        )
        return np.where(np.isnan(own), otherwise, own)

    if unknown := sorted(set(table.names) - set(model.items)):
        warn(f"the model does not know {name_some(unknown)} of {table.source}, so it cannot price them.")
    costs, place = item_numbers(table, "cost", model.items, model.items), model.utility.columns.index(column)
    if (theirs := np.isnan(costs)).all():
        raise InputError(
            f"{table.source} gives no item of the model a cost. Give one to each item that is yours."
        )
    if theirs.any():
        summary.say(
            f"Taken for another firm's, as they have no cost: {name_some(compress(model.items, theirs), 10)}."
        )
    values = item_values(model, table)
    values[:, place] = numbers(
        "price", values[:, place] if column.lower() != "cost" else np.full(len(costs), np.nan)
    )
    describe_scenarios(model, scenario := model.scenario(values), summary)
    current = np.where(np.isnan(values[:, place]), model.setting.typical[:, place], values[:, place])
    low, high = model.setting.low[:, place], model.setting.high[:, place]
    if extrapolate:
        low, high = (
            numbers("min_price", np.minimum(low / _FURTHEST, low)),
            numbers("max_price", np.maximum(high * _FURTHEST, high)),
        )
    else:
        low, high = np.maximum(numbers("min_price", low), low), np.minimum(numbers("max_price", high), high)
    is_fixed: Bools = theirs.copy()
    is_fixed[positions(keep, model.items, source=argument("keep"), owner="the model")] = True
    if cramped := name_some(compress(model.items, (low > high) & ~is_fixed)):
        cure = f", or add {argument('extrapolate', True)} to go beyond the prices that the log had" * (
            not extrapolate
        )
        raise InputError(f"the limits in {table.source} leave no price for {cramped}. Widen them{cure}.")
    low, high = (np.where(is_fixed, current, own) for own in (low, high))
    return PricingProblem(model.population_of(scenario), column, current, costs, low, high)
