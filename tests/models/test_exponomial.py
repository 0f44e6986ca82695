"""The exponomial model: its standard errors against repeated fits."""

import numpy as np
import pytest

from choicekit.designs.baselines import random_design
from choicekit.models import exponomial
from choicekit.names import numbered
from choicekit.simulation.experiments import simulate_counts

ITEMS = numbered("item", 6)


def test_exponomial_standard_errors_match_the_spread_of_estimates():
    rng = np.random.default_rng(5)
    truth = exponomial.draw_exponomial(ITEMS[:3], True, rng)
    design = random_design(truth.items, 6, (1, 3), rng)
    fits = [exponomial.fit_exponomial(simulate_counts(truth, design, 5000, rng)) for _ in range(200)]
    errors = list(fits[0].fit.standard_errors["utilities"].values())
    assert np.std([model.utilities for model in fits], axis=0) == pytest.approx(errors, rel=0.2)
