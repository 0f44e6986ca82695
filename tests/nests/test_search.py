"""The chains of the likelihood search: their prior, and the repair of crossed nests."""

import numpy as np
import pytest

from choicekit.evaluation.metrics import rand_index
from choicekit.nests.constraints import Constraints
from choicekit.nests.search import problem as problems
from choicekit.nests.search.repair import repair
from choicekit.nests.search.sampler import Sampler
from tests.helpers.truths import clear_truth, run_experiment


def test_with_no_information_the_chain_samples_its_prior():
    counts = run_experiment(clear_truth([0, 0, 1, 1, 2, 2]), np.random.default_rng(1), 5000)
    problem, _ = problems.build_problem(counts, Constraints.from_names(counts.items, (), ()), 1)
    heads, _ = Sampler(problem, problem.unit, np.random.default_rng(2)).sweep(6000, power=1e-6)
    nests = np.bincount([len(set(row)) for row in heads.tolist()])[1:] / len(heads)
    assert nests == pytest.approx([0.15] * 5 + [0.25], abs=0.03)


def test_repair_undoes_crossed_nests():
    labels = np.repeat(np.arange(6), 4)
    counts = run_experiment(clear_truth(labels), np.random.default_rng(6), 3_000_000)
    problem, items = problems.build_problem(counts, Constraints.from_names(counts.items, (), ()), 1)
    crossed = np.r_[0, 0, 1, 1, 0, 0, 1, 1, labels[8:]]
    sampler = repair(Sampler(problem, crossed[items], np.random.default_rng(0)), 100, lambda: False)
    assert rand_index(sampler.chain.head, labels[items]) == 1
