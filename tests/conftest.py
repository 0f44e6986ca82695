"""Fixtures for all tests: the command line in process, and the public data."""

import io
import os
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from choicekit.cli.main import build_app
from choicekit.files import blocks
from tests.helpers.logs import Experiment, by_assortment, cells
from tests.helpers.sample import ROOT


@pytest.fixture(scope="session")
def app():
    return build_app()


@pytest.fixture
def run(app, tmp_path, monkeypatch):
    """`run("boost", "log.csv")` in an empty folder. Fails unless the exit code is `exit`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=None, exit=0):
        result = CliRunner().invoke(app, [str(a) for a in arguments], input=stdin, catch_exceptions=False)
        assert result.exit_code == exit, result.stderr
        return result

    return run


@pytest.fixture
def table(run):
    """Like `run`, but gives stdout as a frame with the ids as text."""

    def table(*arguments, **options):
        ids = dict.fromkeys(
            ["arm", "item", "item_a", "item_b", "nest", "removed", "user", "choice"], pl.String
        )
        output = run(*arguments, **options).stdout_bytes
        header = pl.read_csv(io.BytesIO(output), n_rows=0).columns
        overrides = {name: kind for name, kind in ids.items() if name in header}
        return pl.read_csv(io.BytesIO(output), schema_overrides=overrides, infer_schema_length=None)

    return table


@pytest.fixture(scope="session")
def data():
    folder = (ROOT / os.environ.get("CHOICEKIT_DATA", "../shared/data")).resolve()
    if not (folder / "meath_log.csv").exists():
        pytest.skip(f"the public data is not in {folder}; point CHOICEKIT_DATA at it")
    return folder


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
def shown(run, write):
    """What `count` makes of a log, as `{"cola|tea": {"cola": 1, "tea": 2}}` by assortment, and its warnings."""

    def shown(log, *flags):
        name = log if isinstance(log, Path) else write(log)
        result = run("count", name, *flags, "--quiet")
        return by_assortment(pl.read_csv(result.stdout_bytes, infer_schema=False)), result.stderr

    return shown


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


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time they were made, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
