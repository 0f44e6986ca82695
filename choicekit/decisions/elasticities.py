"""Elasticities: the percentage by which each option's sales move when one item's attribute rises by 1%."""

from functools import partial

import numpy as np

from choicekit.arrays import Floats, divide
from choicekit.cases import Cases
from choicekit.limits import Limit
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.draws import margin

_ITEMS = Limit(500, "items in a table of elasticities", "Fit one category at a time.")
_CELLS_PER_DRAW = 2**17  # rows times tastes


def elasticities_of(model: AttributeModel, cases: Cases, column: str) -> Floats:
    """(items + 1, items): those of the total sales over the weighted cases. NaN for an option with none."""
    assert cases.weight is not None
    sales, slopes = model.responses(cases, cases.weight, column, relative=True)
    return divide(slopes[:, :-1], sales[:, None], np.nan)


def elasticities_with_margins(model: AttributeModel, cases: Cases, column: str) -> tuple[Floats, Floats]:
    """With half the width of each 95% interval, which for many cases comes from a sample of them."""
    _ITEMS.check(len(model.items), "the model")
    sample = cases.thinned(_CELLS_PER_DRAW // len(model.rough().tastes()[1]))
    if not np.array_equal(np.unique(sample.option), np.unique(cases.option)):
        sample = cases
    answer, cheap = (partial(elasticities_of, cases=own, column=column) for own in (cases, sample))
    estimate, drawn = model.with_draws(answer, None if sample is cases else cheap)
    return estimate, margin(estimate, drawn)
