"""The scores of a given design."""

from pathlib import Path

import numpy as np
import pytest

from choicekit.designs.base import Design
from choicekit.designs.quality import pair_information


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
