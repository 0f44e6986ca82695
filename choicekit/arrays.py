"""Array types, and the few numerical helpers that every layer shares."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Reals = NDArray[np.floating[Any]]  # of either precision
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

_CELLS_PER_CHUNK = 2_000_000


def row_chunks(rows: int, columns: int) -> Iterator[slice]:
    """Cut `rows` rows of so many columns into slices small enough that temporaries stay in the tens of megabytes."""
    step = max(1, _CELLS_PER_CHUNK // max(columns, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def divide(top: NDArray[Any] | float, bottom: NDArray[Any] | float, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, and `otherwise` where the bottom is zero."""
    result = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, dtype=np.float64)
    np.divide(top, bottom, out=result, where=np.not_equal(bottom, 0))
    return result


def log_or_zero(values: Floats) -> Floats:
    """The logarithm, and 0 at 0: for terms that are multiplied by the same zero."""
    result = np.zeros(np.shape(values))
    np.log(values, out=result, where=values > 0)
    return result


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric square root. NaN entries and negative eigenvalues count as 0."""
    strengths, directions = np.linalg.eigh(np.nan_to_num(covariance))
    root: Floats = (directions * np.sqrt(np.maximum(strengths, 0))) @ directions.T
    return root


def relabel(labels: NDArray[Any]) -> Ints:
    """Number the groups 0, 1, ... by first appearance, so that equal partitions are equal arrays."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].astype(np.int64)


def groups(labels: Ints) -> list[Ints]:
    """The members of each group, by first appearance."""
    numbered = relabel(labels)
    return np.split(np.argsort(numbered, kind="stable"), np.cumsum(np.bincount(numbered))[:-1])


def evenly_spaced(rows: Ints, count: int) -> Ints:
    """`count` of the rows, one from the middle of each of as many equal stretches."""
    picked: Ints = rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
    return picked
