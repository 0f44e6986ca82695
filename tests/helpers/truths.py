"""Small experiments with a known answer, for any test."""

from dataclasses import replace

import numpy as np
import polars as pl

from choicekit.counts import Counts, full_assortment
from choicekit.designs.code import code_design
from choicekit.models.nested import draw_nested, from_paper_weights
from choicekit.models.ranked import RankedLists
from choicekit.names import numbered
from choicekit.simulation import simulate_counts
from choicekit.tables.inputs import read_rankings
from choicekit.tables.table import Table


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
