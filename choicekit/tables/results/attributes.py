"""What a model with attributes gives: predictions for cases, elasticities, willingness to pay, prices and logs."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from choicekit.arrays import Bools, Floats
from choicekit.cases import Cases
from choicekit.decisions.pricing import Pricing
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.draws import interval
from choicekit.names import OUTSIDE
from choicekit.tables.ids import named


def _with_ends(name: str, values: Sequence[Floats] | Floats) -> list[pl.Series]:
    """An estimate and the ends of its interval."""
    return [
        pl.Series(name + end, own + 0.0, nan_to_null=True)
        for end, own in zip(("", "_low", "_high"), values, strict=True)
    ]


def scenario_frame(model: AttributeModel, scenarios: Cases) -> pl.DataFrame:
    cases = scenarios.with_outside(model.outside)
    complete, origin = model.setting.completed(cases)
    assert complete.weight is not None
    assert cases.names is not None
    weights = complete.weight[complete.case]
    shares, drawn = model.with_draws(
        lambda own: np.bincount(origin, own.predicted(complete) * weights).astype(float)
    )
    return pl.DataFrame(
        [
            named(cases.case, cases.names.tolist()).alias("case"),
            named(cases.option.astype(np.int64), [*model.items, OUTSIDE]).alias("item"),
            *_with_ends("probability", [shares, *interval(shares, drawn)]),
        ]
    )


def elasticity_frame(items: Sequence[str], values: Floats, margins: Floats) -> pl.DataFrame:
    """For the options that have sales."""
    sells = (~np.isnan(values)).sum(axis=1) > 0
    option, changed = np.nonzero(sells[:, None] & sells[:-1])
    values, margins = values[option, changed], margins[option, changed]
    names = named(option, [*items, OUTSIDE]).alias("item"), named(changed, items).alias("changed")
    return pl.DataFrame([*names, *_with_ends("elasticity", [values, values - margins, values + margins])])


def willingness_frame(
    terms: Sequence[str], shown: Bools, classes: Sequence[str], values: Sequence[Floats]
) -> pl.DataFrame:
    """The median customer has no class."""
    group, term = np.nonzero(np.ones((len(classes) + 1, 1), dtype=bool) & shown)
    names = (
        named(term, terms).alias("attribute"),
        pl.Series("class", [None, *classes], pl.String).gather(group),
    )
    return pl.DataFrame([*names, *_with_ends("willingness_to_pay", [own[group, term] for own in values])])


def pricing_frame(items: Sequence[str], found: Pricing, listed: Bools) -> pl.DataFrame:
    columns = (
        _with_ends("price", found.prices),
        _with_ends("probability", found.shares),
        _with_ends("profit", found.profits),
    )
    frame = pl.DataFrame(
        [pl.Series("item", items), *(own[0] for own in columns), *(end for own in columns for end in own[1:])]
    )
    return frame.filter(listed)


def case_frames(blocks: Iterator[Cases]) -> Iterator[pl.DataFrame]:
    """A long log, from cases of one customer each."""
    first = 1
    for cases in blocks:
        is_item, columns = pl.Series(cases.option < len(cases.items)), dict[str, pl.Series]()
        for column, values in zip(cases.columns, cases.values.T, strict=True):
            cells = (
                named(values.astype(np.int64), cases.levels[column])
                if column in cases.levels
                else pl.Series(values)
            )
            columns[column] = cells.set(~is_item, None)
        users = {} if cases.user is None else {"user": cases.user[cases.case] + 1}
        item = named(cases.option.astype(np.int64), [*cases.items, OUTSIDE])
        yield pl.DataFrame(
            {
                **users,
                "case": cases.case + first,
                "item": item,
                "chosen": cases.chosen.astype(np.int8),
                **columns,
            }
        )
        first += len(cases)
