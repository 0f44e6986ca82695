"""The second-choice model against its definition, its gradient against differences, its sampler against brute force."""

import numpy as np
import pytest

from choicekit.models import hamiltonian
from choicekit.models.second_choice import prior as priors
from choicekit.models.second_choice.model import each_draw
from choicekit.models.second_choice.posterior import prior_draws
from choicekit.models.second_choice.prior import Prior
from choicekit.models.second_choice.walk import Walk
from choicekit.models.share_likelihood import ShareLikelihood

ITEMS = tuple("abcdef")
GROUPINGS = [np.array([0, 0, 1, 1, 1, 2]), np.array([0, 1, 0, 1, 0, 1])]
OFFERED = np.array(
    [[1, 0, 0, 1, 0, 0], [0, 1, 1, 1, 1, 0], [0, 0, 0, 0, 0, 1], [1, 1, 1, 1, 1, 1]], dtype=bool
)


@pytest.fixture(params=["full", "low rank"], autouse=True)
def affinity(request, monkeypatch):
    monkeypatch.setattr(priors, "MOST_ITEMS_IN_FULL", 100 * (request.param == "full"))


@pytest.fixture(params=[True, False], ids=["outside", "no outside"])
def shares(request):
    shares = np.array([5, 1, 2, 3, 1, 2, 3 * request.param])
    return shares / shares.sum()


def simulated_shares(tastes, offered, customers, rng):
    """Customer by customer, as the model is described."""
    n_items = len(offered)
    moves = tastes.affinity.onward(np.eye(n_items)[None])[0] * tastes.pull[0]
    moves = np.cumsum(np.maximum(moves, 0) / moves.sum(axis=1, keepdims=True), axis=1)
    ends, first = np.append(offered, True), tastes.first[0, 0]
    wanted = rng.choice(n_items + 1, customers, p=first / first.sum())
    guide, giving_up = wanted.copy(), tastes.loyalty[0, 0]
    for attempt in range(10_000):
        if not len(missed := np.flatnonzero(~ends[wanted])):
            break
        if attempt == 1:
            guide, giving_up = wanted.copy(), tastes.quitting[0, 0]
        drawn = (rng.random((len(missed), 1)) > moves[guide[missed], :-1]).sum(axis=1)
        wanted[missed] = np.where(rng.random(len(missed)) < giving_up[guide[missed]], n_items, drawn)
    return np.bincount(wanted, minlength=n_items + 1) / customers


def test_probabilities_are_those_of_simulated_customers(shares):
    rng = np.random.default_rng(0)
    (model,) = prior_draws(ITEMS, shares, 1, rng, GROUPINGS)
    simulated = [simulated_shares(model.tastes, offered, 100_000, rng) for offered in OFFERED]
    assert model.probabilities(OFFERED) == pytest.approx(np.array(simulated), abs=0.006)
    assert model.probabilities(OFFERED)[-1] == pytest.approx(shares, abs=1e-6)


def test_the_gradient_matches_differences(shares):
    rng, prior = np.random.default_rng(1), Prior(shares, shares[-1] > 0, GROUPINGS)
    points, worth = rng.normal(size=(2, prior.size)), rng.normal(size=(2, len(OFFERED), 7))

    def value(points):
        return (Walk(prior.tastes(points)[0], OFFERED * 1.0).probabilities() * worth).sum(axis=(1, 2))

    tastes, pullback = prior.tastes(points)
    differences = [(value(points + step) - value(points - step)) / 2e-6 for step in 1e-6 * np.eye(prior.size)]
    assert pullback(Walk(tastes, OFFERED * 1.0).gradient(worth)) == pytest.approx(
        np.transpose(differences), abs=1e-6
    )


def test_draws_go_back_to_the_logs_order(shares):
    order, prior = np.array([3, 0, 5, 1, 4, 2]), Prior(shares, shares[-1] > 0, GROUPINGS)
    tastes = prior.tastes(np.random.default_rng(2).normal(size=(1, prior.size)))[0]
    (as_sampled,), (restored,) = (each_draw(ITEMS, prior.outside, tastes, own) for own in (None, order))
    expected = as_sampled.probabilities(OFFERED[:, order])
    assert restored.probabilities(OFFERED)[:, [*order, -1]] == pytest.approx(expected)


def test_the_sampler_agrees_with_weighted_draws_of_the_prior():
    rng, prior = np.random.default_rng(3), Prior(np.array([0.4, 0.2, 0.2, 0.2]), True)
    offered = np.array([[1, 1, 1], [0, 1, 1]], dtype=bool)
    likelihood = ShareLikelihood(prior.shares, offered, np.array([[20.0, 6, 8, 6], [0, 25, 8, 7]]))

    def answer(points):
        return Walk(prior.tastes(points)[0], np.float32([[1, 0, 1]])).probabilities()[:, 0]

    points = rng.standard_normal((40_000, prior.size), dtype=np.float32)
    weights = np.exp(likelihood.value_and_gradient(points)[0].astype(float))
    mean = np.average(answer(points), axis=0, weights=weights)
    spread = np.sqrt(np.average((answer(points) - mean) ** 2, axis=0, weights=weights))
    drawn = answer(
        np.concatenate(list(hamiltonian.sample(likelihood, points[:100], 0.1, 60, 32, 10, rng, lambda: None)))
    )
    assert np.abs(answer(points).mean(axis=0) - mean).max() > 0.04  # the data matter
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=0.012)
    assert drawn.std(axis=0) == pytest.approx(spread, rel=0.15)
