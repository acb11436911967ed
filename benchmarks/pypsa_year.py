"""One full-year sizing model in hesc and in PyPSA, each in a process of its own."""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import REFERENCE, process, table

HOURS = 8760
MODEL = """
time Hour = 1..8760
param sun[time] = read("year.csv", column = "sun")
param load[time] = read("year.csv", column = "load")

upper {
  var pv >= 0
  var diesel >= 0
  var battery >= 0
  var solar[time] in 0..sun * pv
  var burnt[time] in 0..diesel
  var charge[time] in 0..battery
  var discharge[time] in 0..battery
  var stored[time] in 0..4 * battery
  stored == prev(stored) + 0.95 * charge - discharge / 0.95
  solar + burnt + discharge - charge == load
  minimize 60000 * pv + 50000 * diesel + 110000 * battery + 200 * total(burnt)
}
"""


def in_hesc(folder: Path) -> dict[str, float]:
    import hesc
    from hesc.backends.solvers.session import Session

    start = time.perf_counter()
    Session(hesc.load(folder / "year.hes").single_level().program.program)
    built = time.perf_counter()
    objective = hesc.load(folder / "year.hes").solve().objective
    return {"objective": objective, "build": built - start, "all": time.perf_counter() - built}


def in_pypsa(folder: Path) -> dict[str, float]:
    import pandas as pd
    import pypsa

    start = time.perf_counter()
    year = pd.read_csv(folder / "year.csv")
    network = pypsa.Network()
    network.set_snapshots(year.index)
    network.add("Bus", "island")
    network.add("Load", "load", bus="island", p_set=year["load"])
    sized = {"bus": "island", "p_nom_extendable": True}
    network.add("Generator", "pv", capital_cost=60000, p_max_pu=year["sun"], **sized)
    network.add("Generator", "diesel", capital_cost=50000, marginal_cost=200, **sized)
    losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95, "cyclic_state_of_charge": True}
    network.add("StorageUnit", "battery", capital_cost=110000, max_hours=4, **losses, **sized)
    model = network.optimize.create_model()
    built = time.perf_counter()
    network.optimize.solve_model(
        solver_name="highs", io_api="direct", solver_options={"threads": 1, "output_flag": False}
    )
    solved = time.perf_counter()
    model.to_highspy(set_names=False)
    handing_over = time.perf_counter() - solved
    return {"objective": network.objective, "build": built - start + handing_over, "all": solved - start}


TOOLS = {"hesc": in_hesc, "PyPSA": in_pypsa}


def write_model(folder: Path) -> None:
    paths = (REFERENCE / "data" / name for name in ("pv_days.csv", "microgrid_load.csv"))
    year = np.column_stack([np.loadtxt(path, delimiter=",", skiprows=1).ravel()[:HOURS] for path in paths])
    np.savetxt(folder / "year.csv", year, "%.6f", ",", header="sun,load", comments="")
    (folder / "year.hes").write_text(MODEL)


def run() -> str:
    figures, optima = [], []
    with tempfile.TemporaryDirectory() as folder:
        write_model(Path(folder))
        for tool in TOOLS:
            done = process([sys.executable, "-m", "benchmarks.pypsa_year", tool, folder])
            found = json.loads(done.output.splitlines()[-1])
            optima.append(found["objective"])
            figures.append([found["build"], found["all"], done.seconds, done.megabytes])
    if not math.isclose(*optima, rel_tol=1e-6):
        raise RuntimeError(f"the optima differ: {optima}")
    measures = ["Build and load into HiGHS, s", "Build and solve, s", "Whole process, s", "Peak memory, MB"]
    rows = [["Optimum", *(f"{each:,.2f}" for each in optima), ""]]
    for measure, own, other in zip(measures, *figures, strict=True):
        rows.append([measure, f"{own:.3g}", f"{other:.3g}", f"{other / own:.1f}x"])
    return (
        "## A full year against PyPSA\n\n"
        f"PV, a diesel unit and a four-hour battery, sized over {HOURS:,} hours. PyPSA uses HiGHS, and hesc "
        "its barrier method. Each runs once, on one thread. Only the whole process counts imports.\n\n"
        + table(["", *TOOLS, "Ratio"], rows)
    )


if __name__ == "__main__":
    print(json.dumps(TOOLS[sys.argv[1]](Path(sys.argv[2]))) if len(sys.argv) > 1 else run())
