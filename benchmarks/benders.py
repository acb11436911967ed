"""`hesc solve` on the reference microgrid, against HiGHS on the same model in one piece."""

import compileall
import json
import math

import hesc
from benchmarks.harness import HESC, REFERENCE, ROOT, Process, process, table, timed
from hesc.backends.solvers.session import Session

MODEL = REFERENCE / "microgrid.hes"


def solve(samples: int, repeats: int) -> Process:
    return process([*HESC, "solve", MODEL, "--set", f"samples_used={samples}", "--json"], repeats)


def run() -> str:
    compileall.compile_dir(ROOT / "hesc", quiet=1)  # As an installation does.
    program = hesc.load(MODEL).single_level().program.program
    whole, outcome = timed(lambda: Session(program).solve())
    few, all_ = solve(182, repeats=5), solve(1092, repeats=3)
    if not math.isclose(json.loads(few.output)["objective"], outcome.objective, rel_tol=1e-4):
        raise RuntimeError("the optima differ")
    rows = [
        ["HiGHS alone, 182 samples", f"{whole:.2f}", "", ""],
        [
            "`hesc solve`, 182 samples",
            f"{few.seconds:.2f}",
            f"{few.megabytes:.0f}",
            f"{whole / few.seconds:.1f}x faster than HiGHS",
        ],
        [
            "`hesc solve`, 1,092 samples",
            f"{all_.seconds:.2f}",
            f"{all_.megabytes:.0f}",
            f"{all_.seconds / few.seconds:.1f}x the time of 182",
        ],
    ]
    return (
        "## Decomposition against the extensive form\n\n"
        "`microgrid.hes`. HiGHS gets the extensive form ready made, and runs once. `hesc solve` is timed "
        "as a whole process, from start-up to the checked answer; those times are medians.\n\n"
        + table(["", "Seconds", "Peak MB", "Ratio"], rows)
    )


if __name__ == "__main__":
    print(run())
