"""The relaxation, a weighted sum and the heuristic, on the hybrid plant example."""

import time
from typing import Any

import hesc
from benchmarks.harness import ROOT, table
from hesc.results.result import Result

MODEL = ROOT / "examples" / "hybrid_plant" / "hybrid_plant.hes"
GAP = 2e-3
WAYS: dict[str, tuple[dict[str, Any], str]] = {
    "Relaxation": ({"compromise": 1}, "auto"),
    "Weighted sum": ({"compromise": 0.3}, "auto"),
    "Heuristic": ({}, "heuristic"),
}


def solved(params: dict[str, Any], method: str) -> tuple[float, Result]:
    start = time.process_time()
    result = hesc.load(MODEL, **params).solve(method=method, gap=GAP, time_limit=300)
    return time.process_time() - start, result


def run() -> str:
    runs = {name: solved(*way) for name, way in WAYS.items()}
    rows = []
    for name, (seconds, result) in runs.items():
        bilevel = "operator" in result.values
        income = result.objective if bilevel else result["net_income"]
        short = result.values["operator"] if bilevel else result["shortfall_energy"]
        gap = f"{result.gap:.3%}" if bilevel else "not bilevel"
        ratio = seconds / runs["Relaxation"][0]
        rows.append([name, f"{income:.3f}", f"{abs(short):,.0f}", gap, f"{seconds:.1f}", f"{ratio:.1f}x"])
    header = ["Method", "Net income", "Shortfall, MWh", "Proven gap", "CPU seconds", "Against the relaxation"]
    return f"""## A bilevel plant on 12 typical days

`hybrid_plant`, each way with `--gap {GAP}`. Income is in million yuan a year.

{table(header, rows)}"""


if __name__ == "__main__":
    print(run())
