"""Algorithms 3 and 4, against the paper's printed steps and on a large experiment."""

import numpy as np
import pytest

from choicekit.evaluation.metrics import rand_index
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.nests.pair_tests import nests_by_tests, pair_evidence
from tests.helpers.truths import experiment, run_experiment


def algorithm_3_or_4_as_printed(counts, alpha, beta):
    from scipy.stats import norm

    n, c = len(counts.items), counts.chosen

    def z(i, j, s):
        pooled = (c[s, i] + c[0, i]) / (c[s, i] + c[s, j] + c[0, i] + c[0, j])
        gap = c[s, i] / (c[s, i] + c[s, j]) - c[0, i] / (c[0, i] + c[0, j])
        return gap / np.sqrt(pooled * (1 - pooled) * (1 / (c[s, i] + c[s, j]) + 1 / (c[0, i] + c[0, j])))

    e = np.full((n, n), 2.0)
    for s in range(1, len(c)):
        shown = np.flatnonzero(counts.offered[s])
        unboosted = {i: norm.sf(z(i, n, s)) if counts.outside else 0.5 for i in shown}
        for i in shown:
            for j in shown:
                p = 2 * norm.sf(abs(z(i, j, s)))
                e[i, j] = (
                    0 if p <= alpha else min(1 if max(unboosted[i], unboosted[j]) <= alpha else p, e[i, j])
                )
            for k in np.flatnonzero(~counts.offered[s]) if unboosted[i] > beta else []:
                e[i, k] = e[k, i] = min(1 - unboosted[i], e[i, k])
    hops = [(i, j) for i in range(n) for j in range(n) if e[i, j] and ((e[i] == 1) & (e[j] == 1)).any()]
    for i, j in hops if counts.outside else []:
        e[i, j] = 1
    return np.where(e == 2, 0, e)


@pytest.mark.parametrize("outside", [True, False])
def test_the_evidence_is_that_of_the_printed_algorithms(outside):
    for seed in range(4):
        _, counts = experiment(seed, customers=40_000, outside=outside)
        evidence = pair_evidence(counts, 0.05, 0.8)
        assert evidence == pytest.approx(algorithm_3_or_4_as_printed(counts, 0.05, 0.8))
        assert (evidence == evidence.T).all()


@pytest.mark.parametrize("outside", [True, False])
def test_tests_find_equal_nests_in_a_large_experiment(outside):
    rng, labels = np.random.default_rng(3), np.arange(16) % 4
    truth = from_paper_weights(numbered("i", 16), outside, rng.uniform(1, 10, 16), labels, np.full(4, 0.4))
    runs = [nests_by_tests(run_experiment(truth, rng, 10**9), alpha=1e-4) for _ in range(10)]
    assert np.mean([rand_index(run.labels, labels) for run in runs]) > 0.9
