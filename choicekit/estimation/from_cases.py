"""The table of ways to fit a model with attributes, for `fit`, `compare` and `report`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from choicekit.cases import Cases
from choicekit.errors import InputError, argument, warn
from choicekit.limits import OverLimitError, all_cores
from choicekit.models.attributes.check import check_on_cases, misshapen
from choicekit.models.attributes.fit import fit_classes, fit_logit, fit_mixed, fit_nested
from choicekit.models.attributes.likelihood import Likelihood, Maximum
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.mixed import DEFAULT_DRAWS
from choicekit.models.attributes.nested import Nesting
from choicekit.models.attributes.report import reported
from choicekit.models.attributes.specify import Specification, specified
from choicekit.models.base import Document
from choicekit.names import DEFAULT_SEED
from choicekit.nests.by_attributes.search import AttributeSearch, search_with_attributes
from choicekit.nests.constraints import Constraints, Groups

Fitted = tuple[Maximum[Any], Likelihood]

_MOST_CLASSES = 6  # that BIC chooses among


@dataclass(eq=False)
class CaseTraining:
    """A log, and what the user said about fitting it. Logit and the search for nests are shared by the fits."""

    cases: Cases
    specification: Specification
    seed: int = DEFAULT_SEED
    nests: Mapping[str, Sequence[int]] | None = None
    shared_lambda: bool = False
    classes: int | None = None
    random: Sequence[str] = ()
    log_normal: Sequence[str] = ()
    draws: int | None = None
    together: Groups = ()
    apart: Groups = ()
    time_limit: float | None = None
    threads: int | None = None
    progress: Callable[[float], None] = lambda done: None
    found: AttributeSearch | None = field(default=None, init=False)  # once a search has run
    bics: dict[str, float] = field(default_factory=dict, init=False)  # of the families that auto tried

    @cached_property
    def likelihood(self) -> Likelihood:
        cases = self.cases
        if not (served := cases.customers > 0).all():
            cases = cases.take(np.flatnonzero(served))
        return Likelihood(cases, specified(cases, self.specification), self.threads or all_cores())

    @cached_property
    def logit(self) -> Maximum[AttributeModel]:
        return fit_logit(self.likelihood)

    @property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def search(self) -> AttributeSearch:
        if self.found is None:
            constraints = Constraints.from_names(self.cases.items, self.together, self.apart)
            with _serial_algebra():
                self.found = search_with_attributes(
                    self.likelihood, self.logit.model, constraints, self.seed, self.time_limit, self.progress
                )
        return self.found


@contextmanager
def _serial_algebra() -> Iterator[None]:
    """The blocks have threads of their own, and the library's would add up in an order that depends on their number."""
    with threadpool_limits(1):
        yield


def _logit(training: CaseTraining) -> Fitted:
    return training.logit, training.likelihood


def _nested(training: CaseTraining) -> Fitted:
    if training.nests is not None:
        nests, n_items = training.nests, len(training.cases.items)
        if not training.cases.outside and [len(own) for own in nests.values()] == [n_items]:
            warn("without an outside option, one nest of everything is the same as none, so this is logit.")
            nests = {}
        nesting = Nesting.of(n_items, nests)
    elif training.shared_lambda:
        nesting = training.search().fitted.model.nesting
    else:
        return training.search().fitted, training.likelihood
    found = fit_nested(
        training.likelihood, training.logit.model, nesting, training.shared_lambda, training.rng
    )
    return found, training.likelihood


def _cross_nested(training: CaseTraining) -> Fitted:
    if training.nests is None:
        raise InputError(
            f"cross-nested logit needs {argument('nests', metavar='FILE')}, with a row for each item in each nest."
        )
    return _nested(training)


def _bic(fitted: Fitted) -> float:
    found, likelihood = fitted
    return float(len(found.model.point) * np.log(max(likelihood.choices, 2)) - 2 * found.value)


def _latent_class(training: CaseTraining) -> Fitted:
    def fitted(classes: int) -> Fitted:
        likelihood = training.likelihood
        return fit_classes(
            likelihood, training.logit.model, classes, training.rng, training.progress
        ), likelihood

    best = fitted(training.classes or 1)
    for classes in range(2, _MOST_CLASSES + 1) if training.classes is None else ():
        if _bic(more := fitted(classes)) >= _bic(best):
            break
        best = more
    return best


def _mixed(training: CaseTraining) -> Fitted:
    """By default every `attribute` is normal, or if there is none, the constants."""
    normal = training.random or (
        () if training.log_normal else training.specification.attribute or ["constant"]
    )
    return fit_mixed(
        training.likelihood,
        training.logit.model,
        normal,
        training.log_normal,
        training.draws or DEFAULT_DRAWS,
    )


def suited_families(training: CaseTraining) -> list[str]:
    """A mixture suits a log with users, whose repeated choices show their tastes; or else only if it is described."""
    has_users = training.cases.user is not None
    mixed = has_users or bool(training.random or training.log_normal or training.draws)
    return ["mnl", "nested", *["latent-class"] * (has_users or bool(training.classes)), *["mixed"] * mixed]


def _auto(training: CaseTraining) -> Fitted:
    """Of the suited families that are not over their limits, the one with the lowest BIC."""
    fits = {"mnl": _logit(training)}
    for name in suited_families(training)[1:]:
        with suppress(OverLimitError):
            fits[name] = CASE_FITTERS[name].fit(training)
    training.bics = {name: _bic(own) for name, own in fits.items()}
    return fits[min(fits, key=lambda name: round(training.bics[name], 3))]


@dataclass(frozen=True)
class CaseFitter:
    fit: Callable[[CaseTraining], Fitted]
    takes: tuple[str, ...] = ()  # the arguments that only some families take


_SEARCH, _MIXED = ("together", "apart", "time_limit"), ("random", "log_normal", "draws")
CASE_FITTERS = {
    "mnl": CaseFitter(_logit),
    "nested": CaseFitter(_nested, ("nests", "shared_lambda", *_SEARCH)),
    "cross-nested": CaseFitter(_cross_nested, ("nests", "shared_lambda")),
    "latent-class": CaseFitter(_latent_class, ("classes",)),
    "mixed": CaseFitter(_mixed, _MIXED),
    "auto": CaseFitter(_auto, ("nests", "classes", *_SEARCH, *_MIXED)),
}


def maximised(name: str, training: CaseTraining) -> Fitted:
    with _serial_algebra():
        return CASE_FITTERS[name].fit(training)


def fit_cases(
    name: str, training: CaseTraining, errors: str | None = None
) -> tuple[AttributeModel, dict[str, Document]]:
    """The model with its draws and its check, and its standard errors of each kind."""
    found, likelihood = maximised(name, training)
    with _serial_algebra():
        model, stated = reported(likelihood, found, errors, training.rng)
        check = check_on_cases(model, training.likelihood.cases)
        bent = misshapen(model, training.likelihood.cases)
    return replace(model, misshapen=bent, fit=replace(model.fit, check=check)), stated
