"""The devices let the compiler's proofs succeed, and mean the same as plain caps on shedding and output."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from tests.library.systems import USES, Solved

UNCERTAIN = """
time T = 1..3
random sun[time] in 0..1
random load[time] in 0..4
uncertainty History = samples(sun = [0, 0.9, 0.3, 0.1, 0.5, 0], load = [1, 2, 3, 2, 1, 2])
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
    "running costs": ISLAND + "r = Renewable(b, sun, 1, 0.1, 0.2)\nw = Renewable(b, 1 - sun, 3, 0.3)",
    "several loads": ISLAND + PV + "m = Load(b, 1)\nn = Load(b, load / 2, shed_cost = 3)",
    "thermal": ISLAND + PV + "t = Thermal(b, 1, 2, must_run = 0.2, ramp_up = 0.3)",
    "export": ISLAND + PV + "e = ExportLine(b, 1, price = 2, capacity in 0..3)",
    "weak grid": ISLAND + PV + "g = Grid(b, 3, 1, import_limit = 1, export_limit = 1)",
    "strong grid": "b = Bus(spill = true)\nl = Load(b, load, 9)\ng = Grid(b, 3)\nx = Battery(b, 1, 1)\n" + PV,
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


# The same system with the caps written out.
CAPPED = """
b = Bus(spill = {spill})
var shed[time] in 0..firm
var dropped[time] in 0..flexible
var output[time] in 0..4 * sun
b.net += shed + dropped + output - firm - flexible
opex += total(5 * shed + {cost} * dropped + {running} * output + {curtail} * (4 * sun - output))
"""
LIBRARY = """
b = Bus(spill = {spill}, shed_cost = 5)
l = Load(b, firm)
m = Load(b, flexible, {cost})
r = Renewable(b, sun, 0, {running}, {curtail}, capacity = 4)
"""
NEIGHBOURS = [
    "",
    "x = Battery(b, efficiency = 0.9, power = 2, energy = 3)",
    "x = Battery(b, efficiency = 1, power = 2, energy = 3)",
    "x = Battery(b, leakage = 0.5, min_level = 0.5, power = 2, energy = 3)\ng = Grid(b, 99)",
    "x = ExportLine(b, price = [1, 4, 2], capacity = 3)",
    "x = ExportLine(b, price = [1, 8, 5], capacity = 3)",
    "x = ExportLine(b, min_load = 0.5, capacity = 3)\ng = Grid(b, 99)",
    "x = Grid(b, 20, 7, 1, 3)",
    "c = Bus()\nn = Load(c, 3, 50)\nx = Link(b, c, capacity = 3)",
    "t = Tank()\nx = Electrolyser(b, t, capacity = 3)\ns = HydrogenSale(t, 999)",
]


def series(most):
    return st.lists(st.integers(0, most), min_size=3, max_size=3)


@pytest.mark.parametrize("neighbour", NEIGHBOURS)
@given(
    st.fixed_dictionaries(
        {
            "spill": st.sampled_from(["true", "false"]),
            "cost": st.sampled_from([2, 5, 8]),
            "running": st.sampled_from([0, 1, 7]),
            "curtail": st.sampled_from([0, 1, 7]),
        }
    ),
    series(3),
    series(2),
    series(1),
)
@settings(max_examples=settings.default.max_examples // 5)
def test_the_optimum_and_operation_are_those_of_plain_caps(neighbour, options, firm, flexible, sun):
    time = f"time T = 1..3\nparam firm[T] = {firm}\nparam flexible[T] = {flexible}\nparam sun[T] = {sun}"
    plain, solved = (Solved(each.format(**options) + neighbour, time) for each in (CAPPED, LIBRARY))
    assert solved.cost == pytest.approx(plain.cost, abs=1e-6)
    for name, most in (("b.shed", firm), ("m.shed", flexible), ("r.output", 4 * np.array(sun))):
        assert np.all(solved[name] > -1e-6) and np.all(solved[name] < np.add(most, 1e-6))


def test_a_bus_does_not_shed_for_its_neighbour_in_a_network():
    solved = Solved(
        "a = Bus(shed_cost = 1, networked = true)\nb = Bus(shed_cost = 9, networked = true)\n"
        "x = Load(a, 1)\ny = Load(b, 2)\nline = DCLine(a, b, 1, 5)"
    )
    assert solved.cost == pytest.approx(2 * (1 + 2 * 9))
