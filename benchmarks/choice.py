"""The method that `auto` chooses against the others, on each example and reference model."""

import json
import subprocess
from pathlib import Path

from benchmarks.harness import HESC, REFERENCE, ROOT, table, timed

MERGED, BILEVEL = ("extensive", "barrier", "benders"), ("kkt", "value-function")
GAPS = {"hybrid_plant": 2e-3, "hydrogen_dispatch": 1e-3, "low_carbon_grid": 1e-3, "offgrid_hydrogen": 1e-2}
"""As in their READMEs."""
REFERENCES = ["remote_plant", "microgrid", "grid", "integer_follower", "scale/year", "scale/regions"]


def solve(model: Path, *flags: str, limit: float | None = None) -> tuple[float, str] | None:
    """The seconds and the method. None where it does not fit, proves nothing or passes the limit."""
    command = [*HESC, "solve", model, "--json", "--gap", str(GAPS.get(model.stem, 1e-4)), *flags]
    try:
        seconds, done = timed(
            lambda: subprocess.run(command, capture_output=True, timeout=limit, check=False)
        )
    except subprocess.TimeoutExpired:
        return None
    result = json.loads(done.stdout) if done.returncode == 0 else {}
    return (seconds, result["method"]) if result.get("status") == "optimal" else None


def row(name: str, model: Path) -> list[str]:
    one, two = solve(model, "--workers", "1"), solve(model, "--workers", "2")
    if one is None or two is None:
        raise RuntimeError(f"`auto` did not solve {name}")
    others = [each for each in (MERGED if one[1] in MERGED else BILEVEL) if each != one[1]]
    found = [solve(model, "--workers", "1", "--method", each, limit=one[0]) for each in others]
    best = min([one, *(each for each in found if each and each[1] != one[1])])
    return [name, f"`{one[1]}`", f"{one[0]:.1f}", f"{two[0]:.1f}", f"`{best[1]}`", f"{one[0] / best[0]:.2f}x"]


def run() -> str:
    models = {each.name: each / f"{each.name}.hes" for each in sorted((ROOT / "examples").iterdir())}
    models |= {f"reference {name}": REFERENCE / f"{name}.hes" for name in REFERENCES}
    return (
        "## The choice of method\n\n"
        "`hesc solve` as a whole process, run once, in seconds. Each other exact method runs on one core, "
        "and is stopped once it has taken as long as `auto`.\n\n"
        + table(
            ["Model", "`auto` takes", "One core", "Two cores", "Fastest", "`auto` against it"],
            [row(name, model) for name, model in models.items() if model.is_file()],
        )
    )


if __name__ == "__main__":
    print(run())
