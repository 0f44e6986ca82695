"""Matrices with a row for each option of each case. Those with many terms and few options a case are sparse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from choicekit.arrays import Floats, Ints

Matrix = Any  # an array of numpy, or a CSR array of scipy, which loads only when needed

_MANY_TASTES = 8
_WORTH_SCIPY = 200_000  # cells


def scattered(places: Sequence[Ints], values: Sequence[Floats | float], width: int, dense: bool) -> Matrix:
    """(rows, width), with each of `values` in the column that its `places` give. A place of -1 is left out."""
    rows = len(places[0])
    if dense:
        matrix, firsts = np.zeros(rows * width + 1), np.arange(rows) * width
        for place, value in zip(places, values, strict=True):
            matrix[np.where(place < 0, -1, firsts + place)] = value
        return matrix[:-1].reshape(rows, width)
    from scipy.sparse import csr_array

    columns, cells = np.column_stack(places), np.column_stack([np.broadcast_to(v, rows) for v in values])
    kept = columns >= 0
    return csr_array((cells[kept], columns[kept], np.r_[0, np.cumsum(kept.sum(axis=1))]), (rows, width))


def as_dense(matrix: Matrix) -> Floats:
    dense: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense


def beside(*matrices: Matrix) -> Matrix:
    """Side by side; sparse if any is."""
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.hstack(matrices)
    from scipy.sparse import csr_array, hstack

    return hstack([csr_array(matrix) for matrix in matrices], format="csr")


def scaled(matrix: Matrix, weights: Floats) -> Matrix:
    """Each row times its weight."""
    product = matrix * weights[:, None]
    return product if isinstance(product, np.ndarray) else product.tocsr()


def _even_groups(starts: Ints) -> tuple[int, int] | None:
    """Their number and size, if that is the same for all. Such rows can be reshaped, which is several times faster."""
    groups, size = len(starts) - 1, int(starts[1])
    return (groups, size) if groups * size == starts[-1] and (np.diff(starts) == size).all() else None


def weighted_sums(matrix: Matrix, weights: Floats, starts: Ints) -> Matrix:
    """The weighted sum of the rows from each start to the next. `starts` ends in the number of rows."""
    if isinstance(matrix, np.ndarray):
        if shape := _even_groups(starts):
            return (weights.reshape(shape)[:, None] @ matrix.reshape(*shape, -1))[:, 0]
        if matrix.size < _WORTH_SCIPY:
            return np.add.reduceat(matrix * weights[:, None], starts[:-1], axis=0)
    from scipy.sparse import csr_array

    return csr_array((weights, np.arange(len(weights)), starts)) @ matrix


def centred(matrix: Matrix, weights: Floats, starts: Ints) -> tuple[Matrix, Matrix]:
    """Each row less the weighted mean of its group, and those means."""
    means = weighted_sums(matrix, weights, starts)
    if isinstance(means, np.ndarray):
        return matrix - np.repeat(means, np.diff(starts), axis=0), means
    return matrix - means[np.repeat(np.arange(len(starts) - 1), np.diff(starts))], means


def gram(matrix: Matrix, weights: Floats) -> Floats:
    """The weighted sum of the rows' outer products."""
    return as_dense(scaled(matrix, weights).T @ matrix)


def softmax(utilities: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """Each row's share of its group, and each group's log of the sum of exponentials. Further axes are kept."""
    if utilities.size >= _MANY_TASTES * len(utilities) and (shape := _even_groups(starts)):
        grouped = utilities.reshape(*shape, -1)
        shares = grouped - (tops := grouped.max(axis=1, keepdims=True))
        shares /= (totals := np.exp(shares, out=shares).sum(axis=1, keepdims=True))
        return shares.reshape(utilities.shape), (tops + np.log(totals))[:, 0]
    sizes = np.diff(starts)
    tops = np.maximum.reduceat(utilities, starts[:-1], axis=0)
    shares = np.exp(utilities - np.repeat(tops, sizes, axis=0))
    totals = np.add.reduceat(shares, starts[:-1], axis=0)
    shares /= np.repeat(totals, sizes, axis=0)
    return shares, tops + np.log(totals)


def run_starts(keys: NDArray[Any]) -> Ints:
    """Where each run of equal keys starts, and then their number."""
    return np.flatnonzero(np.r_[True, keys[1:] != keys[:-1], True])
