import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from choicekit.designs.code import code_design
from choicekit.errors import ChoicekitWarning, InputError
from choicekit.evaluation.metrics import rand_index
from choicekit.models.nested import from_paper_weights
from choicekit.names import numbered
from choicekit.nests.boost import boost_factors, z_statistic
from choicekit.nests.exact import exact_nests
from choicekit.nests.pair_tests import nests_by_tests, pair_evidence
from choicekit.simulation import simulate_counts
from tests.helpers.truths import counts_of, experiment, nests_of, run_experiment, sets

INTRO_EXAMPLE = {
    "day1": {"apple": 200, "orange": 100, "milk": 100, "boba": 100},
    "day2": {"apple": 240, "orange": 120},
    "day3": {"orange": 200, "milk": 120, "boba": 120},
}
# table:coloredExp as multiples of the outside option's boost.
COLORED = [
    dict.fromkeys(["milk", "apple", "boba", "coffee", "tea", "orange", "beer", "wine"], 1),
    {"tea": 1.3, "orange": 1.6, "beer": 1, "wine": 1},
    {"milk": 1, "apple": 1.3, "boba": 1.6, "coffee": 1.6},
    {"boba": 1.3, "coffee": 1.3, "beer": 1, "wine": 1},
    {"milk": 1, "apple": 1, "tea": 1.3, "orange": 1},
    {"apple": 1, "coffee": 1.3, "orange": 1, "wine": 1.6},
    {"milk": 1, "boba": 1.3, "tea": 1.3, "beer": 1.6},
]


def test_the_papers_colored_experiment():
    counts = counts_of(
        {f"arm{a}": {k: v * 1e5 for k, v in (row | {"(none)": 1}).items()} for a, row in enumerate(COLORED)}
    )
    assert nests_of(counts.items, exact_nests(counts).labels) == sets(
        "milk", "apple orange", "boba coffee tea", "beer wine"
    )


def test_the_papers_intro_example():
    counts = counts_of(
        {day: row | {"(none)": 1000 - sum(row.values())} for day, row in INTRO_EXAMPLE.items()}
    )
    boost = boost_factors(counts).boost
    assert boost[1, :2] == pytest.approx([1.2, 1.2])
    assert boost[2, 1:4] == pytest.approx([2, 1.2, 1.2])

    with pytest.warns(ChoicekitWarning, match="milk, boba are always offered together"):
        found = exact_nests(counts_of(INTRO_EXAMPLE))
    assert nests_of(counts.items, found.labels) == sets("apple orange", "milk", "boba")
    assert found.evidence[2, 3] == 0.5


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize("base", [2, 3, 4])
def test_exact_recovers_random_partitions(base, outside):
    for n in range(2, 101):
        rng = np.random.default_rng([n, base, outside])
        labels = np.unique(rng.integers(rng.integers(1, n + 1), size=n), return_inverse=True)[1]
        lambdas = rng.uniform(0, 0.95, labels.max() + 1)
        truth = from_paper_weights(numbered("i", n), outside, rng.uniform(1, 10, n), labels, lambdas)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = exact_nests(run_experiment(truth, rng, base=base)).labels
        wrong = (found[:, None] == found) != (labels[:, None] == labels)
        if not outside:  # thm:idenWithoutOutside lets singletons be joined
            single = np.bincount(labels)[labels] == 1
            wrong &= ~(single[:, None] & single)
        assert not wrong.any(), n


def test_exact_allows_for_counts_rounded_to_whole_numbers():
    for seed in range(20):
        truth, counts = experiment(seed, n_items=12)
        assert (
            rand_index(exact_nests(counts.with_chosen(np.rint(counts.chosen * 1e8))).labels, truth.labels)
            == 1
        )


def test_exact_warns_on_a_noisy_log():
    with pytest.warns(ChoicekitWarning, match="do not give exactly"):
        exact_nests(experiment(1, customers=5000)[1])


def test_z_is_the_root_of_pearsons_statistic_for_unequal_arms():
    z = z_statistic(*np.array([[30.0], [50], [900], [2500]]))
    assert z[0] == pytest.approx(np.sqrt(chi2_contingency([[30, 50], [900, 2500]], correction=False)[0]))


def test_boost_intervals_and_tests_hold_their_level_with_half_the_traffic_in_the_control():
    rng = np.random.default_rng(2)
    truth = from_paper_weights(numbered("i", 8), True, rng.uniform(1, 3, 8), np.arange(8), np.ones(8))
    design = replace(
        code_design(truth.items, 2, "balanced", rng), traffic=np.array([6, 1, 1, 1, 1, 1, 1]) / 12
    )
    shares = truth.probabilities(design.offered)
    true, shown = (shares / shares[0])[1:, :-1], design.offered[1:]
    runs = [boost_factors(simulate_counts(truth, design, 6000, rng)) for _ in range(400)]
    assert np.mean(
        [((b.low[1:, :-1] <= true) & (true <= b.high[1:, :-1]))[shown] for b in runs]
    ) == pytest.approx(0.95, abs=0.012)
    assert np.mean([b.p_value[1:, :-1][shown] <= 0.05 for b in runs]) == pytest.approx(0.05, abs=0.015)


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


@pytest.mark.parametrize("method", [exact_nests, nests_by_tests])
def test_the_papers_methods_need_a_control(method):
    with pytest.raises(InputError, match="needs a control"):
        method(counts_of({"one": {"a": 1, "b": 2}, "two": {"b": 3, "c": 4}}))
