"""The model check: a deviance test of whether a model describes the log that it was fitted to."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, log_or_zero, row_chunks
from choicekit.counts import Counts
from choicekit.errors import name_some
from choicekit.models.base import Model, ModelCheck, Residual, probabilities_by_name
from choicekit.models.cells import Cells, is_sparse
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import Logit
from choicekit.names import OUTSIDE

_FEWEST_EXPECTED = 5.0
_CELLS_NAMED = 5
_MOST_SPLITS = 6

AnyModel = TypeVar("AnyModel", bound=Model)


@dataclass(frozen=True, eq=False)
class _CheckedArms:
    """Arms, or pools of small arms, with their observed and expected choices of some options, as (rows, columns)."""

    names: list[str]
    options: Ints
    observed: Floats
    expected: Floats


def checked(model: AnyModel, counts: Counts) -> AnyModel:
    """The same model, with its check in its fit."""
    assert model.fit is not None
    return replace(model, fit=replace(model.fit, check=check_model(model, counts)))


def check_model(model: Model, counts: Counts) -> ModelCheck | None:
    """Test a model against the observed shares of each arm, by the likelihood-ratio statistic

        deviance = 2 * sum(observed * log(observed / expected))

    If the model is right, the deviance is about chi-square on the number of cells, less one for each arm and one
    for each fitted parameter. That needs about 5 expected choices a cell, so rare options are pooled within an arm,
    and small arms with each other. Counts are divided by the design effect.

    A sparse logit has so many cells and parameters that small biases add up to a false alarm. So its deviance gets
    Williams's correction, and each weight costs only the part of its information that the pooled cells keep.

    Returns None if no degree of freedom is left, as the log then cannot test the model.
    """
    effect, options = design_effect(counts), (*counts.items, OUTSIDE)
    deviance = freedom = customers = 0.0
    by_option, by_arm, cells = np.zeros(len(options)), list[tuple[float, str]](), list[Residual]()
    sparse, information = _is_sparse_logit(model, counts), np.zeros((2, len(options)))
    for rows in _checked_arms(model, counts, effect):
        observed, expected = rows.observed / effect, rows.expected / effect
        shares = expected / expected.sum(axis=1, keepdims=True)
        z = divide(observed - expected, np.sqrt(expected * (1 - shares))) * (expected >= _FEWEST_EXPECTED)
        excess = z**2 - (z != 0)
        by_option += np.bincount(rows.options.ravel(), excess.ravel(), len(options))
        by_arm += [(excess[row].sum(), rows.names[row]) for row in _largest(excess.sum(axis=1), 3)]
        for cell in zip(*np.unravel_index(_largest(np.abs(z).ravel(), _CELLS_NAMED), z.shape), strict=True):
            arm, option = rows.names[cell[0]], options[rows.options[cell]]
            cells.append(Residual(arm, option, rows.observed[cell], rows.expected[cell], z[cell]))
        if sparse:
            information += _information(rows.options, expected, len(options))
        observed, expected = _pool_rare(observed, expected)
        terms = 2 * (observed * log_or_zero(divide(observed, expected)))
        deviance += (terms / _williams(expected) if sparse else terms).sum()
        freedom += (expected > 0).sum() - len(expected)
        customers += rows.observed.sum()
    # Parameters are spent on the arms in proportion to their customers.
    spent = (model.fit.n_parameters if model.fit else 0) * customers / counts.customers.sum()
    if information.any():
        spent *= divide(*information).sum() / np.count_nonzero(information[1])
    if (freedom := round(freedom - spent)) < 1:
        return None
    return ModelCheck(
        deviance=max(float(deviance), 0.0),
        freedom=int(freedom),
        p_value=chi_square_tail(int(freedom), float(deviance)),
        worst_arms=tuple(dict.fromkeys(name for _, name in sorted(by_arm, key=lambda arm: -arm[0])[:3])),
        worst_items=tuple(options[option] for option in _largest(by_option, 3)),
        worst_cells=tuple(sorted(cells, key=lambda gap: -abs(gap.z))[:_CELLS_NAMED]),
    )


def chi_square_tail(freedom: int, value: float) -> float:
    """The chance that a chi-square variable on `freedom` degrees exceeds `value`.

    With `h = value / 2`, it is the sum of `exp(-h) * h**k / k!` over k = 0, 1, ... below `freedom / 2`. For odd
    degrees k runs over 1/2, 3/2, ..., and `erfc(sqrt(h))` is added. Loading scipy for this would take longer than a
    small fit does.
    """
    if (half := value / 2) <= 0:
        return 1.0
    odd = freedom % 2
    powers = np.arange(odd / 2, freedom / 2)
    log_factorials = np.cumsum(np.log(powers + (powers == 0))) + odd * math.lgamma(0.5)
    terms = np.exp(powers * math.log(half) - half - log_factorials)
    return min(float(terms.sum()) + odd * math.erfc(math.sqrt(half)), 1.0)


def _checked_arms(model: Model, counts: Counts, effect: float) -> Iterator[_CheckedArms]:
    """The large arms in chunks, and then the small ones in pools, if those have enough customers in all."""
    customers, n_options = counts.customers, counts.chosen.shape[1]
    choices_in = _choices(model, counts, customers)
    enough = customers >= 2 * _FEWEST_EXPECTED * effect
    large, small = np.flatnonzero(enough), np.flatnonzero(~enough & (customers > 0))
    for chunk in row_chunks(len(large), len(counts.items)):
        arms = large[chunk]
        yield _CheckedArms([counts.arms[arm] for arm in arms], *choices_in(arms))

    # Small arms are pooled by which of a few best sellers they hide, where substitution shows most.
    room = customers[small].sum() / (4 * _FEWEST_EXPECTED * effect * n_options)
    if room < 2:
        return
    hidden = 1 - counts.offered[small].mean(axis=0)
    splits = _largest(counts.chosen[:, :-1].sum(axis=0) * hidden, min(int(np.log2(room)), _MOST_SPLITS))
    patterns, pool = np.unique(
        counts.offered[np.ix_(small, splits)] @ (1 << np.arange(len(splits))), return_inverse=True
    )
    seen, due = np.zeros((2, len(patterns), n_options))
    for chunk in row_chunks(len(small), len(counts.items)):
        options, observed, expected = choices_in(small[chunk])
        places = (pool[chunk, None] * n_options + options).ravel()
        np.add.at(seen.ravel(), places, observed.ravel())
        np.add.at(due.ravel(), places, expected.ravel())
    hides = [
        [counts.items[i] for bit, i in enumerate(splits) if not pattern >> bit & 1] for pattern in patterns
    ]
    names = [f"(small arms{' without ' * bool(own)}{name_some(own)})" for own in hides]
    yield _CheckedArms(names, np.broadcast_to(np.arange(n_options), seen.shape), seen, due)


def _choices(
    model: Model, counts: Counts, customers: Floats
) -> Callable[[Ints], tuple[Ints, Floats, Floats]]:
    """From some arms to their options, and the observed and expected choices of those."""

    def of_all_options(arms: Ints) -> tuple[Ints, Floats, Floats]:
        shares = probabilities_by_name(model, counts.items, counts.offered[arms], "the log")
        options = np.broadcast_to(np.arange(shares.shape[1]), shares.shape)
        return options, counts.chosen[arms], shares * customers[arms, None]

    if not _is_sparse_logit(model, counts):
        return of_all_options
    assert isinstance(model, Logit)
    cells = Cells.of(counts)
    return partial(cells.packed, expected=cells.logit_shares(model.weights) * customers[cells.arm])


def _is_sparse_logit(model: Model, counts: Counts) -> bool:
    is_its_log = (model.items, model.outside) == (counts.items, counts.outside)
    return isinstance(model, Logit) and is_its_log and is_sparse(counts)


def _information(options: Ints, expected: Floats, n_options: int) -> Floats:
    """(2, options): what these rows tell of each log weight once their rare options are pooled, and before."""
    order, rare = _rare(expected)
    options, expected = np.take_along_axis(options, order, 1), np.take_along_axis(expected, order, 1)
    shares = expected / expected.sum(axis=1, keepdims=True)
    of_its_cell = np.where(rare, divide(expected, (expected * rare).sum(axis=1, keepdims=True)), 1)
    terms = (expected * (part - shares) for part in (of_its_cell, 1))
    return np.array([np.bincount(options.ravel(), own.ravel(), n_options) for own in terms])


def _williams(expected: Floats) -> Floats:
    """(rows, 1): the factor by which a row's mean deviance exceeds its degrees of freedom (Williams, 1976)."""
    excess = (divide(1.0, expected).sum(axis=1) - 1 / expected.sum(axis=1)) / 6
    return 1 + divide(excess, (expected > 0).sum(axis=1) - 1)[:, None]


def _largest(values: Floats, how_many: int) -> Ints:
    """The places of up to `how_many` of the largest positive values, the largest first."""
    order = np.argsort(-values, kind="stable")[:how_many]
    return order[values[order] > 0]


def _rare(expected: Floats) -> tuple[Ints, Bools]:
    """Each row's options from the rarest up, and in that order which of them are pooled."""
    order = np.argsort(expected, axis=1, kind="stable")
    rising = np.take_along_axis(expected, order, axis=1)
    return order, (rising < _FEWEST_EXPECTED) | (np.cumsum(rising, axis=1) - rising < _FEWEST_EXPECTED)


def _pool_rare(observed: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The rare options of an arm become one cell, which takes in the next rarest until it is large enough."""
    order, rare = _rare(expected)
    observed, expected = (np.take_along_axis(table, order, axis=1) for table in (observed, expected))
    observed, expected = (np.column_stack([t * ~rare, (t * rare).sum(axis=1)]) for t in (observed, expected))
    return observed, expected
