"""What every public function has: a full docstring whose example runs, and the figures behind its summary."""

import doctest
import inspect
import json
import re
import shutil
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import choicekit
from tests.helpers.sample import LOG, SAMPLE, TRUTH

FUNCTIONS = [name for name in choicekit.__all__ if name.islower()]


def test_every_public_name_loads_and_others_do_not():
    assert all(callable(getattr(choicekit, name)) for name in choicekit.__all__)
    assert not hasattr(choicekit, "Counts")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_describes_every_argument_and_its_example_runs(name, tmp_path, monkeypatch):
    function = getattr(choicekit, name)
    text = inspect.getdoc(function)
    described = re.findall(
        r"\w+", " ".join(re.findall(r"^([\w, *]+?)(?: : .*)?\n    \S", text, re.MULTILINE))
    )
    assert set(inspect.signature(function).parameters) <= set(described)
    assert "Returns\n" in text or name == "save_model"

    monkeypatch.chdir(shutil.copytree(SAMPLE, tmp_path / "sample"))
    examples = doctest.DocTestParser().get_examples(text)
    assert f"choicekit.{name}" in "".join(example.source for example in examples)
    exec("".join(example.source for example in examples), {"choicekit": choicekit, "pl": pl})


def test_lambdas_and_evidence_are_reachable(run):
    found = choicekit.run(choicekit.identify_nests, LOG[0], design=LOG[2])
    true = {
        frozenset(nest["items"]): nest.get("lambda")
        for nest in json.loads(TRUTH.read_text())["nests"].values()
    }
    assert len(found.details["nests"]) == 4
    for nest in found.details["nests"].iter_rows(named=True):
        assert 0 < nest["error"] < 0.15
        assert nest["lambda"] == pytest.approx(true[frozenset(nest["items"])], abs=3 * nest["error"])
    run("identify-nests", *LOG, "--evidence", "pairs.parquet")
    assert_frame_equal(found.details["evidence"], pl.read_parquet("pairs.parquet"))
    assert found.details["model_check"]["fits"]
    assert (found.details["choices"], found.details["need_arms"]) == (18_000, [])


def test_the_details_of_optimize_are_its_summary_file(tmp_path):
    best = choicekit.run(
        choicekit.optimize, TRUTH, SAMPLE / "items.csv", max_size=3, summary=tmp_path / "gain.csv"
    )
    written = dict(pl.read_csv(tmp_path / "gain.csv").iter_rows())
    assert written["items_offered"] == 3
    assert {name: best.details[name] for name in written} == written


def test_python_prints_nothing_and_writes_only_what_is_named(tmp_path):
    """From a script with no main guard, which the workers of a study must not run again."""
    script = "import choicekit\nprint(len(choicekit.study('mnl', instances=1, design='code', jobs=1)))\n"
    (tmp_path / "script.py").write_text(script + "choicekit.design(4, output='design.csv')")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("16\n", "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["design.csv", "script.py"]
