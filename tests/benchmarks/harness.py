"""What the benchmarks share: whole-process measurements, and Markdown tables."""

import compileall
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass

import choicekit

CHOICEKIT = [sys.executable, "-m", "choicekit"]
# pip compiles the peers as it installs them. With PYTHONDONTWRITEBYTECODE, a checkout would be compiled on every run.
compileall.compile_dir(choicekit.__path__[0], quiet=1)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as costs:
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=costs)
sys.exit(status != 0)
"""


def measure(command, **options):
    """Wall time, processor time and peak memory of one process."""
    with tempfile.NamedTemporaryFile("r") as costs:
        launch = [sys.executable, "-S", "-c", _LAUNCHER, costs.name, *map(str, command)]
        done = subprocess.run(launch, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr.decode(errors='replace')}")
        seconds, cpu_seconds, peak = map(float, costs.read().split())
    return Cost(seconds, cpu_seconds, peak / (1024**2 if sys.platform == "darwin" else 1024))


def side_by_side(commands, repeats=3):
    """Median costs by name. The commands take turns, so that a busy moment hits them all."""
    rounds = [{name: measure(command) for name, command in commands.items()} for _ in range(repeats)]
    return {
        name: Cost(*(statistics.median(getattr(r[name], f) for r in rounds) for f in Cost.__annotations__))
        for name in commands
    }


def print_table(title, headers, rows):
    print(f"\n### {title}\n")
    for row in [headers, ["---"] * len(headers), *rows]:
        print("| " + " | ".join(str(cell) for cell in row) + " |", flush=True)
