"""Finding nests among the buyers when choosing nothing does not follow nested logit."""

import numpy as np
import polars as pl
import pytest

from choicekit.evaluation.metrics import rand_index
from choicekit.models import check
from choicekit.nests import likelihood
from choicekit.nests.likelihood import search_nests
from tests.helpers.truths import THREE_NESTS, experiment, run_experiment, three_nests_with_loyalty

LABELS = THREE_NESTS.labels


def test_without_loyalty_the_simulated_rankings_are_nested_logit():
    offered = np.random.default_rng(0).random((20, 9)) < 0.5
    assert three_nests_with_loyalty(0, np.random.default_rng(1)).probabilities(offered) == pytest.approx(
        THREE_NESTS.probabilities(offered), abs=0.01
    )


@pytest.mark.parametrize("share", [0.2, 0.4])
def test_the_nests_survive(share):
    rng = np.random.default_rng(2)
    found = search_nests(run_experiment(three_nests_with_loyalty(share, rng), rng, 45_000), effort=0.3)
    assert found.among_buyers
    assert rand_index(found.labels, LABELS) == 1
    assert found.confidence.min() > 0.9


@pytest.mark.parametrize(("customers", "most"), [(500, 2), (50_000, 0)])
def test_the_outside_option_is_kept_where_it_follows_the_model(customers, most):
    found = [search_nests(experiment(seed, 8, customers)[1], effort=0.2) for seed in range(20)]
    assert sum(one.among_buyers for one in found) <= most


def test_nests_that_plainly_survived_are_not_sought_twice_and_loyalty_is_still_seen(monkeypatch):
    searched, run_chains, checks, check_model = [], likelihood.run_chains, [], check.check_model
    monkeypatch.setattr(check, "check_model", lambda *given: checks.append(1) or check_model(*given))
    monkeypatch.setattr(likelihood, "_MANY_ITEMS", 0)
    monkeypatch.setattr(likelihood, "run_chains", lambda *given: searched.append(1) or run_chains(*given))
    rng = np.random.default_rng(2)
    assert not search_nests(run_experiment(THREE_NESTS, rng, 45_000), effort=0.3).among_buyers
    assert len(searched) == len(checks) == 1
    assert search_nests(
        run_experiment(three_nests_with_loyalty(0.2, rng), rng, 45_000), effort=0.3
    ).among_buyers


def test_meath_needs_no_flag_to_find_its_parties(table, data):
    nests = table("identify-nests", data / "meath_log.csv", "--design", data / "meath_design.csv")
    parties = [nests.filter(pl.col("item").is_in(p.split()))["nest"] for p in ("c01 c04 c13", "c02 c05 c06")]
    assert [party.n_unique() for party in parties] == [1, 1]
    assert parties[0][0] != parties[1][0]
