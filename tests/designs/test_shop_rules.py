"""`design` under a shop's rules, `--check` and `--follow-up`."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from choicekit.decisions.follow_up import propose_arms
from choicekit.designs.base import Design, separated
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.quality import pair_information
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import InputError
from choicekit.models.nested import draw_logit
from choicekit.models.nested_fit import fit_nested
from choicekit.names import numbered
from choicekit.nests.partition import SearchResult
from tests.helpers.truths import experiment


def made(n_items, seed=0, **rules):
    return make_design(numbered("i", n_items), "code", DesignSettings(seed, rules=ShopRules(**rules)))


def test_every_design_keeps_its_rules_and_tells_items_apart():
    rng, built = np.random.default_rng(0), 0
    for seed in range(300):
        n_items = int(rng.integers(2, 70))
        keep = numbered("i", n_items)[: rng.integers(0, min(n_items, 4))]
        hidden, arms = int(rng.integers(1, n_items + 1)), rng.choice([None, int(rng.integers(2, 20))])
        try:
            offered = made(n_items, seed, keep=keep, max_hidden=hidden, max_arms=arms).offered
        except InputError:
            assert arms is not None
            continue
        built += 1
        studied = offered[:, len(keep) :]
        assert offered[:, : len(keep)].all()
        assert offered[0].all()
        assert offered.any(axis=1).all()
        assert (~offered).sum(axis=1).max() <= hidden
        assert arms is None or len(offered) <= arms
        assert len(np.unique(studied, axis=1).T) == len(studied.T)
        assert not studied.all(axis=0).any()
        assert arms is not None or separated(studied).all()
    assert built > 200


@pytest.mark.parametrize(
    ("n_items", "arms", "hidden"), list(itertools.product([3, 5, 6], [2, 3, 4], [1, 2, 3]))
)
def test_it_refuses_only_what_no_design_can_do(n_items, arms, hidden):
    codes = list(itertools.product([0, 1], repeat=arms))[1:]
    if any(np.sum(some, axis=0).max() <= hidden for some in itertools.combinations(codes, n_items)):
        assert len(made(n_items, max_hidden=hidden, max_arms=arms + 1).arms) <= arms + 1
    else:
        with pytest.raises(InputError, match="impossible"):
            made(n_items, max_hidden=hidden, max_arms=arms + 1)


def test_six_arms_separate_twenty_items():
    assert separated(made(20, max_arms=7).offered).all()


def test_loose_rules_change_nothing(run):
    plain = run("design", "--n-items", 16).stdout
    assert run("design", "--n-items", 16, "--max-hidden", 8, "--max-arms", 9).stdout == plain


def test_the_command_says_what_keep_hides_and_writes_traffic(run, table):
    flags = "design", "--n-items", 6, "--keep", "item1,item2", "--control-share", 0.6
    assert "{item1, item2} are always offered together" in run(*flags, "--quiet").stderr
    assert table(*flags).unique("arm", maintain_order=True)["traffic"].to_list() == [0.6, 0.1, 0.1, 0.1, 0.1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max-hidden 1 --max-arms 3", "Use --max-arms 5"),
        ("--max-hidden 0", "must hide something"),
        ("--max-arms 1", "no arm that hides"),
        ("--keep item1,item2,item3,item4", "every item"),
        ("--keep tea", "'tea'"),
        ("--control-share 1", "between 0 and 1"),
        ("--control-share 0.5 --no-control", "not both"),
        ("--method incremental --max-hidden 1", "against --max-hidden 1"),
        ("--no-outside", "go with --follow-up"),
        ("--follow-up log.csv", "items from the log"),
    ],
)
def test_refusals(run, flags, message):
    assert message in run("design", "--n-items", 4, *flags.split(), exit=2).stderr


def test_check_scores_a_design(run, table):
    Path("theirs.csv").write_text("arm,item\nall,a\nall,b\nall,c\nx,a\nx,b\n")
    scores = dict(table("design", "--check", "theirs.csv").rows())
    assert scores["separated_pairs"] == pytest.approx(2 / 6, abs=1e-6)
    assert (scores["never_hidden"], scores["pairs_never_apart"], scores["weakest_pair_efficiency"]) == (
        2,
        1,
        0,
    )
    assert "hides c, against --keep" in run("design", "--check", "theirs.csv", "--keep", "c", exit=1).stderr
    Path("items.csv").write_text("item\na\nb\nc\nd\n")
    assert "no customer is offered d" in run("design", "--check", "theirs.csv", "--items", "items.csv").stderr


def test_pair_information_is_the_inverse_variance_of_a_log_ratio():
    design = Design(("a", "b"), ("both", "a"), np.array([[True, True], [True, False]]), np.array([0.7, 0.3]))
    sales = np.random.default_rng(0).poisson(10_000 * design.shares / [3, 2], (20_000, 2))
    variance = np.log(sales[:, 1] / sales[:, 0]).var()
    assert 10_000 * pair_information(design)[0] == pytest.approx(1 / variance, rel=0.03)


def test_follow_up_aims_at_the_pair_in_doubt():
    _, counts = experiment(0, 8, 2_000)
    labels, evidence = np.arange(8), np.eye(8)

    def propose(**rules):
        found = SearchResult(labels, evidence, np.ones(8), fit_nested(counts, labels), 0.0, False)
        return propose_arms(counts, found, ShopRules(**rules), 0).design.offered

    assert len(propose()) == 0
    evidence[2, 5] = evidence[5, 2] = 0.5
    offered = propose(keep=["item3"], max_hidden=2, max_arms=2)
    assert 1 <= len(offered) <= 2
    assert offered[:, 2].all()
    assert not offered[:, 5].any()
    assert (~offered).sum(axis=1).max() <= 2
    assert len(propose(keep=["item3", "item6"])) == 0


def test_follow_up_has_arms_when_all_pairs_are_in_doubt():
    _, counts = experiment(0, 16, 2_000, draw=draw_logit)
    labels, evidence = np.arange(16), np.maximum(np.eye(16), 0.35)
    found = SearchResult(labels, evidence, np.ones(16), fit_nested(counts, labels), 0.5, False)
    offered = propose_arms(counts, found, ShopRules(), 0).design.offered
    assert len(np.unique(offered, axis=0)) == 4
    assert not offered.all(axis=1).any()


def test_two_stages_from_the_command_line(run, table):
    run("design", "--n-items", 8, "-o", "first.csv")
    run(
        "simulate",
        "--design",
        "first.csv",
        "--truth",
        "nested",
        "--customers",
        1000,
        "--save-truth",
        "t.json",
        "-o",
        "1.csv",
    )
    run("design", "--follow-up", "1.csv", "--design", "first.csv", "-o", "second.csv")
    run("simulate", "--design", "second.csv", "--truth", "t.json", "--customers", 1000, "-o", "2.csv")
    run("count", "1.csv", "--design", "first.csv", "-o", "counts1.csv")
    run("count", "2.csv", "--design", "second.csv", "-o", "counts2.csv")
    assert "Read 2,000 choices among 8 items" in run("identify-nests", "counts1.csv", "counts2.csv").stderr
    third = table(
        "design", "--follow-up", "counts1.csv", "--follow-up", "counts2.csv", "--control-share", 0.2
    )
    assert {"control", "stage3_arm1"} <= set(third["arm"])
