"""The grid example, on a day or two of each kind."""

from pathlib import Path

import numpy as np
import pytest

import hesc

FOLDER = Path(__file__).parents[2] / "examples" / "low_carbon_grid"
MODEL = FOLDER / "low_carbon_grid.hes"
FEW = {"normal_days": 2, "extreme_days": 1, "normal_radius": 0, "extreme_radius": 0}
EMISSIONS = "expectation(value(normal), Normal)"


def test_with_all_units_running_nothing_is_built_and_they_serve_the_load():
    result = hesc.load(MODEL, **FEW, retirement=True, retired=0).solve()
    energy = 0.87 * 1.2 * 189.2 * np.loadtxt(FOLDER / "data" / "normal_load.csv", delimiter=",")[:2].sum() / 2
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-6))
    # The units' least output can pass the load at night, and is then spilled.
    assert 0.875 * energy - 1e-6 <= result.risks[EMISSIONS] <= 0.875 * energy * 1.01


def test_retirement_is_paid_for_by_renewables_and_a_radius_costs_more():
    retired = FEW | {"retirement": True, "retired": 2}
    trusting = hesc.load(MODEL, **retired).solve()
    wary = hesc.load(MODEL, **retired | {"normal_radius": 0.5}).solve(worst_case="lipschitz")
    assert trusting["thermal.capacity"] == [80, 80, 0, 0, 30, 40]
    assert trusting.risks[EMISSIONS] == pytest.approx(3790 / 335 * 230, rel=1e-3)
    assert 0 < trusting.objective < wary.objective


def test_siting_offers_every_bus_and_every_line():
    problem = hesc.load(MODEL, **FEW, siting=True).problem
    columns = {variable.name: variable.columns for variable in problem.variables}
    assert len(columns["chosen"]) == len(columns["battery.power"]) == 30
    assert (problem.upper[columns["line.added"]] == 3).all()
