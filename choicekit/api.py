"""The Python API: the core commands as functions of polars frames.

Frames have the columns of the commands' tables. A `log` has any of the four shapes; the `arm` shape needs its
`design`. Bad input raises `InputError`, and what the commands print as warnings is a `ChoicekitWarning`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from choicekit import cautions
from choicekit.counts import Counts
from choicekit.designs.base import Design
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.errors import InputError
from choicekit.estimation import aligned_nests, fit_model
from choicekit.evaluation.scores import against_log, against_truth
from choicekit.logs import LogOptions, count_log
from choicekit.models.base import Model
from choicekit.models.dispersion import design_effect
from choicekit.models.families import FitSettings
from choicekit.names import DEFAULT_SEED, numbered
from choicekit.nests.methods import NestSettings, checked_method
from choicekit.simulation import draw_truth, simulate_counts
from choicekit.tables import inputs
from choicekit.tables.features import categories_of, features_of, sales_of
from choicekit.tables.ids import tidy_id
from choicekit.tables.results import models as model_tables
from choicekit.tables.results.boosts import boost_frames
from choicekit.tables.results.counts import counts_frames
from choicekit.tables.results.nests import nests_frame
from choicekit.tables.table import Table

Items = pl.DataFrame | Sequence[str] | int


def design(
    items: Items, *, method: str = "code", base: int = 2, encoding: str = "balanced", seed: int = DEFAULT_SEED
) -> pl.DataFrame:
    """The `"code"` or `"predictive"` design, as `arm,item`. `items` is a table, a list of ids, or how many."""
    if method not in ("code", "predictive"):
        raise InputError(f"the method must be code or predictive, not {method!r}.")
    settings = DesignSettings(seed, base, encoding)
    if isinstance(items, pl.DataFrame) and method == "predictive":
        table = inputs.read_items(_table(items, "the items"))
        settings = replace(
            settings, sales=sales_of(table, "the items table"), categories=categories_of(table)
        )
    return inputs.design_frame(make_design(_names(items), method, settings))


def draw_model(
    items: Items, model: str = "nested", *, outside: bool = True, seed: int = DEFAULT_SEED
) -> Model:
    """A random truth, as `simulate --truth` draws it."""
    return draw_truth(model, _names(items), outside, seed)


def simulate(
    design: pl.DataFrame,
    truth: Model | pl.DataFrame,
    customers: int,
    *,
    no_outside: bool = False,
    aggregate: bool = False,
    seed: int = DEFAULT_SEED,
) -> pl.DataFrame:
    """A log of `arm,choice`, or with `aggregate` of `arm,item,count`. `truth` is a model or a rankings table."""
    rng = np.random.default_rng(seed)
    counts = simulate_counts(_truth(truth), _design(design), customers, rng, not no_outside)
    return pl.concat(counts_frames(counts) if aggregate else model_tables.customer_frames(counts, rng))


def boost(log: pl.DataFrame, *, design: pl.DataFrame | None = None, no_outside: bool = False) -> pl.DataFrame:
    """Counts, shares, boost factors, intervals and tests. The result is itself a log."""
    counts = _counts(log, design, no_outside)
    cautions.about_log(counts)
    cautions.about_boosts(counts)
    return pl.concat(boost_frames(counts, design_effect(counts)))


def identify_nests(
    log: pl.DataFrame,
    *,
    design: pl.DataFrame | None = None,
    no_outside: bool = False,
    method: str = "likelihood",
    together: Sequence[Sequence[str]] = (),
    apart: Sequence[Sequence[str]] = (),
    seed: int = DEFAULT_SEED,
) -> pl.DataFrame:
    """`item,nest`, and from the likelihood search `confidence`."""
    settings = NestSettings(seed, together=together or None, apart=apart or None)
    chosen = checked_method(method, settings)
    counts = _counts(log, design, no_outside)
    cautions.about_log(counts)
    return nests_frame(counts.items, chosen.find(counts, settings))


def fit(
    log: pl.DataFrame,
    model: str = "nested",
    *,
    design: pl.DataFrame | None = None,
    no_outside: bool = False,
    nests: pl.DataFrame | None = None,
    items: pl.DataFrame | None = None,
    seed: int = DEFAULT_SEED,
) -> Model:
    """A model with its draws and its check. `"auto"` is the best predictor, and takes the features of `items`.

    Nested logit finds the nests unless they are given. For `"auto"` they are only a hint.
    """
    if nests is not None and model not in ("nested", "auto"):
        raise InputError(f"nests are for the nested and auto models, not {model}.")
    if items is not None and model != "auto":
        raise InputError(f"items are for the auto model, not {model}.")
    counts = _counts(log, design, no_outside)
    cautions.about_log(counts)
    paths, features = None, None
    if nests is not None:
        paths = aligned_nests(inputs.read_nests(_table(nests, "the nests")), counts.items, "the nests table")
    if items is not None:
        features = features_of(inputs.read_items(_table(items, "the items")), counts.items, "the items table")
    fitted, _ = fit_model(counts, model, FitSettings(seed), NestSettings(seed, features=features), paths)
    cautions.about_fit(fitted)
    return fitted


def evaluate(
    models: Model | Mapping[str, Model],
    *,
    truth: Model | pl.DataFrame | None = None,
    log: pl.DataFrame | None = None,
    design: pl.DataFrame | None = None,
    no_outside: bool = False,
    seed: int = DEFAULT_SEED,
) -> pl.DataFrame:
    """`model,metric,value`, against either a truth or a held-out log. A lone model is named by its kind."""
    named = {models.kind: models} if isinstance(models, Model) else models
    for model in named.values():
        cautions.about_misfit(model)
    if truth is not None and log is None:
        return model_tables.metrics_frame(against_truth(named, _truth(truth), seed, not no_outside))
    if truth is None and log is not None:
        return model_tables.metrics_frame(against_log(named, _counts(log, design, no_outside)))
    raise InputError("give either a truth or a log.")


def predict(model: Model, offer: pl.DataFrame | Sequence[str] | None = None) -> pl.DataFrame:
    """`arm,item,probability` and its 95% interval, for a design, a list of items, or by default all items."""
    cautions.about_misfit(model)
    cautions.about_intervals(model)
    if isinstance(offer, pl.DataFrame):
        arms = _design(offer)
    else:
        arms = model_tables.offers_design(model, [] if offer is None else [_ids(offer)])
    return pl.concat(model_tables.prediction_frames(model, arms))


def _table(frame: pl.DataFrame, name: str) -> Table:
    if not isinstance(frame, pl.DataFrame):
        raise TypeError(f"{name} must be a polars DataFrame, not {type(frame).__name__}")
    return Table.from_frame(frame, name)


def _ids(names: Sequence[str]) -> list[str]:
    if isinstance(names, str):
        raise TypeError(f"expected a list of items, not the single text {names!r}")
    return [tidy_id(str(name)) for name in names]


def _names(items: Items) -> tuple[str, ...]:
    if isinstance(items, int):
        return numbered("item", items)
    frame = items if isinstance(items, pl.DataFrame) else pl.DataFrame({"item": _ids(items)})
    return inputs.read_items(_table(frame, "the items")).names


def _design(frame: pl.DataFrame) -> Design:
    return inputs.read_design(_table(frame, "the design"))


def _truth(truth: Model | pl.DataFrame) -> Model:
    if not isinstance(truth, Model):
        return inputs.read_rankings(_table(truth, "the rankings"))
    cautions.about_misfit(truth)
    return truth


def _counts(log: pl.DataFrame, design: pl.DataFrame | None, no_outside: bool) -> Counts:
    options = LogOptions(design=None if design is None else _design(design), no_outside=no_outside)
    return count_log([_table(log, "the log")], options)
