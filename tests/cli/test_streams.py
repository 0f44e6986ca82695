"""What becomes of stderr changes nothing, and data that stdout cannot take is an error."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import choicekit
from choicekit.api.workspace import Workspace
from tests.helpers.sample import LOG, SAMPLE, TRUTH

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs bash and /dev/full")

GONE = "&$gone"  # a pipe whose reader has left
BROKEN = [GONE, "&-", "/dev/full"]
MAIN = "from choicekit.cli.main import main; main()"


@pytest.fixture
def shell(run):
    def shell(redirection, *arguments, before="", script=MAIN):
        reader, writer = os.pipe()
        os.close(reader)
        line = f'gone={writer}; unset PYTHONUNBUFFERED; {before} "$@" {redirection}'
        command = ["bash", "-c", line, "bash", sys.executable, "-c", script, *map(str, arguments)]
        with open(writer):
            return subprocess.run(command, pass_fds=[writer], capture_output=True, text=True)

    return shell


@pytest.fixture
def lopsided(run):
    """The arguments of a `check` that has a finding, and so a warning."""
    design = pl.read_csv(SAMPLE / "design.csv")
    design.with_columns(traffic=1 + 8 * (pl.col("arm") == "control")).write_csv("design.csv")
    return "check", SAMPLE / "log.csv", "--design", "design.csv"


@pytest.mark.parametrize("stderr", BROKEN)
def test_a_summary_and_a_warning_that_nobody_reads(stderr, shell, lopsided, write, run):
    assert shell(f"2>{stderr}", *lopsided, "-o", write("old", "out.csv")).returncode == 1
    assert Path("out.csv").read_text() == run(*lopsided, exit=1).stdout


@pytest.mark.parametrize("stderr", BROKEN)
@pytest.mark.parametrize("mistake", ["absent.csv", "--no-such-flag"])
def test_an_error_that_nobody_reads(stderr, mistake, shell):
    done = shell(f"2>{stderr}", "count", mistake)
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize("stderr", BROKEN)
def test_progress_notices_and_other_libraries_lines(stderr, shell):
    script = f"""
import contextlib, logging, os, sys
from choicekit.api.workspace import Workspace
from choicekit.cli import console
console._SECONDS_BETWEEN_LINES = 0
def deliver(workspace, frames):
    workspace.write_bytes(b"new")
    with workspace.summary.progress("Working") as progress:
        progress(0.5)
    logging.getLogger("choicekit").info("Wait.")
    with contextlib.suppress(OSError):
        os.write(2, b"from compiled code")
    sys.stderr.write("no line end")
Workspace.deliver_table = deliver
{MAIN}"""
    assert shell(f"2>{stderr}", "design", "--n-items", 4, "-o", "out.csv", script=script).returncode == 0
    assert Path("out.csv").read_text() == "new"


def test_a_closed_stdout_matters_only_if_it_is_written_to(shell):
    design = "design", "--n-items", 4
    assert shell(">&- <&-", *design, "-o", "out.csv").returncode == 0
    assert Path("out.csv").read_text().startswith("arm,item\n")
    for flags in [[], ["--format", "parquet"], ["-o", "/dev/stdout"]]:
        done = shell(">&-", *design, *flags)
        assert (done.returncode, "stdout: Bad file descriptor" in done.stderr) == (2, True)


def test_a_closed_stdout_in_python(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    with pytest.raises(choicekit.InputError, match="cannot write stdout"):
        choicekit.design(n_items=4, output="-")


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_help_and_the_version(flag, shell):
    assert [shell(f">{stdout}", flag).returncode for stdout in BROKEN] == [0, 2, 2]


def test_a_reader_that_leaves_costs_no_other_output_and_no_finding(shell, lopsided):
    assert shell(f">{GONE} 2>&1", *lopsided, "--rejects", "rejects.csv").returncode == 1
    optimize = "optimize", TRUTH, "--items", SAMPLE / "items.csv", "--summary", "summary.csv"
    assert shell(f">{GONE} 2>&1", *optimize).returncode == 0
    assert sorted(os.listdir()) == ["design.csv", "rejects.csv", "summary.csv"]


def test_an_unbuffered_stdout_that_takes_only_a_part(shell):
    done = shell(">out.csv", "boost", *LOG, before="ulimit -f 1; PYTHONUNBUFFERED=1")
    assert (done.returncode, "cannot write stdout: File too large" in done.stderr) == (2, True)


def test_another_broken_pipe_is_no_success(refusal, monkeypatch):
    def fail(*_):
        raise BrokenPipeError

    monkeypatch.setattr(Workspace, "deliver_table", fail)
    assert "has ended" in refusal("design", "--n-items", 4, "-o", "out.csv")


@pytest.mark.parametrize("closed", ["2>&-", ">&-", "<&- >&- 2>&-"])
def test_workers_start_from_python_without_its_streams(closed, shell):
    script = """
from choicekit.evaluation.parallel import in_parallel
assert dict(in_parallel(abs, [-1, -2], 1)) == {0: 1, 1: 2}"""
    assert shell(closed, script=script).returncode == 0


@pytest.mark.parametrize(
    ("users", "summary"), [(3, "Assigned 3 users"), (200_001, "Stopped before the last")]
)
def test_assign_reports_no_part_as_the_whole(users, summary, shell):
    pl.select(user=pl.int_range(users)).write_csv("users.csv")
    done = shell(f">{GONE}", "assign", "users.csv", "--design", SAMPLE / "design.csv", "--salt", "spring")
    assert (done.returncode, done.stderr.startswith(summary)) == (0, True)
