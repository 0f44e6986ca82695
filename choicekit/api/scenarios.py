"""The prices and other attributes at which a model answers."""

from dataclasses import replace
from itertools import compress

import numpy as np

from choicekit.api import cautions
from choicekit.api.frames import Data
from choicekit.api.summary import Summary
from choicekit.api.workspace import Workspace
from choicekit.arrays import Floats
from choicekit.cases import Cases
from choicekit.errors import InputError, argument, command, did_you_mean, name_some, warn
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.tables.items import Items, item_numbers
from choicekit.tables.table import fold

_ANSWERED_ROWS = 4000  # of the cases that every assortment is predicted for


def with_attributes(model: Model, wanted: str) -> AttributeModel:
    if not isinstance(model, AttributeModel):
        raise InputError(
            f"{wanted} needs a model with attributes. {command('fit', attribute='price')} makes one."
        )
    return model


def number_column(model: AttributeModel, name: str | None = None) -> str:
    """The column of numbers that a command is about, by default the price."""
    known = [column for column in model.utility.columns if column not in model.utility.levels]
    if found := [column for column in known if fold(column) == fold(name or "price")]:
        return found[0]
    raise InputError(
        f"the model has no attribute {name or 'price'!r}{did_you_mean(name or 'price', known)}. "
        + (
            f"Name one of {name_some(known, 10)} with {argument('attribute', metavar='COLUMN')}."
            if known
            else "It has no numeric one."
        )
    )


def money_column(model: AttributeModel, name: str | None) -> str:
    """The price. One of another name has its sign checked only now that it is known for one."""
    column = number_column(model, name)
    if not any(term.is_price for term in model.utility.terms if term.column == column):
        cautions.about_sign(model, column=column)
    return column


def scenarios_of(
    workspace: Workspace, model: AttributeModel, cases: Data | None, items: Items | None = None
) -> Cases:
    """The cases of a table, or else one with every item. What they leave open comes from `items`, or stays NaN."""
    stated = None if items is None else item_values(model, items)
    if cases is None:
        scenarios = model.scenario(stated)
    else:
        from choicekit.api.cases import read_scenarios

        scenarios = read_scenarios(workspace, cases, model.items, model.utility.columns, model.utility.levels)
        if stated is not None:
            scenarios = replace(
                scenarios,
                values=np.where(np.isnan(scenarios.values), stated[scenarios.option], scenarios.values),
            )
    describe_scenarios(model, scenarios, workspace.summary)
    return scenarios


def describe_scenarios(model: AttributeModel, scenarios: Cases, summary: Summary) -> None:
    columns, setting, lacking = (
        model.utility.columns,
        model.setting,
        np.isnan(scenarios.values).sum(axis=0) > 0,
    )
    if typical := name_some(compress(columns, lacking & ~setting.personal)):
        summary.say(f"Where it is not given, each item has its typical {typical} of the log.")
    differs = lacking[setting.personal] & (np.ptp(setting.profiles, axis=0) > 0)
    if averaged := name_some(compress(compress(columns, setting.personal), differs)):
        summary.say(f"The answers are averaged over the log's customers, with their {averaged}.")
    beyond = setting.beyond(scenarios) & [column not in model.utility.levels for column in columns]
    if beyond.any():
        ranges = (
            f"{columns[column]} of {model.items[item]} "
            f"({setting.low[item, column]:.4g} to {setting.high[item, column]:.4g})"
            for item, column in zip(*np.nonzero(beyond), strict=True)
        )
        warn(
            f"these go beyond the range that the log had: {name_some(ranges, 4)}. There the answers rest on the "
            "model's shape alone, and the intervals are too narrow."
        )


def situated(workspace: Workspace, model: Model, cases: Data | None, items: Items | None = None) -> Model:
    """The model, answering for the cases or at the attributes of `items` if it has any."""
    if cases is None and not isinstance(model, AttributeModel):
        return model
    model = with_attributes(model, argument("cases"))
    scenarios = scenarios_of(workspace, model, cases, items)
    return replace(model, population=sampled_population(model, scenarios, workspace.summary))


def sampled_population(model: AttributeModel, scenarios: Cases, summary: Summary) -> Cases:
    population = model.population_of(scenarios)
    if len(scenarios) == 1 or (sample := population.thinned(_ANSWERED_ROWS)) is population:
        return population
    summary.say(f"The answers are for a sample of {len(sample):,} of the {len(population):,} cases.")
    return replace(sample, weight=sample.weight / sample.weight.sum())  # type: ignore[union-attr]


def item_values(model: AttributeModel, table: Items) -> Floats:
    """(items, columns): the model's attributes as an items table gives them, and else NaN."""
    values = np.full((len(model.items), len(model.utility.columns)), np.nan)
    for place, column in enumerate(model.utility.columns):
        if fold(column) not in table.features.columns:
            continue
        if (levels := model.utility.levels.get(column)) is None:
            values[:, place] = item_numbers(table, fold(column), model.items, excused=model.items)
            continue
        for item, cell in zip(table.names, table.features[fold(column)], strict=True):
            if cell is not None and item in model.items:
                if (level := f"{cell:.15g}" if isinstance(cell, float) else cell) not in levels:
                    raise InputError(
                        f"{table.source} gives {item!r} the {column} {level!r}, which the model's log did not have"
                        f"{did_you_mean(level, levels)}. It had {name_some(levels)}."
                    )
                values[model.items.index(item), place] = levels.index(level)
    return values
