"""The 30-bus grid, with integer line expansion: whole, decomposed, on two workers, and with every option."""

import json
import math
import shutil
import tempfile
from pathlib import Path

from benchmarks.harness import HESC, REFERENCE, process, table

MODEL = REFERENCE / "grid.hes"
SIX_DAYS = ["--set", "normal_days=4", "--set", "extreme_days=2"]
EVERY_OPTION = {
    "set Depot = {8, 21}": "set Depot = 1..30",
    "line_cost[l],": "0.002 * rating[l],",
    "0..most_added[l]": "0..3",
}
LONGEST_MILP, LONGEST_WIDE = 45, 200


def with_every_option(folder: Path) -> Path:
    text = MODEL.read_text()
    for old, new in EVERY_OPTION.items():
        if old not in text:
            raise RuntimeError(f"{MODEL} lacks `{old}`")
        text = text.replace(old, new)
    shutil.copy(REFERENCE / "parts.hes", folder)
    (folder / "data").symlink_to(REFERENCE / "data")
    (folder / "wide.hes").write_text(text)
    return folder / "wide.hes"


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        wide = with_every_option(Path(folder))
        cases = {
            "6 days, one MILP": [MODEL, *SIX_DAYS, "--method", "extensive", "--time-limit", LONGEST_MILP],
            "60 days": [MODEL, "--workers", 1],
            "60 days, two workers": [MODEL, "--workers", 2],
            "60 days, every bus and line": [wide, "--gap", 0.005, "--time-limit", LONGEST_WIDE],
        }
        runs = {name: process([*HESC, "solve", *flags, "--json"]) for name, flags in cases.items()}
    rows, unit = [], runs["60 days"]
    if not math.isclose(json.loads(unit.output)["objective"], 3.435647, rel_tol=1e-4):
        raise RuntimeError("the optimum is not the reference's")
    for name, done in runs.items():
        result = json.loads(done.output)
        found = ["", ""] if result["gap"] is None else [f"{result['objective']:.6f}", f"{result['gap']:.3%}"]
        cost = [f"{done.seconds:.1f}", f"{done.megabytes:.0f}", f"{done.seconds / unit.seconds:.2f}x"]
        rows.append([name, result["status"], *found, *cost])
    return (
        "## The 30-bus grid\n\n"
        "`grid.hes`, each case once, as a whole process. The last allows storage at all 30 buses and up to "
        f"three more circuits on all 41 lines, and asks for a gap of 0.5%. The MILP is stopped after "
        f"{LONGEST_MILP} s and the last case after {LONGEST_WIDE} s; their status then is not `optimal`. "
        "The optimum of the 6 days is 3.272008, so a MILP that shows this objective has found the best "
        "design and lacks only the proof.\n\n"
        + table(["", "Status", "Objective", "Gap", "Seconds", "Peak MB", "Time against 60 days"], rows)
    )


if __name__ == "__main__":
    print(run())
