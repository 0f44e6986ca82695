"""Whom a model's answers are for: the whole chain, or one store, day or segment."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from choicekit.api.summary import Summary
from choicekit.arrays import Bools
from choicekit.errors import InputError, argument, did_you_mean, name_some, plural, warn
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.models.stratified import Stratified
from choicekit.periods import DAY, STORE
from choicekit.tables.ids import tidy_id
from choicekit.tables.table import fold

Within = Mapping[str, object]


def scoped(model: Model, store: object, within: Within | None, summary: Summary) -> Model:
    """The model of the level that `store` and `within` name, or that of the chain. The summary says which."""
    if not isinstance(within or {}, Mapping):
        raise TypeError(f"within must be a dict, such as {{'region': 'north'}}, not {within!r}")
    wanted = {DAY if fold(name) == "time" else fold(name): level for name, level in (within or {}).items()}
    if store is not None and str(wanted.setdefault(STORE, store)) != str(store):
        raise InputError(f"{argument('store')} and {argument('within')} name different stores. Keep one.")
    if isinstance(model, AttributeModel):
        return _for_customers(model, wanted, summary)
    strata = {fold(own.column): own for own in (model.strata if isinstance(model, Stratified) else ())}
    levels = {}
    for column, level in wanted.items():
        place = _level(column, level, strata[column].levels if column in strata else None)
        levels[strata[column].column] = place
    if isinstance(model, Stratified) and levels:
        model = model.at(levels)
        lacking = name_some(compress(model.items, ~carried(model)), 10)
        summary.say(f"For {model.strata[0].levels[0]}." + f" It does not carry {lacking}." * bool(lacking))
    elif STORE in strata:
        ranges = ", each with what it carries of the items" * (not strata[STORE].popularity.all())
        summary.say(
            f"For the chain of {plural(len(strata[STORE].levels), 'store')}{ranges}. {argument('store')} picks one."
        )
    _provenance(model, summary)
    return model


def _level(column: str, level: object, known: Sequence[str] | None) -> int:
    if known is None:
        raise InputError(
            f"the model was not fitted within each {column}, so it cannot answer for one. Fit a log that has that "
            f"column, with {argument('within', column)}."
        )
    if (name := tidy_id(str(level))) not in known:
        raise InputError(
            f"the model has no {column} {name!r}{did_you_mean(name, known)}. It has {name_some(known)}."
        )
    return known.index(name)


def _for_customers(model: AttributeModel, wanted: Within, summary: Summary) -> AttributeModel:
    personal = {fold(column): column for column in compress(model.utility.columns, model.setting.personal)}
    for column, level in wanted.items():
        place = _level(column, level, model.utility.levels.get(personal.get(column, "")))
        model = model.only(personal[column], place)
        summary.say(f"For the {column} {tidy_id(str(level))}.")
    return model


def carried(model: Model) -> Bools:
    """(items,): all of them, but for one store."""
    if isinstance(model, Stratified) and model.is_local:
        in_range: Bools = model.strata[0].popularity[0] > 0
        return in_range
    return np.ones(len(model.items), dtype=bool)


def _provenance(model: Model, summary: Summary) -> None:
    if model.fit is not None and model.fit.provenance.observed:
        summary.say("The model comes from an observed log, and not from an experiment.")
    if model.fit is not None and model.fit.provenance.non_buyers == "estimated":
        summary.say("Those who choose nothing were not counted, but estimated from how total sales fall.")


def about_absences(model: Model, absent: Bools | Sequence[bool]) -> None:
    """Warn if an answer leaves out an item that its log seldom did."""
    seldom = set(model.fit.provenance.seldom_missing if model.fit else ())
    if names := [item for item in compress(model.items, absent & carried(model)) if item in seldom]:
        warn(
            f"{name_some(names)} {'was' if len(names) == 1 else 'were'} never or rarely missing in the log, so where "
            "those customers go is the model's guess. Test it before you act on it."
        )
