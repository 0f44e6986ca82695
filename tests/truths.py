"""Small experiments with a known answer, for any test."""

import numpy as np

from choicekit.counts import Counts, full_assortment
from choicekit.designs.code import code_design
from choicekit.models.nested import draw_nested
from choicekit.names import numbered
from choicekit.simulation import simulate_counts


def experiment(seed, n_items=8, customers=None, outside=True, base=2, draw=draw_nested):
    """A truth and its counts under the code design: exact probabilities if there are no customers."""
    rng = np.random.default_rng(seed)
    truth = draw(numbered("item", n_items), outside, rng)
    return truth, run_experiment(truth, rng, customers, base)


def run_experiment(truth, rng, customers=None, base=2):
    design = code_design(truth.items, base, "balanced", rng)
    if customers is None:
        return design.counts(truth.probabilities(design.offered))
    return simulate_counts(truth, design, customers, rng)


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
