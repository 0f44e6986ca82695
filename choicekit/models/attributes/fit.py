"""The maximum of each family's likelihood. Where there may be several, many starts are tried on a part of the log."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from choicekit.arrays import Floats
from choicekit.errors import InputError, argument, did_you_mean, name_some
from choicekit.limits import Limit
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.likelihood import Family, Likelihood, Maximum
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.matrices import as_dense
from choicekit.models.attributes.mixed import MixedAttributes
from choicekit.models.attributes.nested import NestedAttributes, Nesting
from choicekit.models.attributes.setting import Setting
from choicekit.models.attributes.units import with_units

Progress = Callable[[float], None]

_FEWER = f"Name less in {argument('by_item')}, or add {argument('no_constants', True)} or {argument('within', 'none')}."
_MIXED_TERMS = Limit(120, "coefficients in mixed logit", _FEWER)
_CLASS_TERMS = Limit(1500, "coefficients in all latent classes together", _FEWER)
_START_ROWS, _START_GAIN, _START_STEPS = 2**17, 0.01, 20
_CROSS_STARTS = 3
_START_DRAWS = 100
_MIXED_BLOCK_ROWS = 2**11
_CLASS_WORK = 8e6  # rows times parameters, over all starts
_CLASS_STARTS = 8, 60


def _for_starts(likelihood: Likelihood, rows: int = _START_ROWS) -> Likelihood:
    cases = likelihood.cases.thinned(rows)
    return likelihood if cases is likelihood.cases else replace(likelihood, cases=cases)


def _best(likelihood: Likelihood, starts: Iterable[Family]) -> Maximum[Family]:
    return max(
        (likelihood.maximum(start, _START_GAIN, _START_STEPS) for start in starts),
        key=lambda found: found.value,
    )


def _finished(likelihood: Likelihood, start: Maximum[Family]) -> Maximum[Family]:
    found = likelihood.maximum(start.model)
    return replace(found, iterations=found.iterations + start.iterations)


def fit_logit(likelihood: Likelihood) -> Maximum[AttributeModel]:
    cases, utility = likelihood.cases, likelihood.specified.utility
    start = AttributeModel(
        items=cases.items,
        outside=cases.outside,
        utility=utility,
        coefficients=np.zeros(len(utility.terms)),
        setting=Setting.of(cases),
    )
    if (part := _for_starts(likelihood)) is likelihood:
        return likelihood.maximum(start)
    return _finished(likelihood, _best(part, [start]))


def fit_nested(
    likelihood: Likelihood,
    logit: AttributeModel,
    nesting: Nesting,
    shared_lambda: bool,
    rng: np.random.Generator,
) -> Maximum[NestedAttributes]:
    """From logit and from tight nests; and if nests overlap, also from random allocations."""
    starts = [nested_start(logit, nesting, own, shared_lambda) for own in (0.8, 0.35)]
    if n_odds := int(nesting.free.sum()):
        starts += [
            nested_start(logit, nesting, own, shared_lambda) for own in rng.uniform(0.2, 0.8, _CROSS_STARTS)
        ]
        starts[2:] = [own.at(np.r_[own.point[:-n_odds], rng.normal(0, 1.5, n_odds)]) for own in starts[2:]]
    return _finished(likelihood, _best(_for_starts(likelihood), starts))


def nested_start(
    logit: AttributeModel, nesting: Nesting, lambda_: float, shared_lambda: bool = False
) -> NestedAttributes:
    """With this lambda in every nest, and with constants that keep the typical shares about as they are in logit."""
    model, people = NestedAttributes.around(logit, nesting, shared_lambda), logit.customers
    assert people.weight is not None
    matrix, n_items = logit.utility.matrix(people), len(logit.items)
    typical: Any = sum(
        weight * as_dense(matrix[start : start + n_items])
        for start, weight in zip(people.starts[:-1], people.weight, strict=True)
    )
    utilities, labels = typical @ logit.coefficients, model.nests().labels
    weights = np.exp(np.maximum(utilities - utilities.max(), -100))
    wanted = utilities + (1 - lambda_) * np.log(np.bincount(labels, weights)[labels] / weights)
    is_constant = np.array([term.column is None for term in logit.utility.terms])
    coefficients = logit.coefficients * (lambda_ + (1 - lambda_) * (np.bincount(labels) == 1).sum() / n_items)
    shifts = np.column_stack([typical[:, is_constant], np.full(n_items, float(not logit.outside))])
    coefficients[is_constant] += np.linalg.lstsq(shifts, wanted - typical @ coefficients)[0][:-1]
    return replace(model, coefficients=coefficients, lambdas=model.lambdas * lambda_)


def _shared(logit: AttributeModel, likelihood: Likelihood) -> dict[str, Any]:
    own = {name: getattr(logit, name) for name in ("items", "outside", "utility", "setting")}
    return own | {"panel": likelihood.cases.user is not None}


def fit_mixed(
    plain: Likelihood, logit: AttributeModel, normal: Sequence[str], log_normal: Sequence[str], draws: int
) -> tuple[Maximum[MixedAttributes], Likelihood]:
    """From narrow and from wide deviations, with fewer draws. A log-normal coefficient has the sign of logit's."""
    _MIXED_TERMS.check(len(logit.coefficients), "the model")
    logged = _random_terms(logit, log_normal, "log_normal")
    random = np.union1d(_random_terms(logit, normal, "random"), logged).astype(np.int64)
    is_log = np.isin(random, logged)
    likelihood = replace(plain, cases=with_units(plain.cases), block_rows=_MIXED_BLOCK_ROWS)
    units = np.where(is_log, 1, plain.specified.spread.diagonal()[random] ** -0.5)
    coefficients = logit.coefficients.copy()
    coefficients[logged] += (coefficients[logged] == 0) * -1e-3
    assert likelihood.cases.user is not None
    start = MixedAttributes(
        **_shared(logit, plain),
        coefficients=coefficients,
        random=random,
        log_normal=is_log,
        deviations=units,
        unit_draws=min(draws, _START_DRAWS),
        n_units=int(likelihood.cases.user[-1]) + 1,
    )
    part = likelihood
    if (cases := likelihood.cases.thinned(_START_ROWS)) is not likelihood.cases:
        part = replace(likelihood, cases=with_units(cases))
    best = _best(part, (replace(start, deviations=units * size) for size in (0.3, 1.0)))
    # A deviation of 0 has no slope, and would stay there.
    model = replace(best.model, unit_draws=draws, deviations=np.maximum(best.model.deviations, 0.05 * units))
    return _finished(likelihood, replace(best, model=model)), likelihood


