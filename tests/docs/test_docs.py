"""The manual's examples run, its links hold, and its reference is current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.reference import reference
from tests.docs.sample_rankings import sample_rankings
from tests.helpers.sample import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def shell(tmp_path):
    """Runs a line beside a copy of the sample data, with this environment's choicekit on the path."""
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    shutil.copy(ROOT / "Makefile", tmp_path)
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))
    }
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"

    def shell(line):
        command = ["bash", "-e", "-o", "pipefail", "-c", line]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return shell


def words_and_numbers(line):
    number = r"[-+]?\d[\d,]*\.?\d*"
    return re.sub(number, "0", line).split(), [float(n.replace(",", "")) for n in re.findall(number, line)]


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in ("tutorial", "sales", "prices"))],
    ids=lambda page: page.name,
)
def test_the_commands_run_and_say_what_the_page_shows(shell, page):
    said = "".join(shell(block).stderr for block in blocks(page, "sh") if block.startswith("choicekit"))
    lines = [words_and_numbers(line) for line in said.splitlines()]
    shown = "".join(blocks(page, "text")).splitlines()
    assert shown
    for line in shown:
        words, numbers = words_and_numbers(line)
        assert (words, pytest.approx(numbers, rel=0.05, abs=0.11)) in lines, line


def test_the_sample_rankings_are_as_described():
    assert (ROOT / "sample_data" / "rankings.csv").read_text() == sample_rankings().write_csv()


def test_the_python_examples_run(shell, tmp_path):
    (tmp_path / "example.py").write_text("".join(blocks(ROOT / "docs" / "python.md", "python")))
    printed = shell("python example.py").stdout
    assert all(column in printed for column in ("probability_low", "lambda", "item_b"))


def test_the_command_reference_is_current():
    assert (ROOT / "docs" / "commands.md").read_text() == reference(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    known = {*re.findall(r"--[a-z-]+", reference()), "--help", "--version"}
    for line in re.findall(r"\bchoicekit [a-z-]+ [^`|\n]*", text):
        assert set(re.findall(r"--[a-z-]+", line)) <= known, line


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_redoes_only_what_is_stale(shell):
    def steps(settings="", dry="--dry-run"):
        printed = shell(f"make {dry} CHOICEKIT=choicekit {settings}").stdout
        return re.findall(r"^choicekit ([a-z-]+)", printed, re.MULTILINE)

    assert steps("out/metrics.csv", dry="") == [
        "design",
        "simulate",
        "boost",
        "identify-nests",
        "fit",
        "evaluate",
    ]
    assert steps() == ["report"]
    assert steps("out/model.json CUSTOMERS=500") == ["simulate", "boost", "identify-nests", "fit"]
    shell("touch out/nests.csv")
    assert steps("out/metrics.csv") == ["fit", "evaluate"]
    assert steps("DESIGN=sample_data/design.csv LOG=sample_data/log.csv") == [
        "boost",
        "identify-nests",
        "fit",
        "report",
    ]
