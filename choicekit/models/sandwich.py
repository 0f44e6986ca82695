"""The covariance of a fit whose choices come from repeat customers, or have weights."""

from collections.abc import Callable

import numpy as np

from choicekit.arrays import Floats, Ints, matrix_root, row_chunks
from choicekit.counts import Counts

# From some arms and choices in them, (arms, items + 1), to each row's part of the gradient, (arms, parameters).
Scores = Callable[[Ints, Floats], Floats]

ENOUGH_CLUSTERS = 30


def clusters(counts: Counts) -> float:
    """How many buckets of equal size the users are worth; 0 if the log names none."""
    sizes = np.zeros(0) if counts.buckets is None else counts.buckets.sizes
    return float(sizes.sum() ** 2 / (sizes @ sizes)) if len(sizes) else 0.0


def sandwich(inverse: Floats, scores: Scores, counts: Counts) -> Floats:
    """`inverse @ spread @ inverse`, from the inverse of the information and the spread of the scores.

    The scores are those of the buckets of users (Liang and Zeger, 1986), or else of the weighted choices. A few
    clusters may agree by chance, so they never give less than the log's own design effect does, in any direction.
    A parameter with NaN in `inverse` keeps it.
    """
    worth = clusters(counts)
    if worth <= 1 and counts.effects is None:
        return inverse * counts.design_effect
    root = matrix_root(inverse)
    spread = _of_buckets(scores, counts) if worth > 1 else _of_weights(scores, counts)
    effects, axes = np.linalg.eigh(root @ spread @ root)
    least = counts.design_effect if 1 < worth < ENOUGH_CLUSTERS else 0
    factor = root @ axes * np.sqrt(np.maximum(effects, least))
    factor[inverse.diagonal() == 0] = 0
    return np.where(np.isnan(inverse), np.nan, factor @ factor.T)


def _of_buckets(scores: Scores, counts: Counts) -> Floats:
    """A fit leans towards each bucket by its share of the choices, which shrinks its score. That is undone."""
    buckets, totals = counts.buckets, []
    assert buckets is not None
    for part in np.unique(buckets.part):
        cells = buckets.part == part
        arms, rows = np.unique(buckets.arm[cells], return_inverse=True)
        chosen = np.zeros((len(arms), counts.chosen.shape[1]))
        np.add.at(chosen, (rows, buckets.option[cells]), buckets.count[cells])
        total = sum(scores(arms[own], chosen[own]).sum(axis=0) for own in row_chunks(*chosen.shape))
        totals.append(total / np.sqrt(buckets.count[~cells].sum() / buckets.count.sum()))
    spread: Floats = np.array(totals).T @ np.array(totals)
    return spread


def _of_weights(scores: Scores, counts: Counts) -> Floats:
    """The sum over the choices of `weight**2 * outer(score, score)`."""
    assert counts.effects is not None
    arms, options = np.nonzero(counts.chosen)
    roots, spread = np.sqrt(counts.chosen * counts.effects)[arms, options], np.zeros(())
    for cells in row_chunks(len(arms), counts.chosen.shape[1]):
        own = scores(
            arms[cells], (options[cells, None] == np.arange(counts.chosen.shape[1])) * roots[cells, None]
        )
        spread = spread + own.T @ own
    return np.asarray(spread)
