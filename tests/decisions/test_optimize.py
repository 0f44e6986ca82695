"""`optimize` against brute force."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from choicekit.arrays import relabel
from choicekit.decisions import assortment, nested_assortment
from choicekit.decisions.assortment import best_assortment
from choicekit.decisions.shelf import Shelf
from choicekit.models.nested import NestedLogit, nest_names
from choicekit.names import numbered
from choicekit.simulation import draw_truth


def earned(model, revenues, offered):
    return model.probabilities(offered)[:, :-1] @ revenues


def brute_force(model, shelf):
    n = len(model.items)
    offered = np.arange(2**n)[:, None] >> np.arange(n) & 1 == 1
    allowed = offered[:, shelf.kept].all(axis=1) & ~offered[:, ~shelf.kept & ~shelf.free].any(axis=1)
    allowed &= (offered[:, shelf.free].sum(axis=1) <= shelf.room) & (model.outside | offered.any(axis=1))
    return earned(model, shelf.revenues, offered[allowed]).max()


def check(model, shelf):
    """How far the answer, which must be allowed, falls short; and the answer."""
    best = best_assortment(model, shelf)
    assert best.offered[shelf.kept].all()
    assert not best.offered[~shelf.kept & ~shelf.free].any()
    assert best.offered[shelf.free].sum() <= shelf.room
    return brute_force(model, shelf) - earned(model, shelf.revenues, best.offered[None])[0], best


def random_shelf(rng, revenues):
    n = len(revenues)
    kept = rng.random(n) < rng.choice([0, 0.15, 0.3])
    free = ~kept & (rng.random(n) >= rng.choice([0, 0.2]))
    free[0] = not kept[0]
    return Shelf(revenues, kept, free, int(rng.choice([n, rng.integers(1, n + 1), rng.integers(1, 4)])))


def random_nested(rng, n, n_nests, outside):
    labels = relabel(rng.integers(0, n_nests, n))
    lambdas = np.clip(rng.uniform(-0.1, 1.2, labels.max() + 1), 0, 1)
    weights = rng.choice([rng.lognormal(0, 1.5, n), rng.integers(1, 5, n) / 10]) * rng.choice([0.05, 1, 10])
    items, names = numbered("item", n), nest_names(labels)
    return NestedLogit(
        items=items, outside=outside, weights=weights, labels=labels, nest_names=names, lambdas=lambdas
    )


def any_case(seed):
    """Ties, losses, lambdas of 0 and 1, and no outside option among them."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 11))
    model = random_nested(rng, n, rng.integers(1, n + 1), rng.random() < 0.75)
    revenues = rng.choice([rng.uniform(0, 10, n), rng.integers(1, 5, n) / 10, rng.normal(1, 2, n)])
    return model, random_shelf(rng, revenues)


def loss_leader_case(seed):
    """A kept item that earns little, nest-mates that can draw its customers, and dear items elsewhere."""
    rng = np.random.default_rng(seed)
    model = random_nested(rng, 12, 2, rng.random() < 0.75)
    labels = np.array([0] * 9 + [1] * 3 if seed % 2 else [0, 1] * 5 + [2, 2])
    lambdas = rng.uniform(0.1, 0.8, labels.max() + 1)
    model = replace(model, labels=labels, nest_names=nest_names(labels), lambdas=lambdas)
    revenues = rng.choice([rng.uniform(3, 4, 12), rng.integers(3, 5, 12), np.full(12, 3.0)])
    kept = np.arange(12) < labels.max()
    revenues[kept], revenues[labels == labels.max()] = 0.5, rng.uniform(10, 30)
    return model, Shelf(revenues, kept, ~kept, int(rng.choice([12, rng.integers(2, 8)])))


@pytest.mark.parametrize(("case", "seeds"), [(any_case, 500), (loss_leader_case, 120)])
def test_nested_logit_is_exact(case, seeds):
    for seed in range(seeds):
        missed, best = check(*case(seed))
        assert best.exact, seed
        assert missed < 1e-8, seed


def test_without_branching_the_stated_shortfall_holds(monkeypatch):
    monkeypatch.setattr(nested_assortment, "_WORK", 0)
    results = [check(*loss_leader_case(seed)) for seed in range(120)]
    assert all(missed <= best.shortfall + 1e-8 for missed, best in results)
    assert any(missed > 1e-6 for missed, _ in results), "these cases should need branching"


@pytest.mark.parametrize(
    "kind", ["mnl", "markov", "exponomial", "latent-class", "ranked-list", "nested-tree"]
)
def test_other_families_are_exact_when_small(kind):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        model = draw_truth(kind, numbered("item", 8), seed % 3 > 0, seed)
        missed, best = check(model, random_shelf(rng, rng.uniform(0, 10, 8)))
        assert best.exact, seed
        assert missed < 1e-8, seed


def test_local_search_says_it_is_not_exact_and_comes_close(monkeypatch):
    monkeypatch.setattr(assortment, "_MOST_CELLS_TRIED", 0)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        model = draw_truth(["exponomial", "latent-class"][seed % 2], numbered("item", 10), True, seed)
        shelf = random_shelf(rng, rng.uniform(1, 10, 10))
        missed, best = check(model, shelf)
        assert not best.exact
        assert missed < 0.01 * brute_force(model, shelf)


@pytest.fixture
def shop(run):
    model = {"model": "mnl", "items": ["a", "b", "c"], "outside": True, "weights": {"a": 1, "b": 2, "c": 1}}
    Path("model.json").write_text(json.dumps({"format_version": 1, **model}))
    Path("items.csv").write_text("item,revenue\nc,1\nb,6\na,8\n")
    return "optimize", "model.json", "--items", "items.csv"


def test_worked_example(run, table, shop):
    assert table(*shop).rows() == [("b", 0.5, 6), ("a", 0.25, 8)]
    summary = run(*shop).stderr
    assert "5.0000, against 4.2000" in summary
    assert "+19.0%" in summary
    assert "is exact" in summary
    assert table(*shop, "--drop", "b")["item"].to_list() == ["a"]
    assert table(*shop, "--keep", "c", "--max-size", 2)["item"].to_list() == ["b", "c"]


def test_a_model_without_an_outside_option_comes_with_a_warning(run, shop):
    Path("model.json").write_text(Path("model.json").read_text().replace("true", "false"))
    result = run(*shop, "--quiet")
    assert result.stdout.splitlines()[1].startswith("a,1")
    assert "no outside option" in result.stderr


@pytest.mark.parametrize(
    ("items", "flags", "message"),
    [
        (None, ["--keep", "a,b", "--max-size", 1], "no room for 2 items"),
        (None, ["--keep", "a", "--drop", "a"], "both --keep and --drop name a"),
        (None, ["--drop", "a,b,c"], "every item"),
        (None, ["--keep", "z"], "'z'"),
        ("item,price\na,1\nb,1\nc,1\n", [], "--column revenue=YOURS"),
        ("item,revenue\na,1\nb,\n", [], "no revenue for 'b', 'c'"),
        ("item,revenue\na,1\nb,free\nc,2\n", [], "gives 'b' the revenue 'free'"),
    ],
)
def test_bad_input(run, shop, items, flags, message):
    if items:
        Path("items.csv").write_text(items)
    assert message in run(*shop, *flags, exit=2).stderr
