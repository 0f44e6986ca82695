"""The metrics, against sums by hand and against scikit-learn."""

import itertools
import math

import numpy as np
import pytest
from sklearn import metrics as peer

from choicekit.evaluation import metrics
from choicekit.models.nested import Logit, draw_nested
from choicekit.names import numbered
from tests.helpers.truths import counts_of


@pytest.mark.parametrize("outside", [True, False])
def test_soft_rmse_is_the_sum_over_all_subsets(outside):
    model, truth = (draw_nested(numbered("i", 5), outside, np.random.default_rng(seed)) for seed in (1, 2))
    squares = terms = 0
    for subset in itertools.product([False, True], repeat=5):
        if outside or any(subset):
            offered = np.array([subset])
            squares += ((model.probabilities(offered) - truth.probabilities(offered)) ** 2).sum()
            terms += sum(subset) + outside
    assert metrics.soft_rmse(model, truth).value == pytest.approx(math.sqrt(squares / terms))


def test_sampled_soft_rmse_is_within_its_error_of_the_exact_one(monkeypatch):
    model, truth = (draw_nested(numbered("i", 14), True, np.random.default_rng(seed)) for seed in (1, 2))
    exact = metrics.soft_rmse(model, truth).value
    monkeypatch.setattr(metrics, "MAX_EXACT_ITEMS", 10)
    runs = [metrics.soft_rmse(model, truth, seed, samples=1000) for seed in range(60)]
    z = [(run.value - exact) / run.standard_error for run in runs]
    assert np.std(z) == pytest.approx(1, abs=0.3)
    assert np.mean(z) == pytest.approx(0, abs=0.4)


def test_models_are_matched_by_name_and_among_buyers():
    truth = Logit.from_weights(("a", "b", "c"), True, np.array([1.0, 2, 3]))
    model = Logit.from_weights(("c", "a", "b"), False, np.array([3.0, 1, 2]) / 6)
    assert metrics.soft_rmse(model, truth).value == pytest.approx(0, abs=1e-12)


def test_held_out_scores_of_a_worked_example():
    model = Logit.from_weights(("a", "b"), True, np.array([1.0, 2]))
    counts = counts_of(
        {"both": {"a": 1, "b": 1, "(none)": 2}, "one": {"a": 1, "(none)": 1}, "idle": {"b": 0}}
    )
    rmse, likelihood = metrics.held_out(model, counts)
    assert rmse == pytest.approx(math.sqrt(2 * 0.25**2 / 5))
    assert likelihood == pytest.approx(3 * math.log(0.25) + 3 * math.log(0.5))


def test_rand_indices_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    for _ in range(60):
        first, second = rng.integers(rng.integers(1, 9), size=(2, rng.integers(2, 12)))
        assert metrics.rand_index(first, second) == pytest.approx(peer.rand_score(first, second))
        assert metrics.adjusted_rand_index(first, second) == pytest.approx(
            peer.adjusted_rand_score(first, second)
        )
