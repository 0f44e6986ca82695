"""Telling too few customers from too few arms, and both from nests that only approximate."""

import numpy as np

from choicekit.designs.base import with_control
from choicekit.models.nested import draw_logit
from choicekit.simulation.experiments import simulate_counts
from choicekit.tables.results.counts import counts_frame
from tests.helpers.truths import THREE_NESTS, run_experiment, three_nests_with_loyalty

ITEMS = THREE_NESTS.items
CASES = "too few customers", "too few arms", "only approximate"


def said(run, counts):
    counts_frame(counts).write_csv("log.csv")
    return run("identify-nests", "log.csv").stderr


def test_the_three_cases_are_told_apart(run):
    rng = np.random.default_rng(3)
    few_arms = with_control(ITEMS, np.array([[0, 1, 1, 1, 1, 1, 1, 1, 1]], dtype=bool))
    logs = [
        run_experiment(THREE_NESTS, rng, 300),
        run_experiment(draw_logit(ITEMS, False, rng), rng, 70),
        simulate_counts(THREE_NESTS, few_arms, 10**7, rng),
        run_experiment(three_nests_with_loyalty(0.3, rng), rng, 10**7),
        run_experiment(THREE_NESTS, rng, 10**5),
    ]
    for counts, case in zip(logs, [CASES[0], *CASES, None], strict=True):
        text = said(run, counts)
        assert [other for other in CASES if other in text] == [case] * bool(case)
