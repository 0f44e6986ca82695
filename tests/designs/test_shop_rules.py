"""Designs under a shop's rules."""

import itertools

import numpy as np
import pytest

from choicekit.designs.base import separated
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import InputError
from choicekit.names import numbered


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
