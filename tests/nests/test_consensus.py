"""Each item's confidence, from sampled partitions."""

import numpy as np
import pytest

from choicekit.nests.consensus import confidence


def test_confidence_of_a_worked_example():
    samples = np.array([[0, 0, 0, 3, 3, 5], [0, 0, 2, 2, 2, 5], [0, 0, 0, 0, 0, 0], [0, 1, 2, 3, 4, 5]])
    assert confidence(np.array([0, 0, 0, 1, 1, 2]), samples) == pytest.approx(
        [0.75, 0.75, 0.5, 0.5, 0.5, 0.75]
    )
