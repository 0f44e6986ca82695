"""The best assortment, against brute force and worked examples."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from choicekit.arrays import relabel
from choicekit.decisions import assortment, nested_assortment
from choicekit.decisions.assortment import best_assortment
from choicekit.decisions.problem import AssortmentProblem, make_problem
from choicekit.files.model_file import save_model
from choicekit.models.ensemble import Ensemble
from choicekit.models.nested import NestedLogit, from_paper_weights, nest_names
from choicekit.models.second_choice.posterior import prior_draws
from choicekit.names import numbered
from choicekit.simulation.experiments import draw_truth


def earned(model, revenues, offered):
    return model.probabilities(offered)[:, :-1] @ revenues


def brute_force(model, problem):
    n = len(model.items)
    offered = np.arange(2**n)[:, None] >> np.arange(n) & 1 == 1
    allowed = offered[:, problem.kept].all(axis=1) & ~offered[:, ~problem.kept & ~problem.free].any(axis=1)
    allowed &= (offered[:, problem.free].sum(axis=1) <= problem.room) & (model.outside | offered.any(axis=1))
    return earned(model, problem.revenues, offered[allowed]).max()


def check(model, problem):
    """How far the answer, which must be allowed, falls short; and the answer."""
    best = best_assortment(model, problem)
    assert best.offered[problem.kept].all()
    assert not best.offered[~problem.kept & ~problem.free].any()
    assert best.offered[problem.free].sum() <= problem.room
    return brute_force(model, problem) - earned(model, problem.revenues, best.offered[None])[0], best


def random_problem(rng, revenues):
    n = len(revenues)
    kept = rng.random(n) < rng.choice([0, 0.15, 0.3])
    free = ~kept & (rng.random(n) >= rng.choice([0, 0.2]))
    free[0] = not kept[0]
    return AssortmentProblem(
        revenues, kept, free, int(rng.choice([n, rng.integers(1, n + 1), rng.integers(1, 4)]))
    )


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
    return model, random_problem(rng, revenues)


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
    return model, AssortmentProblem(revenues, kept, ~kept, int(rng.choice([12, rng.integers(2, 8)])))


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
        missed, best = check(model, random_problem(rng, rng.uniform(0, 10, 8)))
        assert best.exact, seed
        assert missed < 1e-8, seed


def test_local_search_says_it_is_not_exact_and_comes_close(monkeypatch):
    monkeypatch.setattr(assortment, "_MOST_CELLS_TRIED", 0)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        model = draw_truth(["exponomial", "latent-class"][seed % 2], numbered("item", 10), True, seed)
        problem = random_problem(rng, rng.uniform(1, 10, 10))
        missed, best = check(model, problem)
        assert not best.exact
        assert missed < 0.01 * brute_force(model, problem)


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


def test_the_summary_of_a_model_that_was_not_fitted(run, shop):
    run(*shop, "--summary", "gain.csv")
    summary = dict(pl.read_csv("gain.csv").iter_rows())
    assert [summary[name] for name in ("gain", "buyers_before", "buyers_after")] == pytest.approx(
        [4 / 21, 0.8, 0.75], abs=1e-6
    )
    assert [summary[name] for name in ("gain_low", "gain_high", "chance_of_loss")] == [None] * 3


@pytest.mark.parametrize(("lambdas", "offered"), [((0.02, 0.1), ["a"]), ((0.02, 0.9), ["a", "b"])])
def test_auto_drops_an_item_only_if_its_draws_agree(run, table, lambdas, offered):
    # Without the cheap b, a's share goes from 1/3 to 2 * 0.5 ** lambda / (1 + that): a gain only for a low lambda.
    base = from_paper_weights(("a", "b"), True, np.ones(2), np.zeros(2, dtype=int), np.ones(1))
    draws = tuple(replace(base, lambdas=np.array([lam])) for lam in lambdas * 30)
    save_model(Ensemble(items=base.items, outside=True, nested=draws), "model.json")
    Path("items.csv").write_text("item,revenue\na,10\nb,7\n")
    gains = np.array([10 * (1 - 1 / (1 + 2 * 0.5**lam)) / (17 / 3) - 1 for lam in lambdas])
    assert gains.mean() > 0.03  # so the mean alone would drop b in both cases
    flags = "optimize", "model.json", "--items", "items.csv", "--summary", "gain.csv"
    assert table(*flags)["item"].to_list() == offered
    assert ("Keep everything" in run(*flags).stderr) == (len(offered) == 2)
    run(*flags, "--drop", "b")
    summary = dict(pl.read_csv("gain.csv").iter_rows())
    assert summary["gain"] == pytest.approx(gains.mean(), abs=1e-5)
    assert summary["gain_high"] - summary["gain"] == pytest.approx(2 * gains.std(), rel=0.01)
    assert summary["chance_of_loss"] == pytest.approx(norm.cdf(-gains.mean() / gains.std()), abs=1e-4)


def test_a_doubtful_drop_does_not_go_along_with_a_sure_one():
    # Dropping b surely pays. Dropping d gains a little in half the draws, and loses almost as much in the others.
    base = from_paper_weights(tuple("abcd"), True, np.array([1, 1, 0.1, 0.02]), np.arange(4) // 2, np.ones(2))
    draws = tuple(
        replace(base, lambdas=np.array([first, second])) for first in (0.0, 0.4) for second in (0.0, 0.9)
    )
    model, problem = (
        Ensemble(items=base.items, outside=True, nested=draws),
        make_problem(base.items, np.array([10, 2, 10, 8.05]), None, (), ()),
    )
    with_d, without_d = (
        model.probabilities(np.array([[1, 0, 1, 1], [1, 0, 1, 0]], dtype=bool))[:, :-1] @ problem.revenues
    )
    assert without_d > with_d
    assert best_assortment(model, problem).offered.tolist() == [True, False, True, True]


def test_the_cautious_local_search_finds_what_trying_all_does(monkeypatch):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        draws = prior_draws(numbered("item", 9), np.full(10, 0.1), 24, rng)
        model, problem = (
            Ensemble(items=draws[0].items, outside=True, second_choice=tuple(draws)),
            random_problem(rng, rng.uniform(1, 4, 9)),
        )
        best = best_assortment(model, problem)
        with monkeypatch.context() as patch:
            patch.setattr(assortment, "_MOST_CELLS_TRIED", 0)
            assert best_assortment(model, problem).offered.tolist() == best.offered.tolist()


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


def test_only_items_that_nobody_chooses_are_allowed(write, run):
    write("item,revenue\na,1\nb,2\n", "items.csv")
    run("fit", write("arm,item,count\nx,a,5\nx,b,0\nx,(none),5\n"), "--model", "mnl", "-o", "model.json")
    result = run("optimize", "model.json", "--items", "items.csv", "--drop", "a")
    assert result.stdout == "item,probability,revenue\n"
