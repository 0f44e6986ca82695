"""Every family against a simulation of its definition, its own truth, and awkward logs."""

import json

import numpy as np
import pytest

from choicekit.counts import with_outside
from choicekit.designs.baselines import random_design
from choicekit.estimation.from_counts import FITTERS, Training
from choicekit.evaluation.metrics import soft_rmse
from choicekit.models import exponomial, latent_class, markov
from choicekit.models.base import log_likelihood_of
from choicekit.models.document import from_document, to_document
from choicekit.models.families import FAMILIES
from choicekit.models.tree import Tree
from choicekit.models.tree_fit import TreeLikelihood
from choicekit.names import numbered
from choicekit.simulation.experiments import simulate_counts
from tests.helpers.truths import counts_of, experiment

ITEMS = numbered("item", 6)
OFFERED = np.array([True, False, True, False, False, True])
CUSTOMERS = 100_000
FITTED = ["markov", "exponomial", "latent-class", "empirical"]
with_and_without_outside = pytest.mark.parametrize("outside", [True, False])


def pick(rows, rng):
    """One column of each row, in proportion to its values."""
    totals = rows.cumsum(axis=1)
    return (rng.random((len(rows), 1)) * totals[:, -1:] > totals).sum(axis=1)


def walk_chain(model, options, rng):
    at = rng.choice(len(options), CUSTOMERS, p=model.arrivals)
    while (moving := ~options[at]).any():
        at[moving] = pick(model.transitions[at[moving]], rng)
    return at


def subtract_exponentials(model, options, rng):
    values = np.append(model.utilities, 0) - rng.exponential(size=(CUSTOMERS, len(options)))
    return np.where(options, values, -np.inf).argmax(axis=1)


def add_gumbels_by_class(model, options, rng):
    classes = rng.choice(len(model.shares), CUSTOMERS, p=model.shares)
    values = np.pad(np.log(model.weights), [(0, 0), (0, 1)])[classes] + rng.gumbel(
        size=(CUSTOMERS, len(options))
    )
    return np.where(options, values, -np.inf).argmax(axis=1)


def read_lists(model, options, rng):
    firsts = np.array([next(option for option in order if options[option]) for order in model.orders])
    return rng.choice(firsts, CUSTOMERS, p=model.weights)


@with_and_without_outside
@pytest.mark.parametrize(
    ("kind", "definition"),
    [
        ("markov", walk_chain),
        ("exponomial", subtract_exponentials),
        ("latent-class", add_gumbels_by_class),
        ("ranked-list", read_lists),
    ],
)
def test_probabilities_agree_with_a_simulation_of_the_definition(kind, definition, outside):
    rng = np.random.default_rng(1)
    model = FAMILIES[kind].draw(ITEMS, outside, rng)
    shares = np.bincount(definition(model, np.append(OFFERED, outside), rng), minlength=7) / CUSTOMERS
    assert model.probabilities(OFFERED[None])[0] == pytest.approx(shares, abs=0.006)


@with_and_without_outside
@pytest.mark.parametrize("kind", ["markov", "exponomial", "latent-class"])
def test_a_fit_recovers_its_own_truth(kind, outside):
    rng = np.random.default_rng(2)
    truth = FAMILIES[kind].draw(ITEMS, outside, rng)
    counts = simulate_counts(truth, random_design(ITEMS, 200, (1, 6), rng), 10**8, rng)
    model = FITTERS[kind].fit(Training(counts))
    assert model.fit.converged
    assert model.fit.log_likelihood == pytest.approx(log_likelihood_of(model, counts), abs=1e-3)
    assert model.fit.log_likelihood >= log_likelihood_of(truth, counts)
    assert soft_rmse(model, truth).value < 5e-4
    if kind == "latent-class":
        assert model.shares == pytest.approx(np.sort(truth.shares)[::-1], abs=0.02)
    if kind == "markov":
        assert model.transitions == pytest.approx(truth.transitions, abs=0.01)


@with_and_without_outside
@pytest.mark.parametrize("kind", ["markov", "exponomial", "latent-class", "nested-tree"])
def test_gradients_agree_with_finite_differences(kind, outside):
    _, counts = experiment(4, 6, 500, outside)
    rng, options = np.random.default_rng(4), counts.options()
    allowed = markov._allowed(6, outside)
    batches = [(hidden, counts.chosen[rows]) for rows, hidden in markov._batches(counts.offered)]
    members = list(
        Tree.from_nests(6, map(frozenset, [{0, 1}, {0, 1, 2}, {0, 1, 2, 3}, {4, 5}])).members.values()
    )
    tree = TreeLikelihood(members, outside, counts.offered, counts.chosen)
    objective, mask = {
        "markov": (lambda x: markov.objective(batches, allowed, x), allowed),
        "exponomial": (lambda x: exponomial.objective(options, counts.chosen, x), np.ones(7)),
        "latent-class": (lambda x: latent_class.objective(options * 1.0, counts.chosen, x), np.ones((3, 8))),
        "nested-tree": (lambda x: (tree.value(x), tree.derivatives(x).gradient), np.ones(10)),
    }[kind]
    point = rng.uniform(0.2, 0.9, mask.shape) * mask
    for _ in range(5):
        step = rng.normal(size=mask.shape) * mask * 1e-6
        difference = (objective(point + step)[0] - objective(point - step)[0]) / 2
        assert np.vdot(objective(point)[1], step) == pytest.approx(difference, rel=1e-5)


@with_and_without_outside
@pytest.mark.parametrize("kind", FITTED)
def test_awkward_logs_give_models_that_survive_their_file(kind, outside):
    rows = {
        "all": {"a": 9, "b": 4, "never": 0, "c": 1, "(none)": 3 * outside},
        "one": {"a": 5},
        "same": {"a": 2},
        "nobody": {"b": 0, "unseen": 0},
    }
    model = FITTERS[kind].fit(Training(counts_of(rows)))
    again = from_document(json.loads(json.dumps(to_document(model), allow_nan=False)))
    subsets = np.arange(1, 32)[:, None] >> np.arange(5) & 1 == 1
    shares = again.probabilities(subsets)
    assert model.fit.converged
    assert shares == pytest.approx(model.probabilities(subsets))
    assert shares.sum(axis=1) == pytest.approx(1)
    assert not shares[~with_outside(subsets, outside)].any()
    a, b, never, c = again.probabilities(counts_of(rows).offered[:1])[0, :4]
    assert a > b > c > 0.01 > never
    if kind != "empirical":
        assert [name for name in model.fit.at_bound if name.endswith(":never")]
        assert [name for name in model.fit.undetermined if name.endswith(":unseen")]


@pytest.mark.parametrize("kind", FITTED)
def test_a_log_of_one_item(kind):
    for outside, expected in (1, [0.75, 0.25]), (0, [1, 0]):
        model = FITTERS[kind].fit(Training(counts_of({"arm": {"a": 3, "(none)": outside}})))
        assert model.probabilities(np.array([[True]]))[0] == pytest.approx(expected, abs=1e-3)
