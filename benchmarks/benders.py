"""`hesc solve` on a microgrid with many samples, against HiGHS on the same model in one piece."""

import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import hesc
from benchmarks.harness import HESC, REFERENCE, ROOT, process, table, timed
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from tests.models.made_up import write_data


def rows(name: str, model: Path) -> Iterator[list[str]]:
    program = hesc.load(model).single_level().program.program
    interior, outcome = timed(lambda: Session(program, algorithm="interior").solve())
    simplex, other = timed(lambda: Session(program, algorithm="dual").solve(Clock(interior)))
    peer = f"{min(interior, simplex):.1f} ({'simplex' if other.status == 'optimal' else 'IPX'})"
    one, two = (process([*HESC, "solve", model, "--workers", count, "--json"], 3) for count in (1, 2))
    if not math.isclose(json.loads(two.output)["objective"], outcome.objective, rel_tol=1e-4):
        raise RuntimeError("the optima differ")
    ratios = (f"{run.seconds:.2f} ({min(interior, simplex) / run.seconds:.1f}x)" for run in (one, two))
    yield [name, peer, *ratios]


def run() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(ROOT / "tests" / "models", Path(name, "models")))
        (folder / "data").mkdir()
        write_data(folder / "data")
        found = list(rows("Synthetic, in the repository", folder / "microgrid.hes"))
    if REFERENCE.is_dir():
        found += rows("Measured, in the reference folder", REFERENCE / "microgrid.hes")
    return (
        "## Decomposition against the extensive form\n\n"
        "`tests/models/microgrid.hes` on 182 samples of four days. HiGHS gets the extensive form ready made, "
        "and its time is that of the faster of dual simplex and IPX. `hesc solve` is timed as a whole "
        "process, from start-up to the checked answer: the median of 3.\n\n"
        + table(["Data", "HiGHS alone, s", "hesc on one core, s", "On two cores, s"], found)
    )
