"""Which pairs of items a design tells apart."""

import numpy as np

from choicekit.arrays import Bools, row_chunks


def separated(offered: Bools) -> Bools:
    """(items, items): whether some arm offers the row's item and hides the column's. True on the diagonal."""
    result = np.eye(offered.shape[1], dtype=bool)
    for rows in row_chunks(*offered.shape):
        shown = offered[rows].astype(np.float32)
        result |= shown.T @ (1 - shown) > 0
    return result
