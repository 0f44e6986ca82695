"""A model as the plain data of a model file, and back."""

import math
from dataclasses import replace

import numpy as np

from choicekit.errors import InputError
from choicekit.models import fields
from choicekit.models.base import Document, FitReport, Model
from choicekit.models.families import FAMILIES
from choicekit.names import OUTSIDE

FORMAT_VERSION = 1
# Beyond this the matrix would be most of the file, and the file slow to open.
MAX_STORED_COVARIANCE = 200


def to_document(model: Model) -> Document:
    document = {
        "format_version": FORMAT_VERSION,
        "model": model.kind,
        "items": list(model.items),
        "outside": model.outside,
        **model.parameters(),
    }
    return document if model.fit is None else document | _fit_fields(model.fit)


def from_document(document: object) -> Model:
    """Raises `InputError` with the cause alone; the file layer adds the file's name."""
    version = fields.typed(document, "format_version", int)
    assert isinstance(document, dict)
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format_version {version}, and this choicekit reads up to {FORMAT_VERSION}; upgrade choicekit"
        )
    if version < 1:
        raise InputError(f"there is no format_version {version}")
    kind = fields.typed(document, "model", str)
    if kind not in FAMILIES:
        raise InputError(
            f"its model {kind!r} is none of {', '.join(FAMILIES)}; a newer choicekit may know it"
        )
    items = fields.names(document, "items")
    if not items or OUTSIDE in items:
        raise InputError(f"the field 'items' must list at least one item, and not {OUTSIDE}")
    model = FAMILIES[kind].model.from_parameters(items, fields.typed(document, "outside", bool), document)
    return replace(model, fit=_read_fit(document)) if "log_likelihood" in document else model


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
    )
