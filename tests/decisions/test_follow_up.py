"""Follow-up arms, for the nests in doubt and for diversions."""

from pathlib import Path

import numpy as np

from choicekit.auto import fit_auto
from choicekit.decisions.follow_up import propose_arms, propose_for_diversions
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.designs.shop_rules import ShopRules
from choicekit.models.nested import draw_logit
from choicekit.models.nested_fit import fit_nested
from choicekit.names import numbered
from choicekit.nests.likelihood import search_nests
from choicekit.nests.partition import SearchResult
from choicekit.simulation.experiments import simulate_counts
from choicekit.tables.results.counts import counts_frame
from tests.helpers.truths import draw_loyal, experiment

ITEMS = numbered("item", 12)


def test_follow_up_arms_hide_the_item_whose_customers_were_never_seen_to_move():
    rng = np.random.default_rng(0)
    truth = draw_loyal(ITEMS[:8], True, rng, 2_000)
    best_seller = truth.probabilities(np.ones((1, 8), dtype=bool))[0, :-1].argmax()
    design = make_design(
        truth.items, "predictive", DesignSettings(rules=ShopRules(keep=[truth.items[best_seller]]))
    )
    counts = simulate_counts(truth, design, 100_000, rng)
    model = fit_auto(counts, search_nests(counts, effort=0.3), 0)
    offered = propose_for_diversions(counts, model, ShopRules(max_hidden=2, max_arms=2), 0).design.offered
    assert not offered[0, best_seller]
    assert (~offered).sum(axis=1).max() <= 2


def test_follow_up_aims_at_diversions_when_nests_only_approximate(run):
    counts_frame(experiment(0, 8, 10**6, draw=lambda *given: draw_loyal(*given, 2_000))[1]).write_csv(
        "log.csv"
    )
    assert "Where customers go is in doubt. Proposed 4 arms" in run("design", "--follow-up", "log.csv").stderr
    Path("items.csv").write_text("item\na\nb\n")
    assert (
        "goes with --follow-up"
        in run("design", "--items", "items.csv", "--model", "model.json", exit=2).stderr
    )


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
