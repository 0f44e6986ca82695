"""How close a model is to a truth or to a held-out log, and one partition to another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, relabel, row_chunks
from choicekit.counts import Counts
from choicekit.models.base import Model, log_likelihood, probabilities_by_name
from choicekit.names import DEFAULT_SEED, natural_sorted

MAX_EXACT_ITEMS = 16
SAMPLED_ASSORTMENTS = 20_000


@dataclass(frozen=True)
class SoftRmse:
    """A soft RMSE, and its error from sampling the assortments."""

    value: float
    standard_error: float  # 0 when every subset was visited


def among_buyers(shares: Floats) -> Floats:
    """From shares of (assortments, items + 1), the shares of those who chose an item. The last column becomes 0."""
    result = shares.copy()
    result[:, -1] = 0
    return divide(result, result.sum(axis=1, keepdims=True))


def _subsets(n_items: int, samples: int, seed: int) -> Iterator[Bools]:
    """Every subset of few items, the empty one too; a uniform sample for many."""
    if n_items <= MAX_EXACT_ITEMS:
        yield np.arange(2**n_items)[:, None] >> np.arange(n_items) & 1 == 1
    else:
        rng = np.random.default_rng(seed)
        for rows in row_chunks(samples, n_items):
            yield rng.integers(0, 2, (rows.stop - rows.start, n_items), dtype=bool)


def soft_rmse_of_each(
    models: Sequence[Model],
    truth: Model,
    seed: int = DEFAULT_SEED,
    samples: int = SAMPLED_ASSORTMENTS,
    outside: bool = True,
) -> list[SoftRmse]:
    """Each model's root mean square error against the truth, over all assortments (Section 5.1 of the paper).

        sqrt(sum((p(i | S) - true p(i | S)) ** 2) / number of terms)

    The sum is over every subset S of the truth's items, and every option i of S. Above 16 items it is over
    `samples` uniform random subsets. Unless the model, the truth and `outside` all allow an outside option, the
    shares are taken among the buyers.
    """
    items = natural_sorted(truth.items)
    squares: list[list[Floats]] = [[] for _ in models]
    sizes = []
    for offered in _subsets(len(items), samples, seed):
        offered = offered[offered.any(axis=1)]
        true = probabilities_by_name(truth, items, offered, "the truth")
        sizes.append(offered.sum(axis=1))
        for model, found in zip(models, squares, strict=True):
            predicted = probabilities_by_name(model, items, offered, "the truth")
            gap = (
                predicted - true
                if outside and model.outside == truth.outside
                else _gap_among_buyers(predicted, true)
            )
            found.append((gap**2).sum(axis=1))
    size, exact = np.concatenate(sizes), len(items) <= MAX_EXACT_ITEMS
    return [
        _ratio(np.concatenate(found), size, outside and model.outside and truth.outside, exact)
        for model, found in zip(models, squares, strict=True)
    ]


def soft_rmse(
    model: Model, truth: Model, seed: int = DEFAULT_SEED, samples: int = SAMPLED_ASSORTMENTS
) -> SoftRmse:
    return soft_rmse_of_each([model], truth, seed, samples)[0]


def _gap_among_buyers(predicted: Floats, true: Floats) -> Floats:
    """The difference of two tables of shares among the buyers. It is 0 for an assortment that truly has no buyers."""
    predicted, true = among_buyers(predicted), among_buyers(true)
    gap: Floats = (predicted - true) * true.any(axis=1, keepdims=True)
    return gap


def _ratio(squares: Floats, sizes: Ints, outside: bool, exact: bool) -> SoftRmse:
    """The soft RMSE from each assortment's sum of squares and size, with a sample's error by the delta method."""
    terms = sizes + outside
    # The empty set adds one term, with no error.
    mean = float(squares.sum() / (terms.sum() + (outside and exact)))
    if exact or mean == 0:
        return SoftRmse(math.sqrt(mean), 0.0)
    error_of_mean = np.std(squares - mean * terms) / math.sqrt(len(terms)) / terms.mean()
    return SoftRmse(math.sqrt(mean), float(error_of_mean / (2 * math.sqrt(mean))))


def held_out(model: Model, counts: Counts) -> tuple[float, float]:
    """A model's soft RMSE against the shares of a log's arms (Section 6.3 of the paper), and its log-likelihood.

    Every arm with customers counts alike in the RMSE. If the model or the log has no outside option, both figures
    are taken among the buyers.
    """
    outside = model.outside and counts.outside
    squares = terms = likelihood = 0.0
    for rows in row_chunks(*counts.chosen.shape):
        chosen = counts.chosen[rows].copy()
        chosen[:, -1] *= outside
        seen = chosen.any(axis=1)
        chosen, offered = chosen[seen], counts.offered[rows][seen]
        predicted = probabilities_by_name(model, counts.items, offered, "the log")
        predicted = predicted if outside else among_buyers(predicted)
        squares += ((predicted - chosen / chosen.sum(axis=1, keepdims=True)) ** 2).sum()
        terms += offered.sum() + outside * len(offered)
        likelihood += log_likelihood(chosen, predicted)
    return math.sqrt(squares / terms) if terms else math.nan, likelihood


def _pair_counts(first: Ints, second: Ints) -> tuple[float, float, float, float]:
    """Pairs of items in all, together in the first, in the second, and in both."""

    def together(labels: Ints) -> float:
        sizes = np.unique(labels, return_counts=True)[1]
        return float(sizes @ (sizes - 1) / 2)

    both = relabel(first) * len(first) + relabel(second)
    return len(first) * (len(first) - 1) / 2, together(first), together(second), together(both)


def rand_index(first: Ints, second: Ints) -> float:
    """The share of the pairs of items that two partitions both join or both separate (Rand, 1971). Each is (items,)."""
    pairs, in_first, in_second, in_both = _pair_counts(first, second)
    return 1 - (in_first + in_second - 2 * in_both) / pairs if pairs else 1.0


def adjusted_rand_index(first: Ints, second: Ints) -> float:
    """The Rand index corrected for chance (Hubert and Arabie, 1985): 0 for chance agreement and 1 for equal partitions.

        (pairs joined in both - expected) / (mean of the pairs joined in each - expected)

    Here `expected` is the number of pairs joined in both if the labels were shuffled.
    """
    pairs, in_first, in_second, in_both = _pair_counts(first, second)
    if in_first == in_second == in_both:
        return 1.0
    by_chance = in_first * in_second / pairs
    return (in_both - by_chance) / ((in_first + in_second) / 2 - by_chance)


def knowable_partition(labels: Ints, outside: bool) -> Ints:
    """The labels, as far as choices can show them.

    Without an outside option, one nest of everything is the same model as no nests, and is returned as no nests.
    """
    return np.arange(len(labels)) if not outside and (labels == labels[0]).all() else labels
