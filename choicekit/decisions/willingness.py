"""Willingness to pay: the rise in price that just offsets one unit of an attribute."""

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.draws import Z_95


def _median(values: Floats, shares: Floats) -> Floats:
    """Along the last axis. Where two values share the middle, their mean."""
    order = np.argsort(values, axis=-1)
    below = np.cumsum(shares[order], axis=-1)
    middles = [
        np.take_along_axis(order, (below < 0.5 + side).sum(axis=-1, keepdims=True), -1)
        for side in (-1e-9, 1e-9)
    ]
    median: Floats = sum(np.take_along_axis(values, own, -1)[..., 0] for own in middles) / 2  # type: ignore[assignment]
    return median


def valued_terms(model: AttributeModel, price: str) -> Bools:
    return np.logical_and(model.utility.telling, [term.column != price for term in model.utility.terms])


def willingness(model: AttributeModel, price: str) -> tuple[Floats, Floats, Floats]:
    """The value of each term, and the ends of its 95% interval by Fieller's method; NaN where that has none.

    Each is (groups, terms). The first group is the median customer, and the others are the latent classes. Where the
    effect of price differs by item or with the price itself, it is the mean over the sales.
    """
    people = model.customers
    sold = model.predicted(people) * people.weight[people.case] * (people.option < len(model.items))  # type: ignore[index]
    by_price = sold / sold.sum() @ model.utility.matrix(people, slope_in=price)

    def parts(own: AttributeModel) -> Floats:
        """The two sides of each ratio."""
        tastes, shares = own.tastes()
        pain = -by_price @ tastes
        middle = _median(pain, shares)
        top, bottom = [_median(divide(tastes, pain), shares) * middle], [middle]
        if isinstance(own, ClassAttributes):
            top, bottom = [*top, *tastes.T], [*bottom, *pain]
        return np.array(np.broadcast_arrays(np.array(top), np.array(bottom)[:, None]))

    (top, bottom), drawn = model.with_draws(parts)
    gaps = drawn - [top, bottom]
    of_top, of_both, of_bottom = (
        Z_95**2 * divide((gaps[:, a] * gaps[:, b]).sum(axis=0), len(gaps), np.nan)
        for a, b in ((0, 0), (0, 1), (1, 1))
    )
    lead, middle = bottom**2 - of_bottom, top * bottom - of_both
    lead = np.where(lead > 0, lead, np.nan)  # the effect of price may be 0, so the ratio may be anything
    half = np.sqrt(np.maximum(middle**2 - lead * (top**2 - of_top), 0))
    return divide(top, bottom, np.nan), (middle - half) / lead, (middle + half) / lead
