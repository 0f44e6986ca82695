"""Score models on held-out cases, and cross-validate those with attributes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.cases import Cases
from choicekit.errors import InputError, argument, did_you_mean, silenced
from choicekit.estimation.from_cases import CaseTraining, maximised
from choicekit.evaluation.comparison import BASELINE, SplitScores
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.logit import AttributeModel, Block
from choicekit.models.attributes.mixed import MixedAttributes
from choicekit.models.attributes.specify import Specification
from choicekit.models.attributes.units import with_units
from choicekit.models.base import Model, log_likelihood
from choicekit.names import positions

_BLOCK_ROWS = 2**15
_FEWEST_CLUSTERS = 10


def aligned(cases: Cases, model: AttributeModel, name: str) -> Cases:
    """The cases with the model's items, columns and levels. A store that it does not know is like any other."""
    utility, option = (
        model.utility,
        [*positions(cases.items, model.items, source="the log", owner=name), len(model.items)],
    )
    values, is_item = np.zeros((len(cases.option), len(utility.columns))), cases.option < len(cases.items)
    for place, column in enumerate(utility.columns):
        own, levels = cases.values[is_item, cases.columns.index(column)], utility.levels.get(column)
        if levels is None and column in cases.levels:
            raise InputError(
                f"the log has text in its column {column!r}, where {name} takes numbers. Correct the log."
            )
        if levels is not None:
            distinct, which = np.unique(own, return_inverse=True)
            texts = [
                cases.levels[column][int(v)] if column in cases.levels else f"{v:.15g}" for v in distinct
            ]
            if (new := [text for text in texts if text not in levels]) and column not in utility.strata:
                raise InputError(
                    f"the log has the {column} {new[0]!r}, which {name} does not know{did_you_mean(new[0], levels)}. "
                    "Leave out those rows."
                )
            own = np.array([levels.index(text) if text in levels else -1 for text in texts])[which]
        values[is_item, place] = own
    recoded = np.array(option, dtype=np.int32)[cases.option]
    return replace(
        cases,
        items=model.items,
        columns=utility.columns,
        levels=utility.levels,
        option=recoded,
        values=values,
    )


def _predicted(model: Model, cases: Cases, name: str) -> Floats:
    """The cases have an outside option if the model does. One without attributes sees only what is on offer."""
    if isinstance(model, AttributeModel):
        return model.predicted(aligned(cases, model, name))
    option = np.array([*positions(cases.items, model.items, source="the log", owner=name), -1])[cases.option]
    offered = np.zeros((len(cases), len(model.items) + 1), dtype=bool)
    offered[cases.case, option] = True
    predicted: Floats = model.probabilities(offered[:, :-1])[cases.case, option]
    return predicted


def held_out_cases(model: Model, cases: Cases, name: str = "the model") -> tuple[float, float]:
    """The soft RMSE against each case's shares, weighted by its customers; and the log-likelihood of the choices.

    Each choice is predicted alone. If the model or the log has no outside option, both are taken among the buyers.
    """
    outside, squares, terms, likelihood = model.outside and cases.outside, 0.0, 0.0, 0.0
    for block in cases.blocks(_BLOCK_ROWS):
        block = block.with_outside(outside).with_outside(model.outside)
        counted = (block.option < len(block.items)) | outside
        predicted, customers = _predicted(model, block, name) * counted, block.customers[block.case]
        predicted = divide(predicted, block.summed(predicted)[block.case])
        squares += float(customers @ (predicted - divide(block.weighted, customers)) ** 2)
        terms += float(customers @ counted)
        likelihood += log_likelihood(block.weighted, predicted)
    return math.sqrt(squares / terms) if terms else math.nan, likelihood


def panel_log_likelihood(model: Model, cases: Cases, name: str) -> float | None:
    """That of each user's choices together, for a mixture and a log with users; as `fit` reports it."""
    if (
        not isinstance(model, ClassAttributes | MixedAttributes)
        or cases.user is None
        or model.outside != cases.outside
    ):
        return None
    cases, model = with_units(aligned(cases, model, name)), replace(model, panel=True)
    if isinstance(model, MixedAttributes):
        model = replace(model, n_units=len(np.unique(cases.user)))  # type: ignore[arg-type]
    blocks = cases.blocks(_BLOCK_ROWS, whole_users=True)
    return sum(model.log_likelihood(Block(own, model.utility.matrix(own))) for own in blocks)


@dataclass(frozen=True, eq=False)
class CaseSplit:
    train: Cases
    test: Cases
    day: str | None = None


def _split(cases: Cases, train: Bools, test: Bools, day: str | None = None) -> CaseSplit:
    return CaseSplit(cases.take(np.flatnonzero(train)), cases.take(np.flatnonzero(test)), day)


def splits_clusters(cases: Cases) -> bool:
    return cases.cluster is not None and len(np.unique(cases.cluster)) >= _FEWEST_CLUSTERS


def shuffled_case_splits(cases: Cases, n_splits: int, train_share: float, seed: int) -> Iterator[CaseSplit]:
    """That share of the clusters goes to the training part; or if they are few, each choice does with that chance."""
    rng = np.random.default_rng(seed)
    for _ in range(n_splits):
        if cases.cluster is not None and splits_clusters(cases):
            clusters = rng.permutation(np.unique(cases.cluster))
            kept = np.isin(
                cases.cluster, clusters[: np.clip(round(train_share * len(clusters)), 1, len(clusters) - 1)]
            )
            yield _split(cases, kept, ~kept)
            continue
        fractions, whole = np.modf(cases.chosen)
        chosen = rng.binomial(whole.astype(np.int64), train_share) + fractions * (
            rng.random(len(whole)) < train_share
        )
        train, test = (replace(cases, chosen=own) for own in (chosen, cases.chosen - chosen))
        if not (train.chosen.any() and test.chosen.any()):
            raise InputError("the log is too small to split: one part has no choices. Use a longer log.")
        yield CaseSplit(
            train.take(np.flatnonzero(train.customers)), test.take(np.flatnonzero(test.customers))
        )


def daily_case_splits(cases: Cases) -> Iterator[CaseSplit]:
    """Each day is predicted from all the days before it."""
    if cases.day is None or len(days := np.unique(cases.day)) < 2:
        raise InputError(
            f"{argument('by', 'day')} needs a time column with two days or more; or use {argument('by', 'shuffle')}."
        )
    return (
        _split(cases, cases.day < day, cases.day == day, str(day.astype("datetime64[D]"))) for day in days[1:]
    )


def score_case_split(models: Sequence[str], settings: CaseTraining, split: CaseSplit) -> SplitScores | None:
    """Fit each model on the training part and score it on the rest. None for early days that cannot be fitted yet.

    The baseline has the items' constants alone.
    """
    training = replace(settings, cases=split.train, threads=1)
    baseline = CaseTraining(replace(split.train, within=()), Specification(), threads=1)
    with silenced():
        try:
            _ = training.likelihood
        except InputError:
            if split.day is None:
                raise
            return None
        fits = [
            (maximised("mnl", baseline) if name == BASELINE else maximised(name, training))[0]
            for name in models
        ]
    rmse, likelihood = np.array([held_out_cases(fit.model, split.test) for fit in fits]).T
    return SplitScores(
        split.day, rmse, likelihood / split.test.customers.sum(), [fit.converged for fit in fits], 0.0
    )
