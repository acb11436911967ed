"""Sizing over a year in order, against HiGHS's simplex and interior point methods on the same LP.

`python -m benchmarks.full_year --whole` lets HiGHS finish. `--own` leaves out the measured weather.
"""

import argparse
import json
import math
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import HESC, REFERENCE, ROOT, Process, process, table
from benchmarks.weather import HOURS, write_series

PEER = """
import sys, highspy
highs = highspy.Highs()
for option in dict(output_flag=False, threads=1, solver=sys.argv[2], time_limit=float(sys.argv[3])).items():
    highs.setOptionValue(*option)
highs.readModel(sys.argv[1])
highs.run()
print(highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else "")
"""


@dataclass(frozen=True)
class Case:
    name: str
    model: str
    multiple: int
    """HiGHS is stopped at this multiple of hesc's time."""
    settings: str = ""


CASES = [
    Case("One node", "year", 20),
    Case("One node, cheap sun and batteries", "year", 8, "solar_cost=30 battery_cost=30 wind_cost=150"),
    Case("One node, cheap wind, dear batteries", "year", 8, "wind_cost=70 battery_cost=120"),
    Case("One node, dear hydrogen storage", "year", 8, "store_cost=1.5 solar_cost=40"),
    Case("Three regions", "regions", 10),
    Case("Three regions, a tighter cap, other weather", "regions", 3, "emission_cap=1 shift=20"),
]


def flags(settings: str) -> list[str]:
    return [word for each in settings.split() for word in ("--set", each)]


def solve(model: Path, settings: str, workers: int = 1) -> tuple[Process, float]:
    done = process([*HESC, "solve", model, *flags(settings), "--workers", workers, "--json"])
    result = json.loads(done.output)
    if result["status"] != "optimal":
        raise RuntimeError(f"{model.name} {settings}: {result['status']}")
    return done, result["objective"]


def compare(case: Case, model: Path, written: Path, whole: bool) -> list[str]:
    settings = case.settings
    (one, objective), (two, _) = solve(model, settings), solve(model, settings, workers=2)
    process([*HESC, "compile", model, *flags(settings), "--target", "milp", "-o", written])
    limit = math.inf if whole else case.multiple * one.seconds
    with ThreadPoolExecutor(2) as cores:
        peers = list(
            cores.map(
                lambda way: process([sys.executable, "-c", PEER, written, way, limit]), ["simplex", "ipx"]
            )
        )
    if any(
        peer.output.strip() and not math.isclose(float(peer.output), objective, rel_tol=1e-4)
        for peer in peers
    ):
        raise RuntimeError(f"the optima differ for {case.name}")
    fastest = min(peers, key=lambda peer: peer.seconds)
    ratio = ("" if fastest.output.strip() else "at least ") + f"{fastest.seconds / one.seconds:.1f}x"
    times = [("" if peer.output.strip() else "over ") + f"{peer.seconds:.0f}" for peer in peers]
    return [case.name, f"{objective:,.2f}", f"{one.seconds:.1f}", f"{two.seconds:.1f}", *times, ratio]


def horizons(folder: Path) -> list[list[str]]:
    write_series(folder / "ten.csv", years=10)
    rows, first = [], None
    for years, series in ((1, "series.csv"), (10, "ten.csv")):
        done, _ = solve(folder / "year.hes", f"hours={years * HOURS} series={folder / series}")
        first = first or done
        ratios = done.seconds / first.seconds, done.megabytes / first.megabytes
        rows.append(
            [
                f"{years * HOURS:,}",
                f"{done.seconds:.1f}",
                f"{done.megabytes:.0f}",
                *(f"{r:.1f}x" for r in ratios),
            ]
        )
    return rows


def run(whole: bool = False, own: bool = False) -> str:
    own = own or not (REFERENCE / "scale").is_dir()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(ROOT / "benchmarks" / "models", name, dirs_exist_ok=True))
        write_series(folder / "series.csv")
        write_series(folder / "series_3h.csv", step=3)
        runs = [("Synthetic", folder, case) for case in CASES if own or not case.settings]
        runs += [("Measured", REFERENCE / "scale", case) for case in CASES if not own]
        rows = [
            [weather, *compare(case, models / f"{case.model}.hes", folder / "whole.mps", whole)]
            for weather, models, case in runs
        ]
        growth = horizons(folder)
    stopped = " HiGHS is stopped at a set multiple of hesc's time, unless `--whole` is given." * (not whole)
    return (
        "## A full year against HiGHS alone\n\n"
        f"Wind, sun, batteries and hydrogen: `year.hes` (6 sizes, {HOURS:,} hours) and `regions.hes` (24 "
        "sizes, steps of three hours, one emission cap), in `benchmarks/models`. The synthetic weather is in "
        "the repository; the measured is Germany's of 2019, in the reference folder. "
        "These are whole processes, once each, in seconds. HiGHS reads the emitted MPS file, and its "
        f"two methods run at once, on a core each.{stopped}\n\n"
        + table(
            ["Weather", "Model", "Optimum", "hesc", "`--workers 2`", "Simplex", "IPX", "Against the faster"],
            rows,
        )
        + "\n\n`year.hes` over longer horizons of synthetic weather:\n\n"
        + table(["Hours", "Seconds", "Peak MB", "Time", "Memory"], growth)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--own", action="store_true")
    print(run(**vars(parser.parse_args())))
