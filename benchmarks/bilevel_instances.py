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
    return Run(cells, verdict)


def run() -> str:
    with (FOLDER / "optima.csv").open(newline="", encoding="utf-8") as file:
        instances = list(csv.DictReader(file))
    _run(instances[0])  # Pays for the imports.
    runs = [_run(known) for known in instances]
    proven, wrong = (sum(each.verdict == word for each in runs) for word in ("proven", "WRONG"))
    untimed = [each for each in instances if not each["mibs_seconds"]]
    beyond = sum(each["class"] == "lp-lp" for each in untimed)
    header = ("Instance", "Known", "Found", "Bound", "Verdict", "Method", "Seconds", "MibS, seconds")
    return (
        "## Bilevel instances\n\n"
        f"Each instance is read, solved to a gap of 1e-6 and checked, on one core within {SECONDS} s. "
        "The times of MibS 1.2.2 are single runs with default settings, recorded earlier on a shared core. "
        "They were not measured side by side with hesc's, so they give no ratio.\n\n"
        f"Of {len(runs)} instances, {proven} are proven and {wrong} wrong. "
        f"MibS has a time for {len(runs) - len(untimed)}. Of the other {len(untimed)}, {beyond} are outside "
        "its scope, as they have continuous leader variables in the follower's constraints; it cannot read "
        "`moore90WithNameSection`, and did not finish `K5030W05.KNP` in 60 s.\n\n"
        + table(header, (each.cells for each in runs))
    )


if __name__ == "__main__":
    print(run())
