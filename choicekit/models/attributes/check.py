"""The model check with attributes: whether an item's errors follow the appeal of itself or of another item.

If the model held, nothing in a case would predict its errors. A missed nest, a price that matters more for one item,
and tastes that differ all show as errors that rise with some item's predicted share.
"""

from itertools import compress

import numpy as np

from choicekit.arrays import Floats, divide
from choicekit.cases import Cases
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.matrices import gram, run_starts, weighted_sums
from choicekit.models.base import MISFIT_LEVEL, ModelCheck
from choicekit.models.check import chi_square_tail

_MOST_ITEMS = 24  # the best sellers
_MOST_CELLS = 2_000_000  # rows times tastes
_LEAST_EXPECTED = 5  # sales for each degree of freedom
_ITEMS_NAMED = 3
_FEW_CUSTOMERS = 0.1


def wrong_signs(model: AttributeModel, column: str | None = None) -> dict[str, float]:
    """The coefficients of a price that are positive for more than a few customers, with their share.

    A price is known by its name, unless the user says that it is this `column`.
    """
    (tastes, shares), personal = model.tastes(), set(compress(model.utility.columns, model.setting.personal))
    pleased = zip(model.utility.terms, ((tastes > 0) @ shares).tolist(), strict=True)
    prices = {
        term.name: share
        for term, share in pleased
        if (term.column == column if column else term.is_price and term.column not in personal)
    }
    return {name: share for name, share in prices.items() if share > _FEW_CUSTOMERS}


def misshapen(model: AttributeModel, cases: Cases) -> tuple[str, ...]:
    """The prices whose effect the model takes for straight where it bends, or for logarithmic where it is not.

    It is one score test over all the items, of the form that the model lacks.
    """
    forms: dict[str, set[bool]] = {}
    for term in (own for own in model.utility.terms if own.is_price):
        forms.setdefault(term.column or "", set()).add(term.log)
    model = model.rough()
    cases, found = cases.thinned(_MOST_CELLS // len(model.tastes()[1])), []
    for column in (own for own in forms if len(forms[own]) == 1):
        values = np.where(cases.option < len(cases.items), cases.values[:, cases.columns.index(column)], 1.0)
        if values.min() > 0:
            own, other = (np.log(values), values) if True in forms[column] else (values, np.log(values))
            found += [column] * (chi_square_tail(1, _bend(model, cases, own, other)) < MISFIT_LEVEL)
    return tuple(found)


def _bend(model: AttributeModel, cases: Cases, own: Floats, other: Floats) -> float:
    """The statistic for what is left of `other`, once each item's line through `own` is taken out."""
    predicted = model.predicted(cases)
    expected, scale = predicted * cases.customers[cases.case], other**2

    def along(values: Floats, line: Floats) -> Floats:
        slopes = divide(cases.by_option(expected * line * values), cases.by_option(expected * line**2))
        return values - slopes[cases.option] * line

    ones = np.ones(len(own))
    rest = along(along(other, ones), along(own, ones))
    if expected @ rest**2 <= 1e-16 * (expected @ scale):  # two prices lie on any curve
        return 0.0
    rest -= cases.summed(predicted * rest)[cases.case]
    scores = cases.summed((cases.weighted - expected) * rest)
    variance = float(
        cases.summed(expected * rest**2) @ (np.ones(len(cases)) if cases.weight is None else cases.weight)
    )
    if cases.cluster is not None:
        by_cluster = np.add.reduceat(scores, run_starts(cases.cluster)[:-1])
        variance = max(variance, float(by_cluster.var()) * len(by_cluster) ** 2 / max(len(by_cluster) - 1, 1))
    return float(divide(scores.sum() ** 2, variance))


def check_on_cases(model: AttributeModel, cases: Cases) -> ModelCheck | None:
    """A score test for each item, of its errors against the predicted shares. None if the log cannot test anything."""
    sales = cases.by_option(cases.weighted)[:-1]
    is_large = len(cases.option) * len(model.tastes()[1]) > 10 * _MOST_CELLS
    cases = cases.thinned(_MOST_CELLS)
    predicted = (model.rough() if is_large else model).predicted(cases)
    tested = np.argsort(-sales, kind="stable")[:_MOST_ITEMS]
    place = np.full(len(cases.items) + 1, len(tested))
    place[tested] = np.arange(len(tested))
    shares, errors = np.zeros((2, len(cases), len(tested) + 1))
    shares[cases.case, place[cases.option]] = predicted
    errors[cases.case, place[cases.option]] = cases.weighted - cases.customers[cases.case] * predicted
    shares, noise = shares[:, :-1], cases.customers * (1 if cases.weight is None else cases.weight)
    # One option's errors are those of all the others.
    results = [
        _of_item(cases, shares, errors[:, own], noise * shares[:, own] * (1 - shares[:, own]))
        for own in range(min(len(tested), len(cases.items) - (not cases.outside)))
    ]
    statistics, freedoms = np.reshape(results, (-1, 2)).T
    if (freedom := int(freedoms.sum())) < 1:
        return None
    worst = tested[np.argsort(-divide(statistics, freedoms), kind="stable")[:_ITEMS_NAMED]]
    statistic = float(statistics.sum())
    return ModelCheck(
        statistic,
        freedom,
        chi_square_tail(freedom, statistic),
        (),
        tuple(cases.items[item] for item in worst),
    )


def _of_item(cases: Cases, shares: Floats, errors: Floats, variances: Floats) -> tuple[float, int]:
    """The statistic and its degrees of freedom."""
    if not (total := variances.sum()) > 0:
        return 0.0, 0
    shares = shares - variances @ shares / total
    strengths, directions = np.linalg.eigh(gram(shares, variances))
    kept = np.flatnonzero(strengths > 1e-10 * total)[::-1][: int(total / _LEAST_EXPECTED)]
    if not len(kept):
        return 0.0, 0
    shares = shares @ (directions[:, kept] / np.sqrt(strengths[kept]))
    score = errors @ shares
    if cases.cluster is None:
        return float(score @ score), len(kept)
    by_cluster = weighted_sums(shares, errors, run_starts(cases.cluster))
    # Only what the clusters show beyond the mean is noise; and few of them cannot show less than independence gives.
    by_cluster -= by_cluster.mean(axis=0)
    effect = max(
        float((by_cluster**2).sum()) / len(kept) * len(by_cluster) / max(len(by_cluster) - 1, 1), 1.0
    )
    sizes, axes = np.linalg.eigh(by_cluster.T @ by_cluster)
    return float((score @ axes) ** 2 @ (1 / np.maximum(sizes, effect))), len(kept)
