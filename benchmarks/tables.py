"""Reading eight series into a model, against pandas on the same file."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import HESC, REFERENCE, ROOT, process, table

SIZES = (8_760, 87_600, 876_000)
NAMES = [f"s{k}" for k in range(8)]
_TIMED = """
import resource, sys, time
{imports}
before, seconds = resource.getrusage(0).ru_maxrss, []
for _ in range(3):
    start = time.process_time()
    {work}
    seconds.append(time.process_time() - start)
print(min(seconds), (resource.getrusage(0).ru_maxrss - before) / 1024)
"""
_HESC = _TIMED.format(
    imports="import gc, pyarrow.csv, pyarrow.compute\nfrom hesc.compiler.elaboration import elaborate_file",
    work="gc.collect(); start = time.process_time(); elaborate_file(sys.argv[1])",
)
_PANDAS = _TIMED.format(imports="import pandas", work="pandas.read_csv(sys.argv[1], engine='{}')")


def _measure(code: str, path: Path) -> list[float]:
    return [float(word) for word in process([sys.executable, "-c", code, path]).output.split()]


def _row(folder: Path, count: int) -> list[str]:
    times = pd.date_range("2001-01-01", periods=count, freq="h", name="time")
    values = np.random.default_rng(0).random((count, len(NAMES))).round(5)
    pd.DataFrame(values, times, NAMES).to_csv(data := folder / "series.csv")
    reads = "".join(f'param {name}[time] = read("series.csv", column = "{name}")\n' for name in NAMES)
    (model := folder / "model.hes").write_text(f"time Hour = 1..{count}\n{reads}")
    (own, memory), (usual, its_memory) = _measure(_HESC, model), _measure(_PANDAS.format("c"), data)
    quickest = _measure(_PANDAS.format("pyarrow"), data)[0]
    return [
        f"{count:,}",
        f"{own:.3f}",
        f"{usual:.3f} ({own / usual:.1f}x)",
        f"{quickest:.3f} ({own / quickest:.1f}x)",
        f"{memory:.0f}",
        f"{its_memory:.0f}",
    ]


def run() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [_row(folder, count) for count in SIZES]
        text = (ROOT / "tests/data/network.hes").read_text()
        network = folder / "network.hes"
        network.write_text(text.replace('read("', f'read("{REFERENCE.as_posix()}/pypsa/scigrid-de/'))
        check = process([*HESC, "check", network], repeats=3)
    header = ["Rows", "hesc, s", "pandas, s (hesc's ratio)", "With pyarrow, s", "hesc, MB", "pandas, MB"]
    return f"""## Reading tables

A CSV file of hourly stamps and eight series. hesc reads it into eight parameters, and checks the stamps
against the time axis; `pandas.read_csv` only parses it, with its default engine and with pyarrow's. Times are
the least CPU seconds of three runs, and memory is the rise of the peak, both without imports.

{table(header, rows)}

`hesc check` on a model of SciGRID-DE's six tables (`tests/data/network.hes`)
takes {check.seconds:.1f} s as a whole process.
"""
