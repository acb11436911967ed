"""The grid example, on a day or two of each kind."""

from pathlib import Path

import numpy as np
import pytest

import hesc

FOLDER = Path(__file__).parents[2] / "examples" / "low_carbon_grid"
MODEL = FOLDER / "low_carbon_grid.hes"
FEW = {"normal_days": 2, "extreme_days": 1, "normal_radius": 0, "extreme_radius": 0}
EMISSIONS = "expectation(value(normal), Normal)"


def test_with_all_units_running_they_serve_the_load():
    result = hesc.load(MODEL, **FEW, retirement=True, retired=0, emission_cap=1e4).solve()
    base = np.loadtxt(FOLDER / "data" / "buses.csv", delimiter=",", skiprows=1)[:, 1]
    days = np.loadtxt(FOLDER / "data" / "normal_load.csv", delimiter=",", max_rows=2).reshape(2, -1, 24)
    energy = 0.87 * days.sum(axis=2).mean(axis=0) @ base[base > 0]
    assert result.status == "optimal"
    # The units' least output can pass the load at night, and is then spilled.
    assert 0.875 * energy - 1e-6 <= result.risks[EMISSIONS] <= 0.875 * energy * 1.01


def test_retirement_is_proven_with_no_assumption():
    few = {"normal_days": 2, "extreme_days": 1, "retirement": True, "retired": 2}
    result = hesc.load(MODEL, **few).solve(gap=1e-3)
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result["thermal.capacity"] == [80, 80, 0, 0, 30, 40]
    assert result.risks[EMISSIONS] == pytest.approx(3790 / 335 * 230, rel=1e-3)


@pytest.mark.parametrize(("case", "depots"), [(1, 2), (2, 30), (3, 5), (4, 20)])
def test_siting_offers_its_buses_and_every_line(case, depots):
    problem = hesc.load(MODEL, **FEW, siting=True, siting_case=case, site_cost=0.02).problem
    columns = {variable.name: variable.columns for variable in problem.variables}
    assert len(columns["chosen"]) == len(columns["battery.power"]) == depots
    assert (problem.upper[columns["line.added"]] == 3).all()
