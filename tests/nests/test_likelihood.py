"""The likelihood search: its nests, its evidence and its confidence."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from choicekit.designs.baselines import random_design
from choicekit.errors import ChoicekitWarning
from choicekit.evaluation.metrics import knowable_partition, rand_index
from choicekit.models.markov import draw_markov
from choicekit.models.nested import draw_logit, from_paper_weights
from choicekit.models.nested_likelihood import NestedLikelihood
from choicekit.models.newton import maximise
from choicekit.names import numbered
from choicekit.nests.diagnosis import unsettled_groups
from choicekit.nests.likelihood import partition_score, search_nests
from choicekit.nests.search import problem as problems
from choicekit.simulation.experiments import simulate_counts
from tests.helpers.truths import (
    DEGENERATE_LOGS,
    clear_truth,
    counts_of,
    experiment,
    largest_share_error,
    nests_of,
    run_experiment,
    sets,
)

BOTH = pytest.mark.parametrize("outside", [True, False])


def test_nests_are_never_given_while_no_nests_is_likelier():
    found = [search_nests(experiment(seed, 4, 10**6, draw=draw_markov)[1], effort=0.2) for seed in range(12)]
    found += [search_nests(experiment(seed, 6, 2_000, draw=draw_logit)[1], effort=0.2) for seed in range(8)]
    likelier = [one for one in found if one.no_nests >= 0.5]
    assert any(one.misfit for one in likelier)
    assert all(one.labels.max() == len(one.labels) - 1 for one in likelier)


def partitions(n):
    if n == 1:
        return [[0]]
    return [[*labels, last] for labels in partitions(n - 1) for last in range(max(labels) + 2)]


def log_posterior(counts, labels):
    """From the definition: weights maximised, and each lambda integrated by quadrature under Beta(2, 2)."""
    n, sizes = len(labels), np.bincount(labels)
    nests = len(sizes)
    chance = (0.9 / n + 0.1 * (nests == n)) / math.comb(n - 1, nests - 1)
    prior = chance * math.factorial(nests) * math.prod(map(math.factorial, sizes)) / math.factorial(n)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    grid = [((x + 1) / 2, w / 2 * 6 * (x + 1) / 2 * (1 - x) / 2) for x, w in zip(nodes, weights, strict=True)]
    likelihood = NestedLikelihood(labels, counts.outside, counts.offered, counts.chosen, slice(None))
    terms, log_weights = [], np.zeros(n)
    for point in itertools.product(*(grid if size > 1 else [(1.0, 1.0)] for size in sizes)):
        lambdas, masses = np.array(point).T
        start, low, high = (np.r_[x, lambdas] for x in (log_weights, np.full(n, -20), np.full(n, 20)))
        top = maximise(likelihood.value, likelihood.derivatives, start, low, high)
        log_weights = top.point[:n]
        terms.append(top.value + np.log(masses).sum())
    return logsumexp(terms) + math.log(prior)


@BOTH
def test_the_evidence_is_the_posterior_over_all_partitions(outside):
    counts = run_experiment(clear_truth([0, 0, 1, 1, 1], outside), np.random.default_rng(1), 500)
    every = np.array(partitions(5))
    scores = np.array([log_posterior(counts, labels) for labels in every])
    posterior = np.exp(scores - logsumexp(scores))
    exact = np.einsum("p,pij->ij", posterior, every[:, :, None] == every[:, None, :])
    assert ((exact > 0.2) & (exact < 0.8)).sum() >= 4  # a case with real doubt
    assert search_nests(counts, effort=4).evidence == pytest.approx(exact, abs=0.07)


@BOTH
def test_plenty_of_data_gives_the_true_nests_with_confidence(outside):
    for seed in range(8):
        truth, counts = experiment(seed, 12, 2_000_000, outside)
        found = search_nests(counts, effort=0.3)
        assert rand_index(found.labels, knowable_partition(truth.labels, outside)) == 1
        assert found.confidence.min() > 0.9 or truth.labels.max() == 0


def test_the_partition_found_scores_as_well_as_the_true_one():
    for seed in range(6):
        truth, counts = experiment(seed, 16, 30_000)
        found = search_nests(counts, effort=0.5)
        true_score = partition_score(counts, truth.labels)
        assert partition_score(counts, found.labels) >= true_score - 0.01
        assert true_score > partition_score(counts, np.arange(16))


@BOTH
def test_logit_and_tiny_logs_get_no_sure_nests(outside):
    runs = [experiment(seed, 10, 20_000, outside, draw=draw_logit)[1] for seed in range(5)]
    runs += [experiment(seed, 10, 60, outside)[1] for seed in range(5)]
    found = [search_nests(counts, effort=0.3) for counts in runs]
    assert all(np.triu(one.evidence, 1).max() < 0.9 for one in found)
    assert sum(one.labels.max() == 9 for one in found) >= 8


@BOTH
def test_one_assortment_a_customer_and_no_control(outside):
    truth, rng = clear_truth([0, 0, 0, 1, 1, 1, 2, 2, 2, 2], outside), np.random.default_rng(3)
    counts = simulate_counts(truth, random_design(truth.items, 12_000, (2, 6), rng), 12_000, rng)
    assert rand_index(search_nests(counts, effort=0.2).labels, truth.labels) == 1


def test_too_many_assortments_are_sampled_and_the_user_told(monkeypatch):
    monkeypatch.setattr(problems, "_MOST_CELLS", 1)
    truth, rng = clear_truth([0] * 5 + [1] * 5 + [2] * 2), np.random.default_rng(3)
    counts = simulate_counts(truth, random_design(truth.items, 900, (3, 8), rng), 90_000, rng)
    with pytest.warns(ChoicekitWarning, match="used 500 of the"):
        assert rand_index(search_nests(counts, effort=0.1).labels, truth.labels) == 1


def test_names_order_and_threads_change_nothing():
    _, counts = experiment(4, 10, 1500)
    rng = np.random.default_rng(0)
    items, arms = rng.permutation(10), rng.permutation(len(counts.arms))
    shuffled = replace(
        counts, offered=counts.offered[arms][:, items], chosen=counts.chosen[arms][:, [*items, -1]]
    )
    first, second = search_nests(counts, threads=1, effort=0.3), search_nests(shuffled, threads=3, effort=0.3)
    assert np.array_equal(first.evidence[np.ix_(items, items)], second.evidence)
    assert rand_index(first.labels[items], second.labels) == 1
    assert ((first.evidence > 0.1) & (first.evidence < 0.9)).sum() > 20  # so that chance had a say


def test_together_and_apart_overrule_the_data():
    counts = run_experiment(clear_truth([0, 0, 0, 1, 1, 1, 2, 2]), np.random.default_rng(5), 100_000)
    found = search_nests(
        counts, together=[["i1", "i7"], ["i7", "i8"]], apart=[["i4", "i5", "i6"]], effort=0.3
    )
    assert len(set(found.labels[[0, 6, 7]])) == 1
    assert len(set(found.labels[[3, 4, 5]])) == 3
    assert found.labels[1] == found.labels[2]  # the data still decide the rest
    assert (found.evidence[0, 7], found.evidence[3, 5]) == (1, 0)


def test_constraints_reach_through_an_unsold_item():
    counts = run_experiment(clear_truth([0, 0, 0, 1, 1, 1]), np.random.default_rng(5), 100_000)
    counts.chosen[:, 5] = 0
    found = search_nests(counts, together=[["i6", "i1"]], apart=[["i6", "i2"]], effort=0.3)
    assert found.labels[5] == found.labels[0] != found.labels[1]


def test_a_time_limit_returns_the_best_so_far_and_says_so():
    truth, counts = experiment(1, 40, 100_000)
    with pytest.warns(ChoicekitWarning, match="time limit"):
        found = search_nests(counts, time_limit=1e-6)
    assert found.timed_out
    assert len(found.labels) == 40
    assert rand_index(found.labels, truth.labels) > rand_index(np.arange(40), truth.labels)


def test_two_like_nests_without_an_outside_option_do_not_trap_the_search():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        labels = rng.permutation(8) % 2
        truth = from_paper_weights(
            numbered("i", 8), False, rng.uniform(1, 10, 8), labels, np.array([0.55, 0.54])
        )
        counts = run_experiment(truth, rng, 1_000_000)
        assert (
            partition_score(counts, search_nests(counts, effort=0.5).labels)
            > partition_score(counts, labels) - 1
        )


def test_items_always_offered_together_are_not_guessed_at():
    days = {"1": {"apple": 200, "orange": 100, "milk": 100, "boba": 100}, "2": {"apple": 240, "orange": 120}}
    days["3"] = {"orange": 200, "milk": 120, "boba": 120}
    counts = counts_of({day: {item: 100 * count for item, count in row.items()} for day, row in days.items()})
    found = search_nests(counts)
    assert nests_of(counts.items, found.labels) == sets("apple orange", "milk", "boba")
    assert 0.1 < found.evidence[2, 3] < 0.9
    assert [group.tolist() for group in unsettled_groups(counts, found.labels)] == [[2, 3]]


def test_more_data_from_another_model_does_not_make_the_nests_surer():
    _, counts = experiment(2, 10, 10**10, draw=draw_markov)
    assert np.median(search_nests(counts, effort=0.5).confidence) < 0.99


def test_repeat_customers_lower_the_confidence():
    counts = run_experiment(clear_truth([0, 0, 0, 1, 1, 1, 2, 2]), np.random.default_rng(9), 400)
    repeated = counts.with_chosen(counts.chosen * 20)
    allowed = search_nests(replace(repeated, design_effect=20.0))
    assert allowed.evidence == pytest.approx(search_nests(counts).evidence, abs=0.1)


@pytest.mark.parametrize(
    "rows",
    [
        *DEGENERATE_LOGS,
        {"all": {"a": 5, "b": 3}},
        {"all": {"a": 9, "b": 0, "c": 0}, "two": {"b": 9, "c": 0}, "one": {"c": 9}},
    ],
)
def test_degenerate_logs_are_fitted(rows):
    counts = counts_of(rows)
    found = search_nests(counts, effort=0.2)
    assert ((found.evidence >= 0) & (found.evidence <= 1)).all()
    assert ((found.confidence >= 0) & (found.confidence <= 1)).all()
    assert found.model.probabilities(counts.offered).sum(axis=1) == pytest.approx(1)
    assert largest_share_error(found.model, counts) < 1e-6
