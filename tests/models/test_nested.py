"""The probabilities of nested logit, against the paper's formula and at extreme values."""

import numpy as np
import pytest

from choicekit.models.nested import from_paper_weights, nested_probabilities
from choicekit.names import numbered

LABELS = np.array([0, 0, 0, 1, 1, 2, 2, 2])
BOTH = pytest.mark.parametrize("outside", [True, False])


@BOTH
def test_share_form_is_the_papers_formula(outside):
    rng = np.random.default_rng(1)
    v, lambdas = rng.uniform(1, 10, 8), rng.uniform(0.1, 1, 3)
    model = from_paper_weights(numbered("item", 8), outside, v, LABELS, lambdas)
    for offered in rng.random((50, 8)) < 0.6:
        totals = [v[offered & (nest == LABELS)].sum() for nest in range(3)]
        whole = outside + sum(total**lam for total, lam in zip(totals, lambdas, strict=True))
        expected = [
            v[i] * totals[n] ** (lambdas[n] - 1) / whole if offered[i] else 0 for i, n in enumerate(LABELS)
        ]
        assert model.probabilities(offered[None])[0, :-1] == pytest.approx(expected)
    if outside:
        assert model.paper_weights() == pytest.approx(v)


@BOTH
def test_probabilities_sum_to_one_even_for_huge_weights_and_tiny_lambdas(outside):
    rng = np.random.default_rng(2)
    for _ in range(100):
        weights = 10.0 ** rng.uniform(-100, 300, 8) * (rng.random(8) < 0.9)
        offered = rng.random((20, 8)) < 0.4
        offered = offered[offered.any(axis=1)]
        shares = nested_probabilities(weights, LABELS, rng.choice([0, 1e-12, 0.5, 1], 3), outside, offered)
        assert shares.sum(axis=1) == pytest.approx(1)
        assert not shares[:, :-1][~offered].any()
        # Whatever lambda is, the items of a nest divide its share by their weights.
        on_offer, nest_share = weights[:3] * offered[:, :3], shares[:, :3].sum(axis=1, keepdims=True)
        live = on_offer.sum(axis=1) > 1e-200 * max(weights.max(), 1)
        within = on_offer[live] / on_offer[live].sum(axis=1, keepdims=True)
        assert shares[live, :3] == pytest.approx(within * nest_share[live])
