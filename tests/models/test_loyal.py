"""Nested logit with loyal customers: its shares by hand, and the sampler's own shares and gradient."""

import numpy as np
import pytest

from choicekit.models.loyal import LoyalNested, LoyalPrior
from choicekit.models.nested import by_nest

PARTITIONS = np.array([[0, 0, 1, 1, 1], [0, 1, 0, 2, 3]])
OFFERED = np.array([[1, 0, 0, 1, 0], [0, 0, 1, 1, 1], [1, 1, 1, 1, 1]], dtype=bool)


def test_shares_by_hand():
    # Half are loyal. Of the rest, the nest of a and b pulls 8 * (2 / 8) ** 0.5 = 4, against 1 for nothing.
    nests = by_nest(np.array([0, 0]), np.array([0.5, 0.5]))
    model = LoyalNested(
        items=("a", "b"), outside=True, weights=np.array([2.0, 6]), loyal=np.array([0.2, 0.3]), **nests
    )
    assert model.probabilities(np.array([[True, False]]))[0] == pytest.approx([0.2 + 0.4, 0, 0.3 + 0.1])


def test_the_sampler_has_the_models_shares_and_their_gradient():
    rng, prior = np.random.default_rng(0), LoyalPrior(np.array([4, 1, 2, 3, 1, 3]) / 14, PARTITIONS)
    points, worth = rng.normal(size=(2, prior.size)), rng.normal(size=(2, len(OFFERED), 6))
    shares, pullback = prior.shares(points, OFFERED * 1.0)
    for own, labels, (first,), (loyalty,), (lambdas,) in zip(
        shares, PARTITIONS, *prior.parameters(points), strict=True
    ):
        weights, loyal = first[:-1] * (1 - loyalty) / first[-1], first[:-1] * loyalty
        model = LoyalNested(
            items=tuple("abcde"),
            outside=True,
            weights=weights,
            loyal=loyal,
            **by_nest(labels, lambdas[labels]),
        )
        assert own == pytest.approx(model.probabilities(OFFERED), abs=1e-6)

    def value(points):
        return (prior.shares(points, OFFERED * 1.0)[0] * worth).sum(axis=(1, 2))

    differences = [(value(points + step) - value(points - step)) / 2e-6 for step in 1e-6 * np.eye(prior.size)]
    assert pullback(worth) == pytest.approx(np.transpose(differences), abs=1e-6)
