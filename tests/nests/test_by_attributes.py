"""Nests from changes of price."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from choicekit.arrays import groups, relabel
from choicekit.errors import ChoicekitWarning
from choicekit.estimation.from_cases import CaseTraining
from choicekit.models.attributes.specify import Specification
from choicekit.nests.by_attributes.chain import Chain
from choicekit.nests.constraints import Constraints
from choicekit.nests.prior import log_prior
from tests.helpers.priced import Truth, as_cases, choose, priced_experiment, promoted_experiment


def search(cases, **settings):
    return CaseTraining(cases, Specification(["price"]), threads=1, **settings).search()


@pytest.mark.parametrize("all_anchors", [20, 0])
def test_the_chain_samples_the_posterior(all_anchors, monkeypatch):
    monkeypatch.setattr("choicekit.nests.by_attributes.chain._ALL_ANCHORS", all_anchors)
    monkeypatch.setattr("choicekit.nests.by_attributes.chain._ANCHORS", 2)

    def score(members):
        return np.random.default_rng(sorted(members.tolist())).normal(size=3) + 0.3 * len(members)

    exact = {}
    for labels in {tuple(relabel(np.array(own))) for own in itertools.product(range(4), repeat=4)}:
        if labels[0] != labels[3]:
            nests = groups(np.array(labels))
            exact[labels] = np.exp(sum(map(score, nests)) + log_prior(np.array(labels))).sum()
    chain = Chain(score, Constraints.from_names("abcd", [], [["a", "d"]]), np.random.default_rng(0))
    seen = Counter(chain.sweep() or tuple(chain.labels) for _ in range(2500))
    assert seen.keys() <= exact.keys()
    assert {own: seen[own] / 2500 for own in exact} == pytest.approx(
        {own: p / sum(exact.values()) for own, p in exact.items()}, abs=0.03
    )


def test_the_chain_passes_between_no_nests_and_one_of_everything():
    """Where those two are as likely as each other, and all that lies between them is not."""
    evens = log_prior(np.arange(12)) - log_prior(np.zeros(12, dtype=int))
    chain = Chain(
        lambda members: np.array([{1: 0, 12: evens}.get(len(members), -50.0)]),
        Constraints.from_names("abcdefghijkl", [], []),
        np.random.default_rng(0),
    )
    assert np.mean([chain.sweep() or chain.labels.any() for _ in range(40)]) == pytest.approx(0.5, abs=0.2)


def test_weak_evidence_among_many_items_still_leaves_no_nests_behind():
    cases, truth = priced_experiment(np.random.default_rng(5), 3000, n_items=26)
    truth.slopes *= 2
    shocks = np.log(cases.values.reshape(3000, 27)[:, :-1] / truth.prices)
    found = search(
        as_cases({"price": np.exp(shocks)}, choose(truth.shares(shocks), np.random.default_rng(5)))
    )
    same = np.triu(truth.labels[:, None] == truth.labels, 1)
    assert found.no_nests < 0.01
    assert found.evidence[same].mean() > 2 * found.evidence[truth.labels[:, None] != truth.labels].mean()


@pytest.mark.parametrize("outside", [True, False])
def test_prices_alone_show_the_nests(outside):
    rng = np.random.default_rng(0)
    truth = Truth(
        np.array([0, 1, 0, 2, 1, 0]),
        np.array([0.4, 0.5, 1]),
        np.zeros(6),
        np.full(6, -1.2),
        np.ones(6),
        outside,
    )
    shocks = rng.normal(0, 0.3, (8000, 6))
    found = search(as_cases({"price": np.exp(shocks)}, choose(truth.shares(shocks), rng), outside=outside))
    assert found.labels.tolist() == truth.labels.tolist()
    assert found.confidence.min() > 0.8


@pytest.mark.parametrize("slopes", [0, 0.5])
def test_logit_shows_no_nest_even_if_items_differ_in_sensitivity(slopes):
    found = search(
        priced_experiment(np.random.default_rng(1), 8000, n_items=6, nested=False, slopes=slopes)[0]
    )
    assert found.labels.tolist() == list(range(6))
    assert np.triu(found.evidence, 1).max() < 0.5


@pytest.mark.parametrize("nested", [False, True])
def test_a_promotion_in_one_arm_is_no_nest(nested):
    cases, truth = promoted_experiment(np.random.default_rng(2), 200_000, n_items=8, nested=nested)
    assert search(cases).labels.tolist() == relabel(truth.labels).tolist()


def test_repeating_each_customer_adds_no_confidence():
    cases, _ = priced_experiment(np.random.default_rng(3), 1000, n_items=6, nested=False)
    repeated = replace(cases, chosen=cases.chosen * 50, user=np.arange(1000), cluster=np.arange(1000))
    assert np.triu(search(repeated).evidence, 1).max() < 0.7


def test_what_the_user_knows_is_kept_and_a_time_limit_is_told():
    cases, _ = priced_experiment(np.random.default_rng(4), 1000, n_items=6)
    found = search(cases, together=[["item1", "item2"]], apart=[["item2", "item3"]])
    assert (found.evidence[0, 1], found.evidence[0, 2], found.labels[0] == found.labels[1]) == (1, 0, True)
    with pytest.warns(ChoicekitWarning, match="time limit"):
        search(cases, time_limit=1e-9)
