"""Timing and tables for the benchmarks."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

ROOT = Path(__file__).parent.parent
REFERENCE = Path(os.environ.get("HESC_REFERENCE", ROOT.parent / "shared" / "reference")).resolve()
HESC = [sys.executable, "-m", "hesc"]


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median wall time of `work`, and what it last returned."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


@dataclass(frozen=True)
class Process:
    seconds: float
    megabytes: float
    output: str


def process(command: Sequence[object], repeats: int = 1) -> Process:
    """Run a command as a whole process: its median wall time, its peak memory and its output."""
    with tempfile.NamedTemporaryFile("r") as peak:
        # A child inherits the peak memory of its parent, so a small launcher stands in between.
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, peak.name, *map(str, command)]
        runs = []
        for _ in range(repeats):
            done = subprocess.run(launcher, capture_output=True, text=True, check=False)
            if done.returncode not in (0, 1) or "Traceback" in done.stderr:
                raise RuntimeError(done.stderr)
            runs.append([float(word) for word in Path(peak.name).read_text().split()])
    return Process(statistics.median(run[0] for run in runs), max(run[1] for run in runs) / 1024, done.stdout)


_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - start, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
