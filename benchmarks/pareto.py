"""What a front costs beside one solve, and how closely it agrees with separate solves."""

import contextlib

import numpy as np

import hesc
from benchmarks.harness import REFERENCE, table, timed

CASES = {"remote_plant": (-0.08, 0.5), "microgrid": (-1.0, 5.0)}
COUNT = 20


def solved_at(name: str, limit: float) -> float:
    text = (REFERENCE / f"{name}.hes").read_text(encoding="utf-8")
    with contextlib.chdir(REFERENCE):
        return hesc.parse(text.replace(") <= 0", f") <= {limit!r}")).solve(gap=1e-7).objective


def row(name: str, between: tuple[float, float]) -> list[object]:
    path = REFERENCE / f"{name}.hes"
    one, _ = timed(lambda: hesc.load(path).solve(), 3)
    stepped, _ = timed(lambda: hesc.pareto(hesc.load(path), "risk", between, points=COUNT), 3)
    traced, front = timed(lambda: hesc.pareto(hesc.load(path), "risk", between))
    limits = np.random.default_rng(0).uniform(*between, COUNT).tolist()
    missed = max(abs(front.at(limit) - solved_at(name, limit)) for limit in limits)
    ratios = f"{stepped / one:.1f}x", f"{traced / one:.1f}x"
    return [name, f"{one:.2f} s", *ratios, len(front.points), f"{front.error:.1e}", f"{missed:.1e}"]


def run() -> str:
    header = [
        "Model",
        "One solve",
        f"{COUNT} points",
        "Traced front",
        "Breakpoints",
        "Proven error",
        "Worst miss",
    ]
    return (
        "## Fronts\n\n"
        "`pareto` against the label `risk`, as a multiple of one solve; both are timed in one process, from "
        "reading the model to the checked answer. "
        f"The miss is against separate solves at {COUNT} random limits.\n\n"
        + table(header, [row(*case) for case in CASES.items()])
    )


if __name__ == "__main__":
    print(run())
