"""What a Wasserstein set adds to a solve, and hesc beside RSOME."""

import numpy as np
import pandas as pd
from rsome import E, dro, norm

import hesc
from benchmarks.harness import REFERENCE, table, timed

DAYS = 12
RADIUS = 0.005
EFFICIENCY = 0.95


def by_hesc(name: str, **params: float) -> hesc.Result:
    return hesc.load(REFERENCE / f"{name}.hes", **params).solve()


def by_rsome() -> float:
    """remote_plant.hes, with operation affine in the sun and the distance moved, for each sample."""
    samples = pd.read_csv(REFERENCE / "data" / "pv_120_days.csv", nrows=DAYS).to_numpy()[:, -24:]
    model = dro.Model(DAYS)
    sun, distance = model.rvar(24), model.rvar()
    plausible = model.ambiguity()
    for day, sample in enumerate(samples):
        plausible[day].suppset(sun >= 0, sun <= 1, norm(sun - sample, 1) <= distance)
    plausible.exptset(E(distance) <= RADIUS)
    plausible.probset(model.p == 1 / DAYS)
    line, power, energy, threshold = (model.dvar() for _ in range(4))
    charge, discharge, stored, curtailed, excess = (model.dvar(size) for size in (24, 24, 24, 24, 1))
    for rule in (charge, discharge, stored, curtailed, excess):
        rule.adapt(sun)
        rule.adapt(distance)
        for day in range(DAYS):
            rule.adapt(day)
    sent = sun - curtailed + discharge - charge
    model.minsup(E(20 * line + power + 1.2 * energy), plausible)
    model.st(line >= 0, power >= 0, energy >= 0, charge >= 0, discharge >= 0, curtailed >= 0, excess >= 0)
    model.st(sent >= 0, sent <= line, charge + discharge <= power, charge + curtailed <= sun)
    model.st(stored >= 0.1 * energy, stored <= 0.9 * energy)
    model.st(stored == stored[np.arange(-1, 23)] + EFFICIENCY * charge - discharge * (1 / EFFICIENCY))
    model.st(excess >= curtailed.sum() - 0.05 * sun.sum() - threshold, E(threshold + 10 * excess) <= 0)
    model.solve(display=False)
    return float(model.get())


def run() -> str:
    rows = []
    for name, radius in (("microgrid", 0.02), ("remote_plant", RADIUS)):
        plain, _ = timed(lambda name=name: by_hesc(name), repeats=5)
        seconds, result = timed(lambda name=name, radius=radius: by_hesc(name, radius=radius), repeats=5)
        claim = [result.status, f"{result.gap:.4%}", len(result.assumptions)]
        rows.append(
            [
                f"`{name}.hes`",
                radius,
                f"{result.objective:.6f}",
                *claim,
                f"{seconds:.2f}",
                f"{seconds / plain:.1f}x",
            ]
        )
    ours, result = timed(lambda: by_hesc("remote_plant", last_day=DAYS, radius=RADIUS), repeats=5)
    theirs, cost = timed(by_rsome)
    header = ["Model", "Radius", "Objective", "Status", "Gap", "Assumptions", "Seconds", "Against radius 0"]
    tools = [
        ["hesc", f"{result.objective:.4f}", "1.00x", f"{ours:.2f}", "1x"],
        ["RSOME", f"{cost:.4f}", f"{cost / result.objective:.2f}x", f"{theirs:.1f}", f"{theirs / ours:.0f}x"],
    ]
    return f"""## Wasserstein sets

From model text to a checked result, imports aside; medians of 5.

{table(header, rows)}

The first {DAYS} days of `remote_plant.hes` at radius {RADIUS}. The two tools do not solve the same problem.
RSOME restricts operation to an affine rule for each sample, so its design is safe but dearer, and its time is
that of another LP. It solves by HiGHS through SciPy; one run.

{table(["Tool", "Design's cost", "Against hesc", "Seconds", "Against hesc"], tools)}
"""


if __name__ == "__main__":
    print(run())
