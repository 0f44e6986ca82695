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
_START_ROWS, _START_GAIN = 2**17, 0.01
_CROSS_STARTS = 4
_START_DRAWS = 100
_MIXED_BLOCK_ROWS = 2**11
_CLASS_WORK, _CLASS_STARTS = (
    8e6,
    (8, 60),
)  # rows times parameters, over all starts; and the range of their number


def _for_starts(likelihood: Likelihood, rows: int = _START_ROWS) -> Likelihood:
    cases = likelihood.cases.thinned(rows)
    return likelihood if cases is likelihood.cases else replace(likelihood, cases=cases)


def _best(likelihood: Likelihood, starts: Iterable[Family]) -> Maximum[Family]:
    return max(
        (likelihood.maximum(start, _START_GAIN, 60) for start in starts), key=lambda found: found.value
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
    plain = NestedAttributes.around(logit, nesting, shared_lambda)
    n_terms, n_odds = len(logit.coefficients), int(nesting.free.sum())
    n_lambdas = len(plain.point) - n_terms - n_odds
    starts = [
        np.r_[logit.coefficients * own**0.5, np.full(n_lambdas, own), np.zeros(n_odds)] for own in (0.8, 0.3)
    ]
    starts += [
        np.r_[logit.coefficients * 0.7, rng.uniform(0.2, 0.8, n_lambdas), rng.normal(0, 1.5, n_odds)]
        for _ in range((_CROSS_STARTS - 2) * bool(n_odds))
    ]
    return _finished(likelihood, _best(_for_starts(likelihood), map(plain.at, starts)))


def _shared(logit: AttributeModel, likelihood: Likelihood) -> dict[str, Any]:
    own = {name: getattr(logit, name) for name in ("items", "outside", "utility", "setting")}
    return own | {"panel": likelihood.cases.user is not None}


def of_units(likelihood: Likelihood, family: type[AttributeModel]) -> Likelihood:
    """The likelihood as a mixture takes it."""
    rows = _MIXED_BLOCK_ROWS if family is MixedAttributes else likelihood.block_rows
    return replace(likelihood, cases=with_units(likelihood.cases), block_rows=rows)


def fit_mixed(
    plain: Likelihood, logit: AttributeModel, normal: Sequence[str], log_normal: Sequence[str], draws: int
) -> tuple[Maximum[MixedAttributes], Likelihood]:
    """From narrow and from wide deviations, with fewer draws. A log-normal coefficient has the sign of logit's."""
    _MIXED_TERMS.check(len(logit.coefficients), "the model")
    logged = _random_terms(logit, log_normal, "log_normal")
    random = np.union1d(_random_terms(logit, normal, "random"), logged).astype(np.int64)
    is_log, likelihood = np.isin(random, logged), of_units(plain, MixedAttributes)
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
    plain: Likelihood, logit: AttributeModel, n_classes: int, rng: np.random.Generator, progress: Progress
) -> tuple[Maximum[ClassAttributes], Likelihood]:
    """Each start sorts the units by their scores under logit, and gives each class its members' tastes."""
    _CLASS_TERMS.check(n_classes * len(logit.coefficients), "the model")
    likelihood = of_units(plain, ClassAttributes)
    part = _for_starts(likelihood, _START_ROWS // 2)
    one = ClassAttributes(**_shared(logit, plain), coefficients=logit.coefficients[None], shares=np.ones(1))
    if n_classes == 1:
        return likelihood.maximum(one), likelihood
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
    return _finished(likelihood, replace(best, model=best.model.largest_first())), likelihood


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
