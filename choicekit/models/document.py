"""Convert a model to the plain data of a model file, and back. `docs/model-files.md` describes the fields."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np

from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, FitReport, Model, ModelCheck, NonBuyers, Provenance
from choicekit.models.families import ATTRIBUTE_FAMILIES, FAMILIES
from choicekit.models.stratified import Stratified, read_within, within_field
from choicekit.names import OUTSIDE

FORMAT_VERSION = 3
# Beyond this the matrix would be most of the file, and the file slow to open.
MAX_STORED_COVARIANCE = 200


def to_document(model: Model) -> Document:
    if isinstance(model, Stratified):
        shared = to_document(model.shared)
        draws = {"draws": shared.pop("draws")} if "draws" in shared else {}
        return shared | {"within": within_field(model.strata, model.items)} | draws
    document = {
        "format_version": model.format_version,
        "model": model.kind,
        "items": list(model.items),
        "outside": model.outside,
        **model.parameters(),
    }
    if model.fit is None:
        return document
    document |= _fit_fields(model.fit)
    if "draws" in document:
        document["draws"] = document.pop("draws")  # last, as no person reads them
    elif model.estimated and (model.fit.draws or model.fit.covariance is not None):
        document["draws"] = {
            name: fields.packed([getattr(draw, name) for draw in model.draws]) for name in model.estimated
        }
    return document


def from_document(document: object) -> Model:
    """Build a model from parsed JSON. An `InputError` gives the cause alone, and the caller adds the file's name."""
    version = fields.typed(document, "format_version", int)
    assert isinstance(document, dict)
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format_version {version}, and this choicekit reads up to {FORMAT_VERSION}; upgrade choicekit"
        )
    if version < 1:
        raise InputError(f"there is no format_version {version}")
    kind = fields.typed(document, "model", str)
    plain = {name: family.model for name, family in FAMILIES.items()}
    families = ATTRIBUTE_FAMILIES if "terms" in document and version >= 3 else plain
    if kind not in families:
        raise InputError(
            f"its model {kind!r} is none of {', '.join(families)}; a newer choicekit may know it"
        )
    items = fields.names(document, "items")
    if not items or OUTSIDE in items:
        raise InputError(f"the field 'items' must list at least one item, and not {OUTSIDE}")
    model = families[kind].from_parameters(items, fields.typed(document, "outside", bool), document)
    if "log_likelihood" in document:
        model = replace(model, fit=replace(_read_fit(document), draws=_read_draws(model, document)))
    if "within" in document and families is not plain:
        raise InputError("a model with attributes has no field 'within'")
    return Stratified.of(model, read_within(items, document)) if "within" in document else model


def _read_draws(model: Model, document: Document) -> tuple[Model, ...]:
    """The draws of a single family. Files of version 1 have none."""
    if "draws" not in document or not model.estimated:
        return ()
    shapes = {name: getattr(model, name).shape for name in model.estimated}
    return model.with_each(fields.unpacked(fields.typed(document, "draws", dict), shapes))


def _fit_fields(fit: FitReport) -> Document:
    scores = np.array([fit.log_likelihood, fit.aic, fit.bic])
    document: Document = {
        **fields.named(["log_likelihood", "aic", "bic"], scores),
        "choices": fit.choices,
        "n_parameters": fit.n_parameters,
        "converged": fit.converged,
        "iterations": fit.iterations,
        "at_bound": list(fit.at_bound),
        "undetermined": list(fit.undetermined),
        "standard_errors": fit.standard_errors,
        "model_check": None,
    }
    if (provenance := fit.provenance) != Provenance():
        document |= {
            "observed": provenance.observed,
            "non_buyers": provenance.non_buyers,
            "outside_error": provenance.outside_error,
            "seldom_missing": list(provenance.seldom_missing),
        }
    if (check := fit.check) is not None:
        document["model_check"] = {
            "fits": check.fits,
            "deviance": check.deviance,
            "freedom": check.freedom,
            "p_value": check.p_value,
            "worst_arms": list(check.worst_arms),
            "worst_items": list(check.worst_items),
        }
    if fit.covariance is not None and len(fit.covariance) <= MAX_STORED_COVARIANCE:
        document["covariance"] = [
            [float(f"{value:.9g}") if math.isfinite(value) else None for value in row]
            for row in fit.covariance.tolist()
        ]
    return document


def _read_fit(document: Document) -> FitReport:
    covariance = None
    if "covariance" in document:
        rows = fields.typed(document, "covariance", list)
        if not all(isinstance(row, list) and len(row) == len(rows) for row in rows):
            raise InputError("the field 'covariance' must be a square matrix")
        covariance = np.array(
            [
                [math.nan if value is None else fields.number(value, "covariance") for value in row]
                for row in rows
            ]
        )
    log_likelihood = document["log_likelihood"]
    return FitReport(
        log_likelihood=-math.inf
        if log_likelihood is None
        else fields.number(log_likelihood, "log_likelihood"),
        choices=fields.number(document.get("choices"), "choices", 0),
        n_parameters=fields.typed(document, "n_parameters", int),
        converged=fields.typed(document, "converged", bool),
        iterations=fields.typed(document, "iterations", int),
        standard_errors=fields.typed(document, "standard_errors", dict),
        at_bound=fields.names(document, "at_bound"),
        undetermined=fields.names(document, "undetermined"),
        covariance=covariance,
        check=None
        if document.get("model_check") is None
        else _read_check(fields.typed(document, "model_check", dict)),
        provenance=_read_provenance(document) if "observed" in document else Provenance(),
    )


def _read_provenance(document: Document) -> Provenance:
    if (non_buyers := document.get("non_buyers")) not in get_args(NonBuyers):
        raise InputError(f"the field 'non_buyers' must be one of {', '.join(get_args(NonBuyers))}")
    return Provenance(
        fields.typed(document, "observed", bool),
        non_buyers,  # type: ignore[arg-type]
        fields.number(document.get("outside_error"), "outside_error", 0, 10),
        fields.names(document, "seldom_missing"),
    )


def _read_check(check: Document) -> ModelCheck:
    return ModelCheck(
        deviance=fields.number(check.get("deviance"), "the model check's deviance", 0),
        freedom=fields.typed(check, "freedom", int),
        p_value=fields.number(check.get("p_value"), "the model check's p_value", 0, 1),
        worst_arms=fields.names(check, "worst_arms"),
        worst_items=fields.names(check, "worst_items"),
    )
