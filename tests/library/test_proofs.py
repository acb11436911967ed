"""Models over the library need no declared Lipschitz constant, and no binaries where they may spill."""

import pytest

import hesc
from tests.library.systems import USES

UNCERTAIN = """
time T = 1..3
random sun[time] in 0..1
random wind[time] in 0..1
random load[time] in 0..4
uncertainty History = samples(
  sun = [0, 0.9, 0.3, 0.1, 0.5, 0], wind = [0.4, 0, 0.2, 0.7, 0.1, 0], load = [1, 2, 3, 2, 1, 2],
)
lower dispatch {
  minimize opex
}
upper {
  minimize capex + expectation(value(dispatch), wasserstein(History, 0.1))
}
"""
ISLAND = "b = Bus(spill = true, shed_cost = 9)\nl = Load(b, load)\nx = Battery(b, 0.2, 0.2)\n"
PV = "r = Renewable(b, sun, 1)\n"

PROVEN = {
    "island": ISLAND + PV,
    "running costs": ISLAND + "r = Renewable(b, sun, 1, 0.1, 0.2)\nw = Renewable(b, wind, 3, 0.3)",
    "several loads": ISLAND + PV + "m = Load(b, 1)\nn = Load(b, load / 2, shed_cost = 3)",
    "thermal": ISLAND + PV + "t = Thermal(b, 1, 2, must_run = 0.2, ramp_up = 0.3)",
    "export": ISLAND + PV + "e = ExportLine(b, 1, price = 2, capacity in 0..3)",
    "weak grid": ISLAND + PV + "g = Grid(b, 3, 1, import_limit = 1, export_limit = 1)",
    "strong grid": "b = Bus(spill = true)\nl = Load(b, load, 9)\ng = Grid(b, 3)\nx = Battery(b, 1, 1)\n" + PV,
    "loads that shed": "b = Bus(spill = true)\nl = Load(b, load, 9)\nm = Load(b, load, 3)\n"
    "r = Renewable(b, 0.5, 1)\nx = Battery(b, 1, 1)",
    "two batteries": ISLAND + PV + "y = Battery(b, 1, 0.1, efficiency = 0.8, initial = 0.5, c_rate = 0.2)",
    "hydrogen": ISLAND + PV + "t = Tank(1)\ne = Electrolyser(b, t, 0.1)\nf = FuelCell(b, t, 0.1)\n"
    "s = HydrogenSale(t, 50, max_flow = 1)",
    "solar heat": ISLAND + "c = ConcentratingSolar(b, sun, 0.1, 0.1, 0.1)",
    "two buses": ISLAND + PV + "c = Bus()\nm = Load(c, 1, shed_cost = 20)\nk = Link(b, c, 1, 0.9)",
    "time-shared": "b = Bus()\nl = Load(b, load, 9)\nx = Battery(b, 0.2, 0.2, time_shared = true)\n" + PV,
    "no spill": "b = Bus(shed_cost = 9)\nl = Load(b, 2)\nr = Renewable(b, sun, 1, curtail_cost = 1)",
}


@pytest.mark.parametrize("devices", PROVEN.values(), ids=PROVEN)
def test_single_bus_models_need_no_assumption_and_no_binary(devices):
    result = hesc.parse(USES + devices + UNCERTAIN).solve(worst_case="lipschitz")
    steps = {step["pass"]: step["detail"] for step in result.steps}
    assert result.objective is not None
    assert result.assumptions == []
    assert "proven" in steps["lipschitz"]
    assert "select-exclusive" not in steps
