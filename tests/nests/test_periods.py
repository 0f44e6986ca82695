"""The search over many periods: its chain against enumeration, its score against integration, and the pooled path."""

import math
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from choicekit.arrays import relabel
from choicekit.counts import Counts
from choicekit.errors import ChoicekitWarning
from choicekit.models.nested import NestedLogit, nest_names
from choicekit.models.within.estimate import estimate
from choicekit.models.within.panel import Panel
from choicekit.names import numbered
from choicekit.nests import likelihood
from choicekit.nests.constraints import Constraints
from choicekit.nests.prior import log_prior
from choicekit.nests.search import gibbs
from choicekit.nests.search.period_score import nest_score, period_problem
from choicekit.nests.search.problem import build_problem
from choicekit.periods import Factor


def log_of(labels, offered, customers, outside=True, lam=0.4):
    rng, labels = np.random.default_rng(1), np.array(labels)
    items, weights = numbered("item", len(labels)), rng.uniform(1, 3, len(labels))
    truth = NestedLogit(
        items=items,
        outside=outside,
        weights=weights / weights.sum(),
        labels=labels,
        nest_names=nest_names(labels),
        lambdas=np.where(np.bincount(labels) > 1, lam, 1.0),
    )
    chosen = rng.multinomial(customers, truth.probabilities(offered)).astype(float)
    return Counts(items, numbered("arm", len(offered)), offered, chosen)


def random_arms(n_arms, n_items, shown):
    return np.unique(np.random.default_rng(2).random((n_arms, n_items)).argsort(axis=1) < shown, axis=0)


@pytest.mark.parametrize(("constrained", "partners"), [(False, None), (True, None), (False, 2), (True, 2)])
def test_the_chain_samples_the_posterior(monkeypatch, constrained, partners):
    if partners:
        monkeypatch.setattr(gibbs, "_FEW_UNITS", 0)
        monkeypatch.setattr(gibbs, "_PARTNERS", partners)
    n, rng = 5 + constrained, np.random.default_rng(0)
    counts = log_of(range(n), np.ones((1, n), dtype=bool), 1000)
    together, apart = ([counts.items[:2]], [counts.items[1:3]]) if constrained else ((), ())
    problem, items = build_problem(counts, Constraints.from_names(counts.items, together, apart), 1.0)
    by_subset = rng.normal(0, 1, 2**n)

    def score(members):
        return by_subset[(2**members).sum()] if len(members) > 1 else 0.0

    exact = {}
    for labels in {tuple(relabel(np.array(own))) for own in product(*map(range, range(1, n + 1)))}:
        own = np.array(labels)
        if not constrained or own[0] == own[1] != own[2]:
            scores = sum(score(np.flatnonzero(own == nest)) for nest in set(labels))
            exact[labels] = math.exp(scores + log_prior(own[int(constrained) :]))

    chain = gibbs.Gibbs(problem, lambda places: score(items[places]), rng.random((n, n)), problem.unit, rng)
    seen, sweeps = Counter(), 5000
    for _ in range(sweeps):
        chain.sweep()
        seen[tuple(relabel(chain.heads[np.argsort(items)]))] += 1
    assert set(seen) <= set(exact)
    assert sum(abs(seen[key] / sweeps - exact[key] / sum(exact.values())) for key in exact) / 2 < 0.05


@pytest.mark.parametrize(("shown", "outside", "lam"), [(6, True, 0.4), (6, True, 1.0), (3, False, 0.5)])
def test_a_nests_score_is_the_integral_of_its_profile_likelihood(shown, outside, lam):
    counts = log_of([0, 0, 0, 1, 2, 3, 4, 5, 6], random_arms(200, 9, shown), 150, outside, lam)
    store = np.arange(len(counts.arms)) % 2
    panel = Panel.pooled(counts.items, counts.offered, counts.chosen)
    logit = estimate(
        replace(panel, within={"store": Factor(("a", "b"), store)}), np.arange(9), tolerance=1e-7
    )
    there, weights, others = counts.offered[:, :3], logit.weights[:, :3], logit.expected[:, 3:].sum(axis=1)
    fraction = np.where(there.any(axis=1), (weights * there).sum(axis=1) / weights.sum(axis=1), 1)

    def profile(lam):
        def loss(tilts):
            rates = (
                logit.unboosted[:, :3] * np.exp(tilts.reshape(2, 3))[store] * fraction[:, None] ** (lam - 1)
            )
            totals = others + (rates * there).sum(axis=1)
            return counts.customers @ np.log(totals) - (counts.chosen[:, :3] * np.log(rates)).sum()

        return -minimize(loss, np.zeros(6)).fun

    knots, grid = np.linspace(0, 1, 6), (np.arange(200) + 0.5) / 200
    curve = CubicSpline(knots, [profile(lam) for lam in knots])
    ratios = np.exp(curve(grid) - curve(1))
    exact = math.log((6 * grid * (1 - grid) * ratios).mean())
    assert nest_score(period_problem(logit), np.arange(3), 1.0) == pytest.approx(exact, abs=0.4)


@pytest.fixture
def by_period(monkeypatch):
    monkeypatch.setattr(likelihood, "_MUCH_WORK", 0)
    monkeypatch.delattr(likelihood, "run_chains")


@pytest.mark.usefixtures("by_period")
@pytest.mark.parametrize(
    ("sizes", "shown", "outside"), [([4, 3, 2, 1, 2], 8, True), ([10, 2], 6, True), ([7, 6, 4, 3], 3, False)]
)
def test_a_pooled_log_of_many_assortments_shows_its_nests(sizes, shown, outside):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    found = likelihood.search_nests(
        log_of(labels, random_arms(400, len(labels), shown), 2000, outside), effort=0.1
    )
    assert found.labels.tolist() == labels.tolist()
    assert not found.approximate


@pytest.mark.usefixtures("by_period")
def test_it_keeps_to_the_constraints_and_the_time_limit():
    counts = log_of(np.arange(12) // 3, random_arms(400, 12, 8), 2000)
    together, apart = [["item01", "item04"]], [["item07", "item08"]]
    found = likelihood.search_nests(counts, together=together, apart=apart, effort=0.1)
    assert (found.samples[:, 0] == found.samples[:, 3]).all()
    assert (found.samples[:, 6] != found.samples[:, 7]).all()
    assert found.evidence[9, 10] > 0.9
    with pytest.warns(ChoicekitWarning, match="time limit"):
        assert likelihood.search_nests(counts, time_limit=1e-9).timed_out
