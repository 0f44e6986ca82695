"""The summary of a model with attributes, and of the nests that were found with them."""

from typing import Any

import numpy as np
import polars as pl

from choicekit.api.summaries.fit import summarise_check, summarise_likelihood
from choicekit.api.summary import Summary
from choicekit.arrays import groups
from choicekit.decisions.pricing import NOT_RANDOM
from choicekit.errors import argument, name_some, plural, warn
from choicekit.estimation.from_cases import CaseTraining
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.mixed import MixedAttributes
from choicekit.models.attributes.nested import NestedAttributes
from choicekit.models.attributes.report import ENOUGH_CLUSTERS, SINGULAR
from choicekit.models.base import Document
from choicekit.nests.by_attributes.search import AttributeSearch
from choicekit.nests.diagnosis import in_doubt


def estimates_table(model: AttributeModel, errors: dict[str, Document]) -> pl.DataFrame:
    """Every estimate that tells something, with its error, and then with that of each kind."""
    assert model.fit is not None
    rows = []
    for field in model.estimated:
        values = np.ravel(getattr(model, field))
        shown = (
            np.resize(model.utility.telling, len(values))
            if field == "coefficients"
            else np.ones(len(values), dtype=bool)
        )
        for name, value, is_shown in zip(model.names_of(field), values.tolist(), shown, strict=True):
            if name and is_shown:
                own = [stated[field][name] for stated in (model.fit.standard_errors, *errors.values())]
                rows.append((name if field == "coefficients" else f"{SINGULAR[field]}:{name}", value, *own))
    schema = {"parameter": pl.String, **dict.fromkeys(["estimate", "error", *errors], pl.Float64)}
    return pl.DataFrame(rows, schema, orient="row")


def summarise_attribute_fit(
    training: CaseTraining, model: AttributeModel, errors: dict[str, Document], summary: Summary
) -> None:
    assert model.fit is not None
    cases, kind, table = training.cases, model.fit.standard_errors["kind"], estimates_table(model, errors)
    if training.bics:
        summary.record(
            families=pl.DataFrame({"family": list(training.bics), "bic": list(training.bics.values())})
        )
        listed = ", ".join(f"{name} {bic:,.0f}" for name, bic in training.bics.items())
        summary.say(f"Picked the family with the lowest BIC: {listed}.")
    shown = table.select("parameter", "estimate", "error", *["classical"] * (kind != "classical"))
    summary.table("coefficients", shown, {"estimate": ".4g", "error": ".3g", "classical": ".3g"})
    summary.record(coefficients=table)
    summary.say(
        f"The errors are clustered by {cases.clustered_by}."
        if kind == "clustered"
        else f"The errors are {kind}."
    )
    if (
        kind == "clustered"
        and cases.cluster is not None
        and (clusters := len(np.unique(cases.cluster))) < ENOUGH_CLUSTERS / 2.5
    ):
        warn(
            f"there are only {plural(clusters, 'cluster')}, by {cases.clustered_by}, so intervals may be too narrow."
        )
    if model.utility.strata:
        summary.say(
            f"Each {' and each '.join(model.utility.strata)} has its own constants, so prices are compared within it."
        )
    if isinstance(model, ClassAttributes | MixedAttributes):
        taste = "class" if isinstance(model, ClassAttributes) else "draw"
        draws = (
            f" The likelihood is simulated with {plural(model.unit_draws, 'Halton draw')}."
            if isinstance(model, MixedAttributes)
            else ""
        )
        summary.say(
            (
                f"Each user keeps one {taste}."
                if model.panel
                else f"The log names no users, so each choice has its own {taste}."
            )
            + draws
        )
    summarise_likelihood(model, summary)
    summarise_check(model, summary)
    if any(term.is_price for term in model.utility.terms):
        summary.say(NOT_RANDOM)


def summarise_search(found: AttributeSearch, model: AttributeModel, summary: Summary) -> None:
    """`model` has the nests that were found, and their errors."""
    assert isinstance(model, NestedAttributes)
    nests, errors = model.nests(), model.fit.standard_errors.get("lambdas", {}) if model.fit else {}
    rows = [
        (
            name,
            float(own),
            errors.get(name),
            float(found.confidence[members].mean()),
            [model.items[item] for item in members],
        )
        for name, own, members in zip(nests.names, nests.lambdas, groups(nests.labels), strict=True)
        if len(members) > 1
    ]
    schema: dict[str, Any] = {
        "nest": pl.String,
        **dict.fromkeys(["lambda", "error", "confidence"], pl.Float64),
        "items": pl.List(pl.String),
    }
    summary.say(f"Found {plural(len(rows), 'nest')} of two or more items." if rows else "Found no nests.")
    summary.table(
        "nests",
        pl.DataFrame(rows, schema, orient="row"),
        {"lambda": ".2f", "error": ".2f", "confidence": ".0%"},
    )
    summary.record(no_nests=found.no_nests)
    if rows and (alone := [model.items[own[0]] for own in groups(nests.labels) if len(own) == 1]):
        summary.say(f"On their own: {name_some(alone, 12)}.")
    if not rows and found.no_nests >= 0.5:
        summary.say(f"Plain logit, with no nests, is the likeliest reading ({found.no_nests:.0%}).")
    if not rows and not model.outside:
        summary.say("Without an outside option, no nests and one nest of everything are the same model.")
    if len(doubtful := in_doubt(found.confidence)):
        summary.say(
            f"In doubt: {name_some((f'{model.items[item]} ({found.confidence[item]:.0%})' for item in doubtful), 10)}."
        )
    if found.searched < 1:
        summary.say(f"The log is large, so the confidence is that of a sample of {found.searched:.0%} of it.")
    if (found.confidence < 0.7).mean() > 0.5 and found.no_nests < 0.9:
        warn(
            "the log tells too little to place most items, so do not rely on these nests. It takes more customers, or "
            f"items whose attributes change apart from each other. {argument('together')} adds what you know."
        )
