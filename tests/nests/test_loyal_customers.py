"""The search for nests when choosing nothing does not follow nested logit, and what it says holds it back."""

import numpy as np
import polars as pl
import pytest

from choicekit.decisions.closeness import closeness, lifts
from choicekit.designs.base import with_control
from choicekit.evaluation.metrics import rand_index
from choicekit.models.ensemble import Ensemble
from choicekit.models.markov import draw_markov
from choicekit.models.nested import draw_logit, from_paper_weights
from choicekit.models.ranked import RankedLists
from choicekit.nests import likelihood
from choicekit.nests.constraints import Constraints
from choicekit.nests.likelihood import search_nests
from choicekit.simulation import simulate_counts
from choicekit.tables.results.counts import counts_frame
from tests.helpers.truths import experiment, loyal_rankings, run_experiment

ITEMS, LABELS = tuple("abcdefghi"), np.arange(9) // 3
NESTED = from_paper_weights(ITEMS, True, np.arange(2.0, 11), LABELS, np.full(3, 0.35))
CASES = "too few customers", "too few arms", "only approximate"


def loyal(share, rng):
    return RankedLists.from_lists(
        ITEMS, loyal_rankings(NESTED, np.full(9, share), 40_000, rng), np.ones(40_000)
    )


def test_without_loyalty_the_simulated_rankings_are_nested_logit():
    offered = np.random.default_rng(0).random((20, 9)) < 0.5
    assert loyal(0, np.random.default_rng(1)).probabilities(offered) == pytest.approx(
        NESTED.probabilities(offered), abs=0.01
    )


@pytest.mark.parametrize("share", [0.2, 0.4])
def test_the_nests_survive(share):
    rng = np.random.default_rng(2)
    found = search_nests(run_experiment(loyal(share, rng), rng, 45_000), effort=0.3)
    assert found.among_buyers
    assert rand_index(found.labels, LABELS) == 1
    assert found.confidence.min() > 0.9


@pytest.mark.parametrize(("customers", "most"), [(500, 2), (50_000, 0)])
def test_the_outside_option_is_kept_where_it_follows_the_model(customers, most):
    found = [search_nests(experiment(seed, 8, customers)[1], effort=0.2) for seed in range(20)]
    assert sum(one.among_buyers for one in found) <= most


def test_nests_that_plainly_survived_are_not_sought_twice_and_loyalty_is_still_seen(monkeypatch):
    searched, run_chains = [], likelihood.run_chains
    monkeypatch.setattr(likelihood, "_MANY_ITEMS", 0)
    monkeypatch.setattr(likelihood, "run_chains", lambda *given: searched.append(1) or run_chains(*given))
    rng = np.random.default_rng(2)
    assert not search_nests(run_experiment(NESTED, rng, 45_000), effort=0.3).among_buyers
    assert len(searched) == 1
    assert search_nests(run_experiment(loyal(0.2, rng), rng, 45_000), effort=0.3).among_buyers


def said(run, counts):
    counts_frame(counts).write_csv("log.csv")
    return run("identify-nests", "log.csv").stderr


def test_the_three_cases_are_told_apart(run):
    rng = np.random.default_rng(3)
    few_arms = with_control(ITEMS, np.array([[0, 1, 1, 1, 1, 1, 1, 1, 1]], dtype=bool))
    logs = [
        run_experiment(NESTED, rng, 300),
        run_experiment(draw_logit(ITEMS, False, rng), rng, 70),
        simulate_counts(NESTED, few_arms, 10**7, rng),
        run_experiment(loyal(0.3, rng), rng, 10**7),
        run_experiment(NESTED, rng, 10**5),
    ]
    for counts, case in zip(logs, [CASES[0], *CASES, None], strict=True):
        text = said(run, counts)
        assert [other for other in CASES if other in text] == [case] * bool(case)


def test_nests_are_never_given_while_no_nests_is_likelier():
    found = [search_nests(experiment(seed, 4, 10**6, draw=draw_markov)[1], effort=0.2) for seed in range(12)]
    found += [search_nests(experiment(seed, 6, 2_000, draw=draw_logit)[1], effort=0.2) for seed in range(8)]
    likelier = [one for one in found if one.no_nests >= 0.5]
    assert any(one.misfit for one in likelier)
    assert all(one.labels.max() == len(one.labels) - 1 for one in likelier)


def test_lifts_by_hand():
    # All of a's customers go to b, which has half the other sales; half of b's go to a, which has two thirds.
    truth = RankedLists.from_lists(
        ("a", "b", "c"), [[0, 1], [1, 0], [1, 2], [2, 0]], np.array([4.0, 1, 1, 2])
    )
    assert lifts(truth)[0, 1] == pytest.approx((2 * 0.75) ** 0.5)
    assert lifts(draw_logit(ITEMS, True, np.random.default_rng(0))) == pytest.approx(1 - np.eye(9))


def test_closeness_follows_the_draws_but_what_the_user_stated_stands():
    model = Ensemble(items=ITEMS, outside=True, nested=(NESTED,) * 50)
    assert closeness(model) == pytest.approx(1.0 * (LABELS[:, None] == LABELS), abs=0.01)
    stated = closeness(model, Constraints.from_names(ITEMS, [["a", "i"]], [["b", "c"]]))
    assert (stated[0, 8], stated[2, 1]) == (1, 0)


def test_meath_needs_no_flag_to_find_its_parties(table, data):
    nests = table("identify-nests", data / "meath_log.csv", "--design", data / "meath_design.csv")
    parties = [nests.filter(pl.col("item").is_in(p.split()))["nest"] for p in ("c01 c04 c13", "c02 c05 c06")]
    assert [party.n_unique() for party in parties] == [1, 1]
    assert parties[0][0] != parties[1][0]
