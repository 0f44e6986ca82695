"""Fixtures for all tests: the command line in process, and the public data."""

import io
import os
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from choicekit.cli.main import build_app

ROOT = Path(__file__).parent.parent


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


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time they were made, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
