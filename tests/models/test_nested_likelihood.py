"""The derivatives of the nested logit likelihood, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from choicekit.models.nested import nested_probabilities
from choicekit.models.nested_likelihood import NestedLikelihood
from tests.helpers.truths import experiment

LABELS = np.array([0, 0, 0, 1, 1, 2, 2, 2])
BOTH = pytest.mark.parametrize("outside", [True, False])


@BOTH
@pytest.mark.parametrize("spread", [0.1, 1, 4])
def test_derivatives_match_finite_differences(outside, spread):
    _, counts = experiment(3, customers=500, outside=outside)
    rng = np.random.default_rng(4)
    point = np.concatenate([rng.normal(0, spread, 8), rng.uniform(0, 1, 3)])
    likelihood = NestedLikelihood(LABELS, outside, counts.offered, counts.chosen, slice(None))
    slope, steps = likelihood.derivatives(point), 1e-5 * np.eye(11)
    gradient = [(likelihood.value(point + h) - likelihood.value(point - h)) / 2e-5 for h in steps]
    hessian = [
        (likelihood.derivatives(point + h).gradient - likelihood.derivatives(point - h).gradient) / 2e-5
        for h in steps
    ]
    assert slope.gradient == pytest.approx(gradient, abs=1e-5)
    assert -slope.curvatures[0] == pytest.approx(np.array(hessian), abs=1e-5)

    # The Fisher information is the Hessian of the expected counts.
    shares = nested_probabilities(np.exp(point[:8]), LABELS, point[8:], outside, counts.offered)
    expected = replace(likelihood, chosen=shares * counts.customers[:, None])
    assert slope.curvatures[1] == pytest.approx(expected.derivatives(point).curvatures[0], abs=1e-8)
