"""What the report says of a model with attributes."""

from dataclasses import dataclass

import numpy as np

from choicekit.arrays import divide
from choicekit.decisions.elasticities import elasticities_with_margins
from choicekit.decisions.pricing import Pricing, PricingProblem, pricing
from choicekit.decisions.willingness import valued_terms, willingness
from choicekit.models.attributes.check import wrong_signs
from choicekit.models.attributes.logit import AttributeModel
from choicekit.names import OUTSIDE

Figure = tuple[float, float, float]  # an estimate and its 95% interval, which is NaN if there is none


@dataclass(frozen=True)
class PriceRow:
    item: str
    seen: tuple[float, float]  # the lowest and the highest price
    elasticity: Figure
    gainer: str  # the option that wins most of the customers whom a higher price drives away
    gained: float


@dataclass(frozen=True, eq=False)
class Prices:
    column: str | None  # None for a model with attributes but no price
    rows: list[PriceRow]
    mean_elasticity: float  # over the items, by their sales
    worth: dict[str, Figure]  # willingness to pay
    wrong_sign: bool
    problem: PricingProblem | None
    best: Pricing | None


def price_column(model: AttributeModel) -> str | None:
    """The first column that is a price by its name, and that changes for some item."""
    varies, columns = (model.setting.high > model.setting.low).sum(axis=0), model.utility.columns
    named = (
        term.column
        for term in model.utility.terms
        if term.is_price and varies[columns.index(term.column or "")]
    )
    return min(named, key=lambda column: "price" not in (column or "").lower(), default=None)


def price_findings(model: AttributeModel, problem: PricingProblem | None) -> Prices:
    if (column := price_column(model)) is None:
        return Prices(None, [], np.nan, {}, False, None, None)
    people, place, options = model.customers, model.utility.columns.index(column), (*model.items, OUTSIDE)
    elasticities, margins = elasticities_with_margins(model, people, column)
    sales = model.probabilities(np.ones((1, len(model.items)), dtype=bool))[0]
    moves, rows = np.nan_to_num(elasticities) * sales[:, None], []
    for item in np.argsort(-sales[:-1], kind="stable").tolist():
        own, half = elasticities[item, item], margins[item, item]
        gains = divide(moves[:, item], -moves[item, item])
        seen = model.setting.low[item, place], model.setting.high[item, place]
        rows.append(
            PriceRow(options[item], seen, (own, own - half, own + half), options[gains.argmax()], gains.max())
        )
    worth, low, high = (own[0] for own in willingness(model, column))
    terms = np.flatnonzero(
        valued_terms(model, column) & [term.column is not None for term in model.utility.terms]
    )
    values = {model.utility.names[term]: (worth[term], low[term], high[term]) for term in terms}
    return Prices(
        column,
        rows,
        float(moves.trace() / sales[:-1].sum()),
        values,
        bool(wrong_signs(model)),
        problem,
        None if problem is None else pricing(model, problem, lambda done: None),
    )
