"""An output appears whole or not at all."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest

from choicekit.api.workspace import Workspace
from choicekit.errors import InputError
from tests.helpers.logs import cells

CHOICEKIT = f"{sys.executable} -m choicekit"
posix = pytest.mark.skipif(os.name != "posix", reason="needs bash and signals")


def shell(script):
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", script], capture_output=True, text=True, check=False
    )


def test_control_codes_are_printed_inert(write, refusal):
    message = refusal("count", write("offered,choice\na,\x1b[2J[bold]b\n"))
    assert "\x1b" not in message
    assert r"\x1b[2J[bold]b" in message


def test_an_output_may_not_be_an_input(experiment, write, refusal):
    log = write(experiment.csv("arm"), "logs/log.csv")
    os.symlink(log, "link.csv")
    os.link(log, "hard.csv")
    for flags in [
        ["-o", log],
        ["-o", "link.csv"],
        ["-o", "hard.csv"],
        ["-o", "design.csv"],
        ["--rejects", log],
    ]:
        assert "both an input and an output" in refusal("count", log, "--design", "design.csv", *flags)
    assert "in the input folder" in refusal(
        "count", "logs", "--design", "design.csv", "-o", "logs/counts.csv"
    )
    assert "two outputs" in refusal(
        "count", log, "--design", "design.csv", "-o", "x.csv", "--rejects", "x.csv"
    )
    assert "does not exist" in refusal("count", log, "-o", "nowhere/counts.csv")
    assert Path(log).read_text() == experiment.csv("arm")


@pytest.mark.parametrize("failure", [InputError("late"), KeyboardInterrupt()])
def test_a_failure_leaves_all_the_old_outputs(failure, write):
    def frames():
        yield pl.DataFrame({"a": [1]})
        raise failure

    def command():
        with Workspace(output=write("old", "second.csv")) as files:
            files.write_bytes(b"new", write("old", "first.json"))
            files.write_table(frames())

    with pytest.raises(type(failure)):
        command()
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "first.json": "old",
        "second.csv": "old",
    }


def test_an_output_keeps_its_mode_and_its_link(write):
    os.chmod(write("old", "real.csv"), 0o600)
    os.symlink("real.csv", "link.csv")
    with Workspace(output="link.csv") as files:
        files.write_bytes(b"new")
    assert (Path("real.csv").read_text(), Path("real.csv").stat().st_mode & 0o777) == ("new", 0o600)


@posix
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_kill_while_writing_leaves_the_old_output(number, write):
    script = "\n".join(
        [
            "import time; from choicekit.api.workspace import Workspace; from choicekit.cli.main import main",
            "def write_and_wait(files, frames): files.write_bytes(b'new'); print(flush=True); time.sleep(60)",
            "import sys; sys.argv[1:] = ['design', '--n-items', '4', '-o', 'out.csv']",
            "Workspace.deliver_table = write_and_wait; main()",
        ]
    )
    write("old", "out.csv")
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"\n"
        time.sleep(0.05)
        process.send_signal(number)
    assert Path("out.csv").read_text() == "old"
    assert (number == signal.SIGKILL and not hasattr(os, "O_TMPFILE")) or os.listdir() == ["out.csv"]


@posix
def test_a_full_disk_and_a_closed_pipe(write):
    write(
        "arm,item,count\n" + "".join(f"arm{arm},item{item},1\n" for arm in range(300) for item in range(100))
    )
    write("old", "out.csv")
    full = shell(f"ulimit -f 8; {CHOICEKIT} count log.csv -o out.csv")
    assert (full.returncode, Path("out.csv").read_text(), sorted(os.listdir())) == (
        2,
        "old",
        ["log.csv", "out.csv"],
    )
    assert full.stderr.startswith("error: cannot write out.csv")
    head = shell(f"{CHOICEKIT} count log.csv -q | head -1")
    assert (head.returncode, head.stdout, head.stderr) == (0, "arm,item,count\n", "")


@posix
def test_process_substitution(experiment):
    experiment.frame("arm").write_parquet("log.parquet")
    result = shell(f"{CHOICEKIT} count <(cat log.parquet) --design <(gzip < design.csv) --rejects bad.csv")
    assert cells(pl.read_csv(result.stdout.encode())) == experiment.expected
