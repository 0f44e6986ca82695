"""Nests by k-means on the items' features."""

import numpy as np
import pytest

from choicekit.errors import InputError
from choicekit.nests.features import feature_nests


def test_k_means_weighs_features_alike_and_ignores_names():
    features = {
        "price": np.array([1000.0, 1100, 1050, 1020, 9000, 9100]),
        "kind": np.array(["tea", "tea", "beer", "beer", "beer", "beer"]),
        "title": np.array(list("abcdef")),
    }
    assert feature_nests(features, 3).labels.tolist() == [0, 0, 1, 1, 2, 2]
    with pytest.raises(InputError, match="`clusters` must be from 1 to 6"):
        feature_nests(features, 7)
    with pytest.raises(InputError, match="no feature"):
        feature_nests({"title": features["title"]})