def _random_terms(logit: AttributeModel, names: Sequence[str], flag: str) -> list[int]:
    """A name is that of a coefficient, or stands for all that start with it, as `constant` does."""
    known, terms = logit.utility.names, []
    for name in names:
        own = [
            term
            for term, full in enumerate(known)
            if full == name or full.startswith((f"{name}:", f"{name}="))
        ]
        if not own:
            raise InputError(
                f"{argument(flag)} names {name!r}, which has no coefficient{did_you_mean(name, known)}. The model has "
                f"{name_some(known, 10)}; add others with {argument('attribute')}."
            )
        terms += own
    return terms


def fit_classes(
    likelihood: Likelihood,
    logit: AttributeModel,
    n_classes: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Maximum[ClassAttributes]:
    """Each start sorts the units by their scores under logit, and gives each class its members' tastes."""
    _CLASS_TERMS.check(n_classes * len(logit.coefficients), "the model")
    part = _for_starts(likelihood, _START_ROWS // 2)
    one = ClassAttributes(
        **_shared(logit, likelihood), coefficients=logit.coefficients[None], shares=np.ones(1)
    )
    if n_classes == 1:
        return likelihood.maximum(one)
    slopes, basis = list(part.each(one.slopes)), part.basis(one)
    mass = np.concatenate([own.count * own.weight for own in slopes])
    information = basis.T @ sum(own.curvature for own in slopes) @ basis / mass.sum()
    strengths, directions = np.linalg.eigh(information)
    root = basis @ directions / np.sqrt(np.maximum(strengths, 1e-3 * strengths.max()))
    scores = np.vstack([as_dense(own.scores) for own in slopes]) @ root
    count = int(np.clip(_CLASS_WORK / (len(part.cases.option) * n_classes * len(root)), *_CLASS_STARTS))

    def start(number: int) -> ClassAttributes:
        progress(number / count)
        shares, means = _sorted_units(scores, mass, n_classes, rng)
        return replace(one, coefficients=logit.coefficients + means @ root.T, shares=shares)

    best = _best(part, map(start, range(count)))
    return _finished(likelihood, replace(best, model=best.model.largest_first()))


def _sorted_units(
    scores: Floats, mass: Floats, n_classes: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The share and the mean score of each class, when each unit joins that of the nearest of some random units."""
    seeds = scores[rng.choice(len(scores), n_classes, p=mass / mass.sum())]
    seeds = seeds + rng.normal(size=seeds.shape) * scores.std(axis=0) / 4
    members = (
        np.eye(n_classes)[(scores @ seeds.T - (seeds**2).sum(axis=1) / 2).argmax(axis=1)] * 0.95
        + 0.05 / n_classes
    )
    members *= mass[:, None]
    return members.sum(axis=0) / mass.sum(), members.T @ scores / members.sum(axis=0)[:, None]
