"""The Markov chain model: undetermined chains, stopped fits and closed loops."""

from dataclasses import replace

import numpy as np
import pytest

from choicekit.errors import ChoicekitWarning
from choicekit.models import markov
from tests.helpers.truths import experiment


def test_a_markov_chain_says_when_the_arms_cannot_determine_it():
    with pytest.warns(ChoicekitWarning, match="other chains fit as well"):
        markov.fit_markov(experiment(6, customers=9000)[1])


def test_a_stopped_fit_is_not_called_converged():
    assert not markov.fit_markov(experiment(6, customers=9000)[1], max_iterations=2).fit.converged


def test_customers_in_a_closed_loop_take_nothing():
    loop = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]])
    model = markov.MarkovChain(
        items=("a", "b", "c"), outside=True, arrivals=np.full(4, 0.25), transitions=loop
    )
    only_c = np.array([[False, False, True]])
    assert model.probabilities(only_c)[0] == pytest.approx([0, 0, 0.25, 0.75])
    assert replace(model, outside=False, arrivals=np.eye(4)[0]).probabilities(only_c)[0].tolist() == [
        0,
        0,
        1,
        0,
    ]
