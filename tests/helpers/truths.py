"""Small experiments with a known answer, for any test."""

from dataclasses import replace

import numpy as np
import polars as pl

from choicekit.counts import Breakdown, Counts, full_assortment
from choicekit.designs.code import code_design
from choicekit.models.nested import draw_nested, from_paper_weights
from choicekit.models.ranked import RankedLists
from choicekit.models.tree import NestedTree, Tree
from choicekit.names import numbered
from choicekit.simulation.experiments import simulate_counts
from choicekit.tables.inputs import read_rankings
from choicekit.tables.table import Table

THREE_NESTS = from_paper_weights(
    tuple("abcdefghi"), True, np.arange(2.0, 11), np.arange(9) // 3, np.full(3, 0.35)
)

# Tiny, disconnected, extreme or perfectly ordered, in the form that `counts_of` takes.
DEGENERATE_LOGS = [
    {"all": {"a": 5}},
    {"all": {"a": 5, "(none)": 2}},
    {"all": {"a": 5, "b": 0}, "one": {"b": 0, "(none)": 4}},
    {"one": {"a": 5, "b": 1}, "two": {"c": 2, "d": 7}},
    {
        "all": {"a": 1e15, "b": 1, "c": 1e-9, "(none)": 3},
        "two": {"b": 5, "c": 1e12, "(none)": 1},
        "no": {"a": 0},
    },
]


def experiment(seed, n_items=8, customers=None, outside=True, base=2, draw=draw_nested):
    """A truth and its counts under the code design: exact probabilities if there are no customers."""
    rng = np.random.default_rng(seed)
    truth = draw(numbered("item", n_items), outside, rng)
    return truth, run_experiment(truth, rng, customers, base)


def loyal_rankings(model, loyalty, customers, rng, longest=40):
    """Each customer's list: a nested logit's, but cut after its first item with that item's chance of `loyalty`."""
    labels, shape = model.labels, (customers, len(model.items))
    lambdas = np.minimum(model.lambdas[labels], 1 - 1e-9)
    # A nest's shared taste is positive stable (Kanter's formula), which makes the values those of nested logit.
    angle, wait = np.pi * rng.random(shape)[:, labels], rng.exponential(size=shape)[:, labels]
    shared = lambdas * np.log(np.sin(lambdas * angle)) - np.log(np.sin(angle))
    shared += (1 - lambdas) * np.log(np.sin((1 - lambdas) * angle) / wait)
    whole = np.bincount(labels, model.weights)[labels]
    values = np.log(whole) + shared + lambdas * (np.log(model.weights / whole) + rng.gumbel(size=shape))
    nothing = rng.gumbel(size=(customers, 1)) if model.outside else -np.inf
    orders, lengths = np.argsort(-values, axis=1)[:, :longest], (values > nothing).sum(axis=1)
    lengths = np.where(rng.random(customers) < loyalty[orders[:, 0]], lengths > 0, lengths)
    return [order[:length] for order, length in zip(orders, lengths, strict=True)]


def draw_loyal(items, outside, rng, customers=20_000):
    """Nests of about four, a fifth who choose nothing, and a tenth to a half of each item's customers loyal."""
    labels = rng.permutation(len(items)) * max(len(items) // 4, 1) // len(items)
    model = from_paper_weights(
        items, outside, rng.uniform(1, 10, len(items)), labels, rng.uniform(0.3, 0.6, labels.max() + 1)
    )
    model = replace(model, weights=4 * model.weights / model.weights.sum())
    lists = loyal_rankings(model, rng.uniform(0.1, 0.5, len(items)) * outside, customers, rng)
    return RankedLists.from_lists(items, lists, np.ones(customers), outside)


def three_nests_with_loyalty(share, rng):
    """The customers of `THREE_NESTS`, of whom this share take their first choice or nothing."""
    lists = loyal_rankings(THREE_NESTS, np.full(9, share), 40_000, rng)
    return RankedLists.from_lists(THREE_NESTS.items, lists, np.ones(40_000))


def run_experiment(truth, rng, customers=None, base=2):
    design = code_design(truth.items, base, "balanced", rng)
    if customers is None:
        return design.counts(truth.probabilities(design.offered))
    return simulate_counts(truth, design, customers, rng)


def read_truth(path):
    return read_rankings(Table.from_frame(pl.read_csv(path), path.name))


def counts_of(rows):
    """`{"arm": {"tea": 3, "(none)": 1}}`: an arm offers the items it lists."""
    items = tuple(dict.fromkeys(item for row in rows.values() for item in row if item != "(none)"))
    offered = np.array([[item in row for item in items] for row in rows.values()])
    chosen = np.array(
        [[row.get(item, 0) for item in (*items, "(none)")] for row in rows.values()], dtype=float
    )
    return Counts(items, tuple(rows), offered, chosen, full_assortment(offered))


def nests_of(items, labels):
    """A partition as a set of sets of names."""
    return {frozenset(np.array(items)[labels == label].tolist()) for label in set(labels.tolist())}


def sets(*nests):
    return {frozenset(nest.split()) for nest in nests}


def clear_truth(labels, outside=True):
    """A nested logit with these nests, all strong enough to be found."""
    labels = np.array(labels)
    weights = np.random.default_rng(0).uniform(1, 3, len(labels))
    return from_paper_weights(
        numbered("i", len(labels)), outside, weights, labels, np.full(labels.max() + 1, 0.4)
    )


def repeat_customers(truth, design, rng, users=3000, visits=20, loyalty=0.7):
    """Each user stays in one arm and mostly repeats their first choice."""
    arm = rng.integers(len(design.arms), size=users)
    cumulative = truth.probabilities(design.offered).cumsum(axis=1)[arm]
    fresh = (rng.random((visits, users, 1)) > cumulative[:, :-1]).sum(axis=2)
    option = np.where(rng.random((visits, users)) < loyalty, fresh[0], fresh).ravel()
    arm, bucket = np.tile(arm, visits), np.tile(rng.integers(64, size=users), visits)
    chosen = np.zeros((len(design.arms), len(design.items) + 1))
    np.add.at(chosen, (arm, option), 1)
    cells, count = np.unique((bucket * 100 + arm) * 100 + option, return_counts=True)
    buckets = Breakdown(
        numbered("b", 64), cells // 10_000, cells // 100 % 100, cells % 100, count.astype(float)
    )
    return replace(design.counts(chosen), buckets=buckets)


def tree_model(n_items, nests, outside, rng):
    """A tree of these nests, with random weights and lambdas."""
    tree = Tree.from_nests(n_items, map(frozenset, nests))
    lambdas = np.where(tree.has_lambda, rng.uniform(0.3, 0.8, len(tree.members)), 1)
    weights = rng.uniform(1, 5, n_items)
    weights /= 10 if outside else weights.sum()
    return NestedTree(
        items=numbered("item", n_items), outside=outside, tree=tree, weights=weights, lambdas=lambdas
    )


def seven_item_truth(labels, outside):
    """A nested logit in which no two weights, and no two lambdas, are equal."""
    weights, lambdas = np.array([2.0, 3, 5, 4, 7, 6, 9]), np.linspace(0.3, 0.6, max(labels) + 1)
    return from_paper_weights(numbered("item", 7), outside, weights, np.array(labels), lambdas)


def largest_share_error(model, counts):
    """The furthest that a predicted share lies from the observed one, over the arms that have customers."""
    seen = counts.customers > 0
    observed = counts.chosen[seen] / counts.customers[seen, None]
    return np.abs(model.probabilities(counts.offered[seen]) - observed).max()
