"""The empirical model: its pooled shares, and the logit that stands in for them."""

import numpy as np
import pytest

from choicekit.errors import ChoicekitWarning
from choicekit.estimation.from_counts import FITTERS, Training
from tests.helpers.truths import counts_of


def test_empirical_shares_pool_equal_arms_and_say_when_logit_stands_in():
    counts = counts_of({"x": {"a": 1, "b": 1}, "y": {"a": 5, "b": 1}, "z": {"b": 1, "c": 1}})
    model = FITTERS["empirical"].fit(Training(counts))
    assert model.probabilities(counts.offered[:1])[0].tolist() == [0.75, 0.25, 0, 0]
    with pytest.warns(ChoicekitWarning, match="never saw"):
        assert model.probabilities(np.ones((1, 3), dtype=bool))[0] == pytest.approx([0.6, 0.2, 0.2, 0])
