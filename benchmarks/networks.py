"""Dispatch on a transmission grid, in hesc and in PyPSA, each as a whole process."""

import json
import math
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import HESC, REFERENCE, process, table

WHOLE = bool(os.environ.get("HESC_BENCHMARK_WHOLE"))
"""Whether PyPSA also tries the method that lost on the day, on the week."""


def write_grid(folder: Path, buses: int = 500, hours: int = 24, seed: int = 0) -> None:
    """A planar grid with wind in the north and load in the south, as PyPSA's CSV files."""
    import pandas as pd
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay, distance_matrix

    random, hour = np.random.default_rng(seed), np.arange(hours)[:, None]
    places, names = random.random((buses, 2)), np.array([f"bus {n}" for n in range(buses)])
    lengths, north = distance_matrix(places, places), places[:, 1]
    near = {tuple(sorted(corners[[k, k - 1]])) for corners in Delaunay(places).simplices for k in range(3)}
    tree = {tuple(sorted(ends)) for ends in zip(*minimum_spanning_tree(lengths).nonzero(), strict=True)}
    ends = np.array([pair for pair in sorted(near) if pair in tree or random.random() < 0.35])
    peak = random.gamma(3, 40, buses) * (1.4 - 0.8 * north)
    plants, dams = (random.choice(buses, buses // share, replace=False) for share in (2, 14))

    def units(kind: str, sites: np.ndarray, rating: np.ndarray, **more: object) -> pd.DataFrame:
        index = [f"{kind} {n}" for n in sites]
        return pd.DataFrame({"bus": names[sites], "carrier": kind, "p_nom": rating, **more}, index)

    everywhere = np.arange(buses)
    wind = units("wind", everywhere, random.gamma(2, 110, buses) * north**2, marginal_cost=0)
    costs = random.uniform(10, 90, len(plants)).round(2)
    thermal = units("thermal", plants, random.gamma(2, 150, len(plants)), marginal_cost=costs)
    shedding = units("shedding", everywhere, peak, marginal_cost=1000)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "max_hours": 6, "marginal_cost": 2}
    lines = {"bus0": names[ends[:, 0]], "bus1": names[ends[:, 1]], "x": 200 * lengths[*ends.T]}
    weather = 0.5 + 0.4 * np.sin(hour / 9 + 3 * places[:, 0]) + random.normal(0, 0.05, (hours, buses))
    tables = {
        "snapshots": pd.DataFrame({"snapshot": pd.date_range("2030-01-07", periods=hours, freq="h")}),
        "buses": pd.DataFrame({"v_nom": 380, "x": 10 * places[:, 0], "y": 10 * north}, names),
        "lines": pd.DataFrame(lines | {"s_nom": random.choice([400, 800, 1600], len(ends))}),
        "loads": pd.DataFrame({"bus": names}, names),
        "loads-p_set": pd.DataFrame(peak * (0.75 - 0.25 * np.cos(np.pi * (hour - 3) / 12)), columns=names),
        "generators": pd.concat([wind, thermal, shedding]),
        "generators-p_max_pu": pd.DataFrame(weather.clip(0, 1), columns=wind.index),
        "storage_units": units("pumped hydro", dams, random.gamma(2, 100, len(dams)), **losses),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        label = "" if "-" in name or name == "snapshots" else "name"
        frame.to_csv(folder / f"{name}.csv", index_label=label, float_format="%.6g")


def write_days(source: Path, folder: Path, days: int) -> None:
    """A network of one day, with that day repeated."""
    import pandas as pd

    shutil.copytree(source, folder)
    for file in [folder / "snapshots.csv", *folder.glob("*-*.csv")]:
        frame = pd.concat([pd.read_csv(file, index_col=0, dtype=str)] * days, ignore_index=True)
        if "snapshot" in frame:
            frame["snapshot"] = pd.date_range(frame["snapshot"][0], periods=len(frame), freq="h")
        frame.to_csv(file)


def in_hesc(folder: Path) -> tuple[float, float, object]:
    import pandas  # noqa: F401  It holds the prices, and PyPSA's import includes it.

    import hesc
    import hesc.pipeline

    start = time.perf_counter()
    result = hesc.load(folder / "model" / "model.hes").solve()
    return start, result.objective, result.price("node.balance")


def in_pypsa(folder: Path, algorithm: str) -> tuple[float, float, object]:
    import pypsa

    start = time.perf_counter()
    network = pypsa.Network(folder / "network")
    options = {"threads": 1, "output_flag": False, "solver": algorithm}
    network.optimize(io_api="direct", include_objective_constant=False, solver_options=options)
    return start, network.objective, network.buses_t.marginal_price


def measured(folder: Path, tool: str) -> dict:
    done = process([sys.executable, "-m", "benchmarks.networks", folder, tool])
    return json.loads((folder / "found.json").read_text()) | {"whole": done.seconds, "tool": tool}


def row(name: str, folder: Path, algorithms: list[str]) -> tuple[list[object], str]:
    process([*HESC, "import", "pypsa", folder / "network", "-o", folder / "model"])
    own = measured(folder, "hesc")
    other = min((measured(folder, each) for each in algorithms), key=lambda found: found["inside"])
    if not math.isclose(own["objective"], other["objective"], rel_tol=1e-6):
        raise RuntimeError(f"the optima differ: {own['objective']}, {other['objective']}")
    apart = max(
        np.abs(np.subtract(own["prices"][bus], series)).max() for bus, series in other["prices"].items()
    )
    times = [f"{other[k]:.3g} / {own[k]:.3g} = {other[k] / own[k]:.1f}x" for k in ("inside", "whole")]
    return [name, f"{own['objective']:,.0f}", f"{apart:.0e}", other["tool"], *times], other["tool"]


def run() -> str:
    scigrid, rows = REFERENCE / "pypsa" / "scigrid-de", []
    grids = {"Generated": lambda folder, days: write_grid(folder, hours=24 * days)}
    if scigrid.is_dir():
        grids["SciGRID-DE"] = lambda folder, days: write_days(scigrid, folder, days)
    for grid, write in grids.items():
        algorithms = ["simplex", "ipx"]
        for span, days in (("a day", 1), ("a week", 7)):
            if days > 1 and len(grids) > 1 and grid == "Generated" and not WHOLE:
                continue
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder, "network"), days)
                found, best = row(f"{grid}, {span}", Path(folder), algorithms)
            rows.append(found)
            algorithms = algorithms if WHOLE else [best]
    header = ["Network", "Optimum", "Prices differ by", "PyPSA's method"]
    return (
        "## A transmission grid against PyPSA\n\n"
        "Hourly dispatch with pumped storage, from the files to the nodal prices. The generated grid has 500 "
        "buses; SciGRID-DE, PyPSA's example, has 585, and its day is repeated for the week. hesc solves what "
        "`hesc import pypsa` wrote. Both use HiGHS on one thread, once. PyPSA has the faster of "
        f"simplex and IPX{'' if WHOLE else ', as found on the day'}. "
        "Times are PyPSA's / hesc's, in seconds.\n\n"
        + table([*header, "Read, build and solve", "Whole process"], rows)
    )


def report(folder: Path, tool: str) -> None:
    start, objective, prices = in_hesc(folder) if tool == "hesc" else in_pypsa(folder, tool)
    found = {"inside": time.perf_counter() - start, "objective": objective, "prices": prices.to_dict("list")}
    (folder / "found.json").write_text(json.dumps(found))


if __name__ == "__main__":
    report(Path(sys.argv[1]), sys.argv[2]) if len(sys.argv) > 1 else print(run())
