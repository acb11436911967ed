"""Time and memory against the number of samples, and how much of the time more machines could share."""

import json
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import hesc
from benchmarks.harness import REFERENCE, process, table
from hesc.backends.parallel.workers import LocalWorker

SAMPLES = (1092, 10_000)
WORKERS = 16
BYTES_A_SECOND = 125e6
"""A network of 1 Gbit/s."""


def model_with(count: int) -> hesc.Model:
    """Beyond the samples that there are, each season's day is drawn from a sample of its own."""
    series = {}
    for name in ("sun", "load"):
        days = np.loadtxt(REFERENCE / "data" / f"microgrid_{name}.csv", delimiter=",", skiprows=1)
        days = days.reshape(len(days), 4, 24)
        drawn = np.random.default_rng(0).integers(len(days), size=(count, 4))
        series[name] = (days[:count] if count <= len(days) else days[drawn, np.arange(4)]).reshape(count, 96)
    text = (REFERENCE / "microgrid.hes").read_text().replace('use "parts.hes"', "")
    for name in series:
        source = f'read("data/microgrid_{name}.csv", rows = 1..samples_used)'
        if source not in text:
            raise RuntimeError(f"microgrid.hes lacks `{source}`")
        text = text.replace(source, f"{name}_days") + f"param {name}_days[Sample, time] = 0\n"
    text += f"set Sample = 1..{count}\n{(REFERENCE / 'parts.hes').read_text()}"
    return hesc.parse(text, **{f"{name}_days": days for name, days in series.items()})


def measure(count: int) -> dict[str, float]:
    """Solve, and meter the jobs that a cluster would run and what it would send for them."""
    meter, start = {"jobs": 0.0, "bytes": 0.0}, LocalWorker.start

    def metered(host: LocalWorker, job: Any, clock: Any, *arguments: Any) -> Callable[[], Any]:
        def wait() -> Any:
            began = time.perf_counter()
            reply = start(host, job, clock, *arguments)()
            meter["jobs"] += time.perf_counter() - began
            buffers: list[pickle.PickleBuffer] = []
            meter["bytes"] += len(pickle.dumps((arguments, reply), 5, buffer_callback=buffers.append))
            meter["bytes"] += sum(memoryview(buffer).nbytes for buffer in buffers)
            return reply

        return wait

    model_with(3).solve()  # Pays for the imports.
    model, rounds = model_with(count), [0]
    with mock.patch.object(LocalWorker, "start", metered):
        began = time.perf_counter()
        result = model.solve(workers=1, progress=lambda method, number, bound, best: rounds.append(number))
        seconds = time.perf_counter() - began
    if result.status != "optimal":
        raise RuntimeError(f"{count} samples: {result.status}")
    return {**meter, "seconds": seconds, "rounds": rounds[-1]}


def run() -> str:
    rows = []
    for count in SAMPLES:
        done = process([sys.executable, "-m", "benchmarks.scaling", count])
        found = json.loads(done.output)
        seconds, traffic = found["seconds"], found["bytes"] / BYTES_A_SECOND
        alone = seconds - found["jobs"] + traffic
        rows.append(
            [
                f"{count:,}",
                found["rounds"],
                f"{seconds:.1f}",
                f"{done.megabytes:.0f}",
                f"{1 - found['jobs'] / seconds:.0%}",
                f"{found['bytes'] / 1e6:.1f}",
                f"{seconds / (alone + found['jobs'] / WORKERS):.1f}x",
                f"{seconds / alone:.1f}x",
            ]
        )
    header = ["Samples", "Rounds", "Seconds", "Peak MB", "Master and check", "Traffic, MB"]
    return (
        "## Scaling with samples\n\n"
        "`microgrid.hes` on one worker, each size once; beyond 1,092 its days are resampled. The last two "
        "columns are not measured. They are the most that a cluster could gain if the subproblems' time "
        "divided evenly, the rest stayed, and the traffic crossed a network of 1 Gbit/s. Most of the traffic "
        "is the final operation of every sample, which is sent once.\n\n"
        + table([*header, f"{WORKERS} workers", "Any number"], rows)
    )


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))) if len(sys.argv) > 1 else run())
