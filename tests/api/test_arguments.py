"""Arguments are checked once for both sides, and a message spells them as its reader would."""

import ast
import pickle
import re

import polars as pl
import pytest

import choicekit
from choicekit.api import choices
from choicekit.designs.methods import DesignSettings, make_design
from choicekit.errors import argument, command, for_python, for_shell
from choicekit.estimation.from_cases import CASE_FITTERS
from choicekit.estimation.from_counts import FITTERS
from choicekit.nests.methods import METHODS
from choicekit.studies.catalogue import STUDIES
from tests.helpers.sample import LOG, ROOT, TRUTH

READING = {"log": LOG[0], "design": LOG[2]}


@pytest.mark.parametrize(
    ("text", "python", "shell"),
    [
        (argument("time_limit"), "`time_limit`", "--time-limit"),
        (argument("design", metavar="FILE"), "`design`", "--design FILE"),
        (argument("no_outside", True), "no_outside=True", "--no-outside"),
        (argument("lambda_", 0.5), "lambda_=0.5", "--lambda 0.5"),
        (argument("outside_label", "no sale"), "outside_label='no sale'", "--outside-label 'no sale'"),
        (argument("column", {"user": "id"}), "column={'user': 'id'}", "--column user=id"),
        (command("identify_nests"), "`choicekit.identify_nests`", "`choicekit identify-nests`"),
        (command("fit", model="auto"), "`choicekit.fit(..., model='auto')`", "`choicekit fit --model auto`"),
    ],
)
def test_the_two_spellings(text, python, shell):
    assert (for_python(text), for_shell(text)) == (python, shell)
    error = pickle.loads(pickle.dumps(choicekit.InputError(text)))  # as from a worker process
    assert (str(error), for_shell(error.message)) == (python, shell)


@pytest.mark.parametrize(
    ("line", "keywords", "shell", "python"),
    [
        (["boost", LOG[0]], {"log": LOG[0]}, "Add --design FILE.", "Add `design`."),
        (
            ["fit", *LOG, "--classes", 2],
            {**READING, "classes": 2},
            "--model latent-class",
            "model='latent-class'",
        ),
        (
            ["count", *LOG, "--by", "day"],
            {**READING, "by": "day"},
            "--column time=YOURS",
            "column={'time': 'YOURS'}",
        ),
        (
            ["count", *LOG, "--by", "days"],
            {**READING, "by": "days"},
            "--by must be one of",
            "`by` must be one of",
        ),
        (["compare", *LOG, "--splits", 1], {**READING, "splits": 1}, "--splits must be", "`splits` must be"),
        (
            ["design", "--n-items", 4, "--arms", 3],
            {"items": 4, "arms": 3},
            "--method random",
            "method='random'",
        ),
        (
            ["predict", TRUTH, "--offer", "--x"],
            {"model": TRUTH, "offer": ["--x"]},
            "lacks: '--x'",
            "lacks: '--x'",
        ),
    ],
)
def test_an_error_names_flags_in_the_shell_and_arguments_in_python(run, line, keywords, shell, python):
    assert shell in run(*line, exit=2).stderr
    with pytest.raises(choicekit.InputError, match=re.escape(python)):
        getattr(choicekit, line[0])(**keywords)


def test_no_message_below_the_command_line_spells_out_a_flag():
    found = []
    for path in (ROOT / "choicekit").rglob("*.py"):
        # What goes into a page or a table's cell must be the same from both sides.
        if {"cli", "reports"} & set(path.relative_to(ROOT).parts) or path.name in ("errors.py", "checks.py"):
            continue
        if path.name == "master.py":  # it reads the flags of spark-submit
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        spelt = [
            node.value for node in ast.walk(tree) if isinstance(node, ast.keyword) and node.arg == "shell"
        ]
        allowed = {id(inner) for node in spelt for inner in ast.walk(node)}
        for node in ast.walk(tree):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if (
                is_text
                and id(node) not in allowed
                and re.search(r"(?<![\w-])--[a-z]|`choicekit [a-z]", node.value)
            ):
                found.append(f"{path.name}:{node.lineno}")
    assert found == []


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: choicekit.boost(LOG[0], desing=LOG[2]), TypeError, "did you mean 'design'"),
        (lambda: choicekit.predict(TRUTH, "latte"), TypeError, "not the single text"),
        (lambda: choicekit.predict(TRUTH, []), choicekit.InputError, "at least one item"),
        (lambda: choicekit.predict(pl.DataFrame()), TypeError, "must be a Model"),
        (lambda: choicekit.fit(LOG[0], "mlogit"), choicekit.InputError, "must be one of auto"),
        (lambda: choicekit.simulate(LOG[2], "mnl", 1e4), choicekit.InputError, "whole number"),
        (lambda: choicekit.boost(**READING, no_outside="false"), TypeError, "True or False"),
        (lambda: choicekit.identify_nests(**READING, evidence=True), TypeError, "path of a file"),
        (lambda: choicekit.design(4, method=["code"]), choicekit.InputError, "must be one of code"),
        (lambda: choicekit.count([]), choicekit.InputError, "list of logs is empty"),
        (lambda: choicekit.count(LOG[0], column=["choice=sku"]), TypeError, "must be a dict"),
        (lambda: choicekit.count(**READING, column={"count": "qty"}), choicekit.InputError, "no input has"),
        (
            lambda: choicekit.evaluate([choicekit.draw_model(3)] * 2, truth=TRUTH),
            choicekit.InputError,
            "dict",
        ),
        (lambda: choicekit.run(choicekit.load_model, TRUTH), TypeError, "not one of choicekit's commands"),
    ],
)
def test_slips_that_only_python_allows(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_choices_are_those_of_the_tables():
    for kind, table in [
        (choices.ComparedModel, FITTERS | CASE_FITTERS),
        (choices.NestMethod, METHODS),
        (choices.StudyName, STUDIES),
    ]:
        assert set(choices.choices_in(kind)) == set(table)
    methods = ", ".join(choices.choices_in(choices.DesignMethod))
    with pytest.raises(choicekit.InputError, match=f"one of {methods}, not"):
        make_design(("a", "b"), "?", DesignSettings())
