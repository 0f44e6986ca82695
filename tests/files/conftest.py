from pathlib import Path

import pytest

from choicekit.files import blocks
from tests.files.logs import Experiment, cells


@pytest.fixture
def experiment(run):
    """With its design in `design.csv`."""
    experiment = Experiment.draw()
    experiment.design.write_csv("design.csv")
    return experiment


@pytest.fixture
def write(run):
    def write(content, name="log.csv"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


@pytest.fixture
def counted(table):
    """The cells that `count` gives, against `design.csv`."""
    return lambda *arguments, **options: cells(
        table("count", *arguments, "--design", "design.csv", **options)
    )


@pytest.fixture
def refusal(run):
    """The message of a command that must exit with 2 and write nothing."""

    def refusal(*arguments, **options):
        result = run(*arguments, exit=2, **options)
        assert result.stdout == ""
        return result.stderr

    return refusal


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small file has many chunks, with records and cases across their borders."""
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 701)
