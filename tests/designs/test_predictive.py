"""The predictive design: the arms that it adds to the code design."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest

from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.shop_rules import ShopRules
from choicekit.evaluation.metrics import rand_index
from choicekit.models.nested import draw_nested
from choicekit.names import numbered
from choicekit.nests.exact import exact_nests

ITEMS = numbered("item", 12)


@pytest.mark.parametrize("n_items", [2, 3, 5, 10, 40, 300])
def test_it_extends_the_code_design_with_distinct_arms(n_items):
    items = numbered("item", n_items)
    code, design = (make_design(items, method, DesignSettings(7)) for method in ("code", "predictive"))
    assert (design.offered[: len(code.arms)] == code.offered).all()
    assert len(np.unique(design.offered, axis=0)) == len(design.arms) <= 3 * len(code.arms) - 2
    assert len(design.arms) == 3 * len(code.arms) - 2 or n_items < 10
    assert design.offered.any(axis=1).all()


def test_the_papers_algorithm_runs_on_it():
    for seed in range(10):
        truth, design = (
            draw_nested(ITEMS, True, np.random.default_rng(seed)),
            make_design(ITEMS, "predictive", DesignSettings(seed)),
        )
        assert (
            rand_index(exact_nests(design.counts(truth.probabilities(design.offered))).labels, truth.labels)
            == 1
        )


@pytest.mark.parametrize(
    "rules",
    [
        ShopRules(keep=ITEMS[:3], control_share=0.3),
        ShopRules(max_hidden=2),
        ShopRules(max_arms=14),
        ShopRules(max_arms=6),
        ShopRules(keep=ITEMS[:1], max_hidden=3, max_arms=20),
    ],
)
def test_it_obeys_the_shop(rules):
    code, design = (
        make_design(ITEMS, method, DesignSettings(rules=rules)) for method in ("code", "predictive")
    )
    assert rules.breaches(design) == []
    assert len(design.arms) == min(3 * len(code.arms) - 2, rules.max_arms or 99)
    assert design.shares[0] == pytest.approx(rules.control_share or 1 / len(design.arms))


def test_among_few_items_most_triples_are_hidden_together_in_some_arm():
    def covered(rules):
        hidden = ~make_design(ITEMS[:9], "predictive", DesignSettings(rules=rules)).offered
        return np.mean([hidden[:, triple].all(axis=1).any() for triple in combinations(range(9), 3)])

    assert covered(ShopRules()) > 0.95 > covered(ShopRules(max_hidden=4))


def test_it_splits_categories_more_often_and_spares_the_best_sellers(table):
    items = numbered("item", 32)

    def new_arms(**columns):
        pl.DataFrame({"item": items, **columns}).write_csv("items.csv")
        designs = [
            table("design", "--items", "items.csv", "--method", "predictive", "--seed", s) for s in range(3)
        ]
        return np.array(
            [np.isin(items, arm["item"]) for own in designs for arm in own.partition_by("arm")[11:]]
        )

    plain, paired = new_arms(), new_arms(kind=np.repeat(list("abcdefghijklmnop"), 2))
    assert (paired[:, ::2] != paired[:, 1::2]).mean() > (plain[:, ::2] != plain[:, 1::2]).mean() + 0.03
    shares = np.array([20] * 3 + [1] * 29)
    assert (~new_arms(share=shares) @ shares).mean() < 0.9 * (~plain @ shares).mean()
