"""The public bilevel instances, against their known optima and MibS's recorded times."""

import csv
import math
from dataclasses import dataclass

import hesc
from benchmarks.harness import REFERENCE, table, timed

FOLDER = REFERENCE / "bilevel"
SECONDS = 60


@dataclass(frozen=True)
class Run:
    cells: tuple[str, ...]
    verdict: str
    seconds: float
    mibs: float | None


def _run(known: dict[str, str]) -> Run:
    name = known["name"]
    mps, aux = FOLDER / f"{name}.mps", FOLDER / f"{name}.aux"
    seconds, result = timed(lambda: hesc.load(mps, aux=aux).solve(gap=1e-6, time_limit=SECONDS))
    optimum = float(known["upper_objective"] or math.inf)
    found = math.inf if result.objective is None else result.objective
    bound = -math.inf if result.bound is None else result.bound
    if result.status in ("optimal", "infeasible", "unbounded"):
        right = result.status == known["status"] and math.isclose(found, optimum, rel_tol=1e-6, abs_tol=1e-6)
        verdict = "proven" if right else "WRONG"
    else:
        verdict = "open" if bound - 1e-6 <= optimum <= found + 1e-6 else "WRONG"
    values = ("none" if math.isinf(value) else f"{value + 0.0:.6g}" for value in (optimum, found, bound))
    cells = (name, *values, verdict, result.method, f"{seconds:.2f}", known["mibs_seconds"] or "none")
    return Run(cells, verdict, seconds, float(known["mibs_seconds"]) if known["mibs_seconds"] else None)


def run() -> str:
    with (FOLDER / "optima.csv").open(newline="", encoding="utf-8") as file:
        instances = list(csv.DictReader(file))
    _run(instances[0])  # Pays for the imports.
    runs = [_run(known) for known in instances]
    proven, wrong = (sum(each.verdict == word for each in runs) for word in ("proven", "WRONG"))
    shared = [(each.seconds, each.mibs) for each in runs if each.mibs is not None]
    ours, theirs = (sum(column) for column in zip(*shared, strict=True))
    header = ("Instance", "Known", "Found", "Bound", "Verdict", "Method", "Seconds", "MibS, seconds")
    return (
        "## Bilevel instances\n\n"
        f"Each instance is read, solved to a gap of 1e-6 and checked, on one core within {SECONDS} s. "
        "The times of MibS 1.2.2 were recorded earlier on the same kind of machine, not in this run; "
        '"none" means that it refused the instance or did not finish.\n\n'
        f"Of {len(runs)} instances, {proven} are proven and {wrong} wrong. "
        f"The {len(shared)} that MibS solves take {ours:.1f} s in all, against its {theirs:.1f} s.\n\n"
        + table(header, (each.cells for each in runs))
    )


if __name__ == "__main__":
    print(run())
