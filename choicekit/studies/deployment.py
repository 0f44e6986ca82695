"""A made-up stand-in for the private data of the paper's deployment: 72 contests, played for 21 days."""

import numpy as np

from choicekit.arrays import Floats, relabel
from choicekit.designs.base import Design
from choicekit.models.nested import from_paper_weights
from choicekit.models.ranked import draw_ranked_lists
from choicekit.nests.features import Features
from choicekit.simulation.experiments import simulate_counts
from choicekit.studies.catalogue import CUSTOMERS_PER_DAY, DAYS

# These customers follow ranked lists, so that no fitted family is exactly right.
_OFF_MODEL_SHARE = 0.1


def draw_deployment(design: Design, rng: np.random.Generator) -> tuple[Features, Floats]:
    """The contests' features, and (days, arms, options) of choices.

    Contests share a nest if they have the same tier of fee and the same ratio of winners to contestants.
    """
    n_items = len(design.items)
    tier, odds = rng.integers(3, size=n_items), rng.integers(3, size=n_items)
    fee = np.round(10 * 4 ** (tier + rng.uniform(size=n_items)))
    contestants = 20.0 * rng.choice([1, 2, 5, 10, 25], n_items)
    features = {
        "fee": fee,
        "contestants": contestants,
        "winners": contestants * np.array([0.05, 0.25, 0.5])[odds],
        "prize_pool": np.round(fee * contestants * rng.uniform(0.75, 0.9, n_items)),
    }
    labels = relabel(3 * tier + odds)
    lambdas = rng.uniform(0.3, 0.6, labels.max() + 1)
    nested = from_paper_weights(design.items, True, rng.uniform(1, 10, n_items), labels, lambdas)
    ranked = draw_ranked_lists(design.items, True, rng, 100)
    off_model = round(_OFF_MODEL_SHARE * CUSTOMERS_PER_DAY)
    days = [
        simulate_counts(nested, design, CUSTOMERS_PER_DAY - off_model, rng).chosen
        + simulate_counts(ranked, design, off_model, rng).chosen
        for _ in range(DAYS)
    ]
    return features, np.array(days)
