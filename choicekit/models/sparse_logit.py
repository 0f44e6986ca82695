"""Fit logit to a log with a few of many items in each arm, with nothing sized items x items.

An option beats those that were on offer when it was chosen. The ratio of two weights has a finite maximum only if
each option beats the other through some chain (Ford, 1957), and a sparse log has many options that do not. So the
options fall into groups. The likelihood is maximised within each, and a weak prior then places the groups.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from choicekit.arrays import Bools, Floats, Ints, divide, row_chunks
from choicekit.counts import Counts
from choicekit.errors import name_some, warn
from choicekit.models import fields
from choicekit.models.base import FitReport, log_likelihood, parameter_names
from choicekit.models.cells import Cells
from choicekit.models.draws import DRAWS, UNKNOWN_SD
from choicekit.models.nested import Logit
from choicekit.models.pooling import require_sales
from choicekit.models.sandwich import ENOUGH_CLUSTERS, clusters
from choicekit.models.sparse_likelihood import Information, Maximum, maximise

_TOLERANCE = 1e-4  # of the solutions behind the errors
_LARGE_SHARE = 0.1
_FIXED = 1e9  # a ridge that holds a group in place


@dataclass(frozen=True, eq=False)
class SparseEstimate:
    """Arrays cover the options, with the outside option last, unless they say otherwise."""

    cells: Cells
    contests: Cells  # the cells in the same group as their arm's choices
    maximum: Maximum
    group: Ints
    main: Bools  # the outside option's group, or else that with the most choices
    # A log weight is measured against the mean of its group's under these parts: the outside option, or the shares.
    anchor: Floats
    weights: Floats  # (items,)


def estimate_sparse(counts: Counts) -> SparseEstimate:
    cells = Cells.of(counts)
    sales = cells.by_option(cells.chosen)
    require_sales(sales[None])
    group, arm_group = _groups(cells)
    contests = cells.only(group[cells.option] == arm_group[cells.arm])
    within = maximise(contests)
    main = group == (group[-1] if counts.outside else np.bincount(group, sales).argmax())

    # The prior is that a group's items are like the main group's, on average.
    logs = within.point - divide(np.bincount(group, within.point), np.bincount(group))[group]
    sold = cells.only(sales[cells.option] > 0)
    by_group = replace(sold, shape=(sold.shape[0], group.max() + 1), option=group[sold.option])
    ridge = np.full(by_group.shape[1], UNKNOWN_SD**-2)
    ridge[group[main]] = _FIXED
    between = maximise(by_group, logs[sold.option], ridge)
    logs += between.point[group]
    weights = np.exp(np.clip(logs - (logs[-1] if counts.outside else logs.max()), -300, 300)) * (sales > 0)
    anchor = divide(weights, np.bincount(group, weights)[group])
    if counts.outside:
        anchor[main], anchor[-1] = 0, 1
    maximum = replace(within, converged=within.converged and between.converged)
    weights = weights[:-1] if counts.outside else weights[:-1] / weights.sum()
    return SparseEstimate(cells, contests, maximum, group, main, anchor, weights)


def _groups(cells: Cells) -> tuple[Ints, Ints]:
    """The strongly connected groups of the options and of the arms. An arm links its choices to all it offers."""
    n_options, won = cells.shape[1], cells.chosen > 0
    arms, size = n_options + cells.arm, sum(cells.shape)
    edges = np.concatenate([cells.option[won], arms]), np.concatenate([arms[won], cells.option])
    labels = connected_components(
        csr_array((np.ones(len(edges[0])), edges), (size, size)), connection="strong"
    )[1]
    numbers = np.full(size, -1)
    used = np.unique(labels[:n_options])
    numbers[used] = np.arange(len(used))
    return numbers[labels[:n_options]], numbers[labels[n_options:]]


def fit_sparse_logit(counts: Counts) -> Logit:
    """Like `fit_logit`, but with draws in place of a covariance. The errors come from those, and are not exact."""
    found, rng = estimate_sparse(counts), np.random.default_rng(0)
    cells, weights, main = found.cells, found.weights, found.main[:-1]
    steps, variances, solved = _errors(found, counts, rng)
    steps += (rng.normal(0, UNKNOWN_SD, steps.shape)[found.group]) * ~found.main[:, None]
    shown = cells.by_option(cells.by_arm(cells.chosen)[cells.arm])[:-1] > 0
    unsold, adrift = weights == 0, (weights > 0) & ~main
    report = FitReport(
        log_likelihood=log_likelihood(cells.chosen, cells.logit_shares(weights)),
        choices=float(cells.chosen.sum()),
        n_parameters=int(len(found.group) - found.group.max() - 1),
        converged=found.maximum.converged,
        iterations=found.maximum.iterations,
        standard_errors={
            "weights": fields.named(counts.items, np.where(main, np.sqrt(variances[:-1]) * weights, np.nan))
        },
        at_bound=parameter_names("weight", counts.items, unsold & shown),
        undetermined=parameter_names("weight", counts.items, adrift | ~shown),
    )
    warn(
        "with so many items, logit's standard errors come from random draws, and each may be off by a tenth."
        if solved
        else "the items are linked only through long chains of assortments, so logit's errors may be far too small."
    )
    if adrift.any():
        warn(
            f"the log sets no finite weight for {name_some(counts.items[item] for item in np.flatnonzero(adrift))}, "
            "which always beat the main group of items, always lost to it, or never met it. Such weights are guesses."
        )
    model = Logit.from_weights(counts.items, counts.outside, weights)
    drawn = weights * np.exp(np.clip(steps[:-1].T, -20, 20))
    draws = model.with_each({"weights": drawn})
    return replace(model, fit=replace(report, draws=draws))


def _errors(found: SparseEstimate, counts: Counts, rng: np.random.Generator) -> tuple[Floats, Floats, bool]:
    """Draws of the errors of the log weights, (options, draws); their variances; and whether the solver finished.

    A draw is the inverse information times a random score. The scores spread as in `sandwich`.
    """
    cells = found.contests
    shares = cells.shares(np.exp(found.maximum.point[cells.option]))
    information, solved = Information(cells, shares), list[bool]()
    to_group = csr_array((found.anchor, (found.group, np.arange(len(found.group)))))

    def score(chosen: Floats) -> Floats:
        return cells.by_option(chosen - cells.by_arm(chosen)[cells.arm] * shares)

    def errors_of(scores: Floats) -> Floats:
        errors = np.empty(scores.shape)
        for columns in row_chunks(scores.shape[1], 8 * sum(cells.shape)):
            errors[:, columns], done = information.solve(scores[:, columns], _TOLERANCE)
            solved.append(done)
        anchored: Floats = errors - (to_group @ errors)[found.group]
        return anchored

    worth = clusters(counts)
    weighted = worth <= 1 and counts.effects is not None
    effect = counts.design_effect if worth < ENOUGH_CLUSTERS else 0.0
    spread = effect * information.expected
    if weighted and counts.effects is not None:
        spread = cells.chosen * counts.effects[cells.arm, cells.option]
    scores = np.column_stack(
        [score(np.sqrt(spread) * rng.standard_normal(len(spread))) for _ in range(DRAWS)]
    )
    steps = errors_of(scores)
    # Most of an error is the item's own score over its own information, whose variance is known. Only the rest
    # need be taken from the draws.
    inverse = divide(1.0, information.diagonal)
    rest = ((steps - scores * inverse[:, None]) ** 2).mean(axis=1)
    variances = effect * inverse * (1 - 2 * found.anchor) + rest
    variances = np.where(weighted | (found.anchor > _LARGE_SHARE), (steps**2).mean(axis=1), variances)
    if worth > 1 and counts.buckets is not None:
        sizes = counts.buckets.sizes
        scores = cells.surpluses(counts.buckets, shares) / np.sqrt(1 - sizes / sizes.sum())
        errors = errors_of(scores)
        effects, axes = np.linalg.eigh(scores.T @ errors)
        excess = errors @ axes * np.sqrt(divide(np.maximum(effects - effect, 0), effects))
        steps += excess @ rng.standard_normal((len(effects), DRAWS))
        variances += (excess**2).sum(axis=1)
    return steps, variances, all(solved)
