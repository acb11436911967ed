"""The public bilevel instances, against their known optima or bounds and MibS's recorded times."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import hesc
from benchmarks.harness import REFERENCE, table, timed

FOLDER, HARD_FOLDER = REFERENCE / "bilevel", REFERENCE / "bilevel_hard"
SECONDS = 60


@dataclass(frozen=True)
class Run:
    cells: tuple[str, ...]
    verdict: str


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _solve(folder: Path, name: str) -> tuple[float, hesc.Result]:
    mps, aux = folder / f"{name}.mps", folder / f"{name}.aux"
    return timed(lambda: hesc.load(mps, aux=aux).solve(gap=1e-6, time_limit=SECONDS))


def _shown(*values: float) -> list[str]:
    return ["none" if math.isinf(value) else f"{value + 0.0:.6g}" for value in values]


def _run(known: dict[str, str]) -> Run:
    name = known["name"]
    seconds, result = _solve(FOLDER, name)
    optimum = float(known["upper_objective"] or math.inf)
    found = math.inf if result.objective is None else result.objective
    bound = -math.inf if result.bound is None else result.bound
    if result.status in ("optimal", "infeasible", "unbounded"):
        right = result.status == known["status"] and math.isclose(found, optimum, rel_tol=1e-6, abs_tol=1e-6)
        verdict = "proven" if right else "WRONG"
    else:
        verdict = "open" if bound - 1e-6 <= optimum <= found + 1e-6 else "WRONG"
    values = _shown(optimum, found, bound)
    cells = (name, *values, verdict, result.method, f"{seconds:.2f}", known["mibs_seconds"] or "none")
    return Run(cells, verdict)


def _run_hard(known: dict[str, str]) -> Run:
    seconds, result = _solve(HARD_FOLDER, known["name"])
    found = math.inf if result.objective is None else result.objective
    bound = -math.inf if result.bound is None else result.bound
    if found < float(known["bound"]) - 1e-3 or bound > float(known["best"]) + 1e-3:
        verdict = "WRONG"
    else:
        verdict = "proven" if result.status == "optimal" else "open"
    return Run((known["name"], *_shown(found, bound), verdict, f"{seconds:.1f}"), verdict)


def _hard_instances() -> str:
    runs = [_run_hard(known) for known in _rows(HARD_FOLDER / "brackets.csv")]
    proven, wrong = (sum(each.verdict == word for each in runs) for word in ("proven", "WRONG"))
    return (
        f"Of {len(runs)} harder instances, {proven} are proven and {wrong} wrong, by the same settings. "
        "The `bmilplib` set, of Xu and Wang, has followers with continuous and integer decisions. "
        "The others are MIPLIB models that Fischetti, Ljubić, Monaci and Sinnl split into two levels. "
        "Each result is compared with a recorded bound and point, and not with a known optimum.\n\n"
        + table(("Instance", "Found", "Bound", "Verdict", "Seconds"), (each.cells for each in runs))
    )


def run() -> str:
    instances = _rows(FOLDER / "optima.csv")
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
        + f"\n\n{_hard_instances()}"
    )


if __name__ == "__main__":
    print(run())
