"""Sizing the off-grid hydrogen system, against the dispatch solves that a search over sizes would make."""

import statistics

import numpy as np

import hesc
from benchmarks.harness import REFERENCE, ROOT, table, timed
from hesc.backends.solvers.session import Session
from hesc.compiler.program import Program

MODEL = ROOT / "examples" / "offgrid_hydrogen" / "offgrid_hydrogen.hes"
DAYS = REFERENCE / "data" / "offgrid_days.csv"
GAP = 1e-3
RANDOM_DESIGNS = 5
RANGES = {
    "pv.capacity": (8000, 12000),
    "turbines.capacity": (5000, 12000),
    "battery.energy": (7000, 16000),
    "tank.capacity": (1000, 6000),
    "electrolyser.capacity": (3500, 8000),
    "fuel_cell.capacity": (2000, 8000),
}


def dispatch_at(sizes: dict[str, float]) -> Program:
    """The lower level alone, as a MILP."""
    fixed = "\n".join(f"{name} == {value!r}" for name, value in sizes.items())
    system = MODEL.read_text().partition("upper {")[0]
    text = f"{system}upper {{\n{fixed}\nminimize value(dispatch)\n}}"
    return hesc.parse(text, days=DAYS).single_level().program.program


def _dispatch_seconds(sizes: dict[str, float]) -> float | None:
    """None where the sizes allow no dispatch, as when the tank is too small for the machines' least loads."""
    program = dispatch_at(sizes)
    seconds, outcome = timed(lambda: Session(program).solve(gap=GAP))
    return None if outcome.values is None else seconds


def run() -> str:
    seconds, result = timed(lambda: hesc.load(MODEL, days=DAYS).solve(gap=GAP))
    if result.status != "optimal":
        raise RuntimeError(f"the sizing ended as {result.status}")
    random = np.random.default_rng(0)
    designs = [{name: random.uniform(*ends) for name, ends in RANGES.items()} for _ in range(RANDOM_DESIGNS)]
    feasible = [each for each in map(_dispatch_seconds, designs) if each is not None]
    dispatches = {
        "at the sizes found": _dispatch_seconds({name: result[name] for name in RANGES}),
        f"median of {len(feasible)} feasible random sizes": statistics.median(feasible),
    }
    rows = [
        [name, f"{each:.2f}", f"{seconds:.2f}", f"{seconds / each:.1f}"] for name, each in dispatches.items()
    ]
    return (
        "## Off-grid hydrogen\n\n"
        f"The `offgrid_hydrogen` example on the reference days, at a gap of {GAP:.1%}: "
        f"{result.objective:,.0f} yuan a year. Sizing runs from the model's text to a checked answer. "
        "A dispatch solve is HiGHS alone on the lower level at fixed sizes, to the same gap.\n\n"
        + table(["Dispatch", "One dispatch, s", "Sizing, s", "Sizing, in dispatch solves"], rows)
    )


if __name__ == "__main__":
    print(run())
