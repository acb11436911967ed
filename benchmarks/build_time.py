"""How long a model takes to reach the solver, against linopy and Pyomo, and how fast `hesc check` starts."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import xarray as xr

import hesc
from benchmarks.harness import HESC, REFERENCE, process, table, timed
from hesc.backends.solvers.session import Session

SAMPLES = 1092
HOURS = 96
EFFICIENCY = 0.95
ALLOWED_SHED = 1.606


def by_hesc(samples: int) -> highspy.Highs:
    model = hesc.load(REFERENCE / "microgrid.hes", samples_used=samples)
    return Session(model.single_level().program.program).backend.highs


def series(samples: int) -> list[Any]:
    paths = (REFERENCE / "data" / f"microgrid_{name}.csv" for name in ("sun", "load"))
    return [pd.read_csv(path, nrows=samples).to_numpy() for path in paths]


def by_linopy(samples: int) -> highspy.Highs:
    axes = [pd.RangeIndex(samples, name="sample"), pd.RangeIndex(HOURS, name="hour")]
    sun, load = (xr.DataArray(values, axes) for values in series(samples))
    m = linopy.Model()
    capacity, power, energy = (m.add_variables(0, name=name) for name in ("capacity", "power", "energy"))
    charge, discharge, shed = (m.add_variables(0, coords=axes, name=name) for name in ("in", "out", "shed"))
    stored = m.add_variables(coords=axes, name="stored")
    excess, risk = m.add_variables(0, coords=axes[:1], name="excess"), m.add_variables(upper=0, name="risk")
    m.add_constraints(charge - power <= 0)
    m.add_constraints(discharge - power <= 0)
    m.add_constraints(stored - 0.1 * energy >= 0)
    m.add_constraints(stored - 0.9 * energy <= 0)
    m.add_constraints(stored - stored.roll(hour=1) - EFFICIENCY * charge + discharge / EFFICIENCY == 0)
    m.add_constraints(capacity * sun + discharge - charge + shed >= load)
    m.add_constraints(excess - shed.sum("hour") + risk >= 0)
    m.add_constraints(excess.sum() / samples <= ALLOWED_SHED)
    m.add_objective(2.4 * capacity + power + 1.2 * energy)
    return m.to_highspy(set_names=False)


def by_pyomo(samples: int) -> highspy.Highs:
    sun, load = (values.tolist() for values in series(samples))
    m = pyo.ConcreteModel()
    m.N, m.T = pyo.RangeSet(0, samples - 1), pyo.RangeSet(0, HOURS - 1)
    m.capacity, m.power, m.energy = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.charge, m.discharge, m.shed = (pyo.Var(m.N, m.T, bounds=(0, None)) for _ in range(3))
    m.stored, m.excess, m.risk = pyo.Var(m.N, m.T), pyo.Var(m.N, bounds=(0, None)), pyo.Var(bounds=(None, 0))
    hourly = [
        lambda m, n, t: m.charge[n, t] <= m.power,
        lambda m, n, t: m.discharge[n, t] <= m.power,
        lambda m, n, t: m.stored[n, t] >= 0.1 * m.energy,
        lambda m, n, t: m.stored[n, t] <= 0.9 * m.energy,
        lambda m, n, t: (
            m.stored[n, t] - m.stored[n, (t - 1) % HOURS]
            == EFFICIENCY * m.charge[n, t] - m.discharge[n, t] / EFFICIENCY
        ),
        lambda m, n, t: (
            sun[n][t] * m.capacity + m.discharge[n, t] - m.charge[n, t] + m.shed[n, t] >= load[n][t]
        ),
    ]
    for number, rule in enumerate(hourly):
        m.add_component(f"hourly{number}", pyo.Constraint(m.N, m.T, rule=rule))
    m.tail = pyo.Constraint(m.N, rule=lambda m, n: m.excess[n] >= sum(m.shed[n, t] for t in m.T) - m.risk)
    m.limit = pyo.Constraint(expr=sum(m.excess.values()) / samples <= ALLOWED_SHED)
    m.cost = pyo.Objective(expr=2.4 * m.capacity + m.power + 1.2 * m.energy)
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "model.lp"))
        m.write(path)
        highs.readModel(path)
    return highs


def optimum(highs: highspy.Highs) -> float:
    highs.silent()
    highs.run()
    return float(highs.getObjectiveValue())


def building() -> str:
    rows, optima, own = [], [], 0.0
    for name, build, repeats in (
        ("hesc", by_hesc, 5),
        ("linopy", by_linopy, 3),
        ("Pyomo", by_pyomo, 1),
    ):
        optima.append(optimum(build(6)))  # This also does each tool's late imports.
        seconds, highs = timed(partial(build, SAMPLES), repeats)
        own = own or seconds
        rows.append([name, f"{highs.getNumNz():,}", f"{seconds:.2f}", f"{seconds / own:.1f}x"])
    np.testing.assert_allclose(optima, optima[0], rtol=1e-7)
    return table(["Tool", "Nonzeros", "Seconds", "Against hesc"], rows)


def starting() -> str:
    floor = process([sys.executable, "-c", "import numpy, scipy.sparse"], 9).seconds
    rows = [["`import numpy, scipy.sparse`", f"{floor:.3f}", "1.00x"]]
    for name in ("integer_follower.hes", "remote_plant.hes"):
        seconds = process([*HESC, "check", REFERENCE / name], 9).seconds
        rows.append([f"`hesc check {name}`", f"{seconds:.3f}", f"{seconds / floor:.2f}x"])
    return table(["Process", "Seconds", "Ratio"], rows)


def run() -> str:
    return (
        "## Build time\n\n"
        f"From the text and CSV files of `microgrid.hes` to its extensive form for {SAMPLES:,} samples, "
        "loaded in HiGHS, imports aside. linopy hands its matrices over without names, and Pyomo through an "
        "LP file. All three give one optimum on 6 samples.\n\n"
        f"{building()}\n\nWhole processes, medians of 9:\n\n{starting()}"
    )


if __name__ == "__main__":
    print(run())
