"""The design effect of repeat customers."""

from dataclasses import replace

import numpy as np
import pytest

from choicekit.designs.code import code_design
from choicekit.models.dispersion import design_effect
from choicekit.models.nested import draw_nested
from choicekit.names import numbered
from tests.helpers.truths import repeat_customers


@pytest.mark.parametrize("visits", [1, 10])
def test_the_design_effect_of_exact_repeats_is_their_number(visits):
    rng = np.random.default_rng(7)
    truth = draw_nested(numbered("item", 8), True, rng)
    few = code_design(truth.items, 2, "balanced", rng)
    many = replace(few, arms=numbered("arm", 99), offered=rng.random((99, 8)) < 0.6)
    for design, users in [(few, 3000), (many, 400)]:
        counts = repeat_customers(truth, design, rng, users, visits, loyalty=1)
        assert design_effect(counts) == pytest.approx(visits, rel=0.25)
