"""Compiled code is kept on disk, used from a folder that cannot be written, and never used if it is damaged."""

import importlib.util
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

from choicekit.errors import ChoicekitWarning
from tests.helpers.processes import as_ordinary_user

SOURCE = """
from choicekit.compiling.compiler import entry_point

@entry_point
def shifted(number):
    return number + 0x1234567
"""
ANSWER = 0x1234568


@pytest.fixture
def call(write, monkeypatch, caplog):
    """Imports the function afresh, as a new run would. Gives its answer, and whether it was compiled."""
    write(SOURCE, "tiny.py")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("home"))
    monkeypatch.setattr("choicekit.compiling.compiler._modules", set())
    caplog.set_level(logging.INFO, "choicekit")

    def call():
        spec = importlib.util.spec_from_file_location("tiny", os.path.abspath("tiny.py"))
        monkeypatch.setitem(sys.modules, "tiny", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        caplog.clear()
        return module.shifted(1), "Compiling" in caplog.text

    return call


def test_it_is_compiled_once_for_each_version_of_the_source(call, write):
    assert [call(), call()] == [(ANSWER, True), (ANSWER, False)]
    write(SOURCE.replace("0x1234567", "1"), "tiny.py")
    assert call() == (2, True)


def flipped(data):
    """In the function's constant, where the machine code holds it in one piece."""
    at = data.find(b"\x67\x45\x23\x01") % len(data)
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: b"garbage" * 99,
    "flipped": flipped,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_code_is_compiled_again_and_replaced(damage, call):
    call()
    for path in Path().rglob("*.nb?"):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [call(), call()] == [(ANSWER, True), (ANSWER, False)]


def test_a_folder_that_cannot_be_written_is_still_read(call, monkeypatch):
    """As in a container that root built and another user runs."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", "built")
    call()
    os.chmod(".", 0o755)
    for path in [Path("built"), *Path("built").rglob("*")]:
        path.chmod(path.stat().st_mode & 0o555)
    imports = """
import logging, numba, choicekit.compiling.compiler
numba.njit(lambda: 0)()
logging.basicConfig(level="INFO")"""
    script = """
import sys
sys.modules["tiny"] = tiny = type(sys)("tiny")
tiny.__file__ = "tiny.py"  # the full path may be closed to this user
exec(compile(open("tiny.py").read(), "tiny.py", "exec"), vars(tiny))
print(tiny.shifted(1))"""
    done = as_ordinary_user(imports, script)
    assert (done.stdout, done.stderr) == (f"{ANSWER}\n", "")


def test_with_nowhere_to_keep_it_it_runs_and_warns(call, write):
    write("", "__pycache__")
    write("", "home")
    with pytest.warns(ChoicekitWarning, match="NUMBA_CACHE_DIR"):
        assert call() == (ANSWER, True)


def test_two_first_runs_at_once(call):
    command = [sys.executable, "-c", "import tiny; print(tiny.shifted(1))"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) for _ in range(2)]
    assert [run.communicate()[0].strip() for run in runs] == [b"%d" % ANSWER] * 2
    assert call() == (ANSWER, False)
