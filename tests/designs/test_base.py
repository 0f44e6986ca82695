"""Which pairs of items a design separates."""

import numpy as np

from choicekit.designs.base import separated


def test_a_pair_that_is_always_together_is_not_separated():
    assert separated(np.array([[1, 1, 1], [1, 1, 0]], dtype=bool)).tolist() == [
        [1, 0, 1],
        [0, 1, 1],
        [0, 0, 1],
    ]
