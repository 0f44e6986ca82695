"""The help, the version and the entry point."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from tests.helpers.sample import COMMANDS, LOG


def test_help_loads_no_numerical_library():
    script = (
        "import sys; from choicekit.cli.main import build_app\n"
        f"for words in [[], *([name] for name in {COMMANDS})]: build_app()([*words, '--help'], standalone_mode=False)\n"
        "heavy = {'numpy', 'polars', 'scipy', 'igraph', 'numba', 'pyarrow', 'matplotlib'} & set(sys.modules)\n"
        "sys.exit(str(heavy) if heavy else 0)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""


@pytest.mark.parametrize("name", [None, *COMMANDS])
def test_help_has_an_example_and_no_python_types(run, name):
    text = run(*filter(None, [name]), "--help").stdout
    assert "Example:" in text or name is None
    assert re.findall(r"[<>{}]", text) == []


def test_version(run):
    assert run("--version").stdout.startswith("choicekit 0.")


def test_every_released_command_and_flag_is_still_there(app):
    commands = typer.main.get_command(app).commands
    lines = Path(__file__).with_name("released_flags.txt").read_text().splitlines()
    assert len(lines) == 16
    for name, *flags in map(str.split, lines):
        assert set(flags) <= {flag for parameter in commands[name].params for flag in parameter.opts}


def test_a_script_can_call_main():
    script = "from choicekit.cli.main import main\nmain()"
    done = subprocess.run(
        [sys.executable, "-c", script, "design", "--n-items", "2"], capture_output=True, check=True
    )
    assert done.stdout.startswith(b"arm,item\ncontrol,item1\n")


def test_check_shows_its_table_once(run):
    for output in [], ["-o", "checks.csv"]:
        done = run("check", *LOG, *output)
        assert (done.stdout + done.stderr).count("Every offered item has sales") == 1
