"""What the benchmarks share: whole-process measurements, and Markdown tables."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

CHOICEKIT = [sys.executable, "-m", "choicekit"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


def measure(command, **options):
    """Wall time, processor time and peak memory of one process."""
    with tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            [str(c) for c in command], stdout=subprocess.DEVNULL, stderr=errors, **options
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(f"{command} failed:\n{errors.read().decode(errors='replace')}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, kilobytes / 1024)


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
