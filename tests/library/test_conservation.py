"""What goes into each device comes out, is stored or is lost, over weighted periods of half-hour steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.library.systems import HOURS_OF_STEP, SEASONS, Solved

SERIES = """
param load[time] = [3, 1, 2, 5, 4, 0, 1, 6]
param sun[time] = [0, 1, 0.8, 0, 0, 0.6, 0.9, 0.1]
param price[time] = [6, 1, 2, 9, 7, 1, 3, 8]
"""
LOAD = np.array([[3, 1, 2, 5], [4, 0, 1, 6]])
SUN = np.array([[0, 1, 0.8, 0], [0, 0.6, 0.9, 0.1]])


def run(devices, *active):
    """Solve, and see that the flows under test are not all zero."""
    solved = Solved(SERIES + devices, SEASONS)
    assert all(np.abs(solved[name]).max() > 1e-3 for name in active)
    return solved


def same(left, right):
    assert_allclose(left, right, atol=1e-6)


def rise(stored, kept=1):
    return stored - kept * np.roll(stored, 1, axis=1)


@pytest.mark.parametrize("spill", ["false", "true", "true, spill_cost = 0.5"])
@pytest.mark.parametrize(("bus", "load", "shed"), [(", shed_cost = 9", "", "b.shed"), ("", ", 9", "l.shed")])
def test_bus_load_and_renewable(spill, bus, load, shed):
    s = run(
        f"b = Bus(spill = {spill}{bus})\nl = Load(b, load{load})\n"
        "r = Renewable(b, sun, curtail_cost = 1, capacity = 5)",
        shed,
    )
    spilled = 0 if spill == "false" else s["b.spilled"]
    same(s["r.output"] + s["r.curtailed"], 5 * SUN)
    same(s["r.output"] + s[shed], LOAD + spilled)
    same(s[shed], np.maximum(LOAD - 5 * SUN, 0))
    assert s["r.output"].min() > -1e-9


@pytest.mark.parametrize("time_shared", ["false", "true"])
def test_battery_and_grid(time_shared):
    s = run(
        "b = Bus()\nl = Load(b, load)\ng = Grid(b, price, price - 0.5, 9, 9)\nx = Battery(b, 0, 0, 0.9, 0.8, "
        f"leakage = 0.3, time_shared = {time_shared}, power = 8, energy = 6)",
        "x.charge",
        "g.sold",
    )
    same(s["g.bought"] + s["x.discharge"], LOAD + s["g.sold"] + s["x.charge"])
    same(rise(s["x.stored"], 0.7 ** (1 / 48)), 0.5 * (0.9 * s["x.charge"] - s["x.discharge"] / 0.8))
    same(s["g.bought"] * s["g.sold"], 0)


def test_thermal_and_export_line():
    s = run(
        "b = Bus()\nl = Load(b, load)\nt = Thermal(b, 1, 4, min_load = 0.3, capacity in 0..9)\n"
        "e = ExportLine(b, 1, price)",
        "e.sent",
    )
    same(s["t.output"], LOAD + s["e.sent"])


def test_link():
    s = run(
        "a = Bus()\nb = Bus()\nx = Load(a, load)\ny = Load(b, 2)\ng = Grid(a, price)\nh = Grid(b, 4)\n"
        "k = Link(a, b, efficiency = 0.9, two_way = true, capacity = 3)",
        "k.sent",
        "k.returned",
    )
    same(s["g.bought"] + 0.9 * s["k.returned"], LOAD + s["k.sent"])
    same(s["h.bought"] + 0.9 * s["k.sent"], 2 + s["k.returned"])


def test_dc_lines():
    s = run(
        "set N = 1..3\nset C = 1..3\nparam far[C] in N = [2, 3, 1]\nn[i in N] = Bus(networked = true)\n"
        "g = Grid(n[1], 1)\nl = Load(n[3], load)\nx[c in C] = DCLine(n[c], n[far[c]], c, 2, 1, 2)",
        "x.added",
    )
    flow = s["x.flow"]
    same([s["g.bought"] + flow[2], flow[0], flow[1]], [flow[0], flow[1], flow[2] + LOAD])
    same(sum((c + 1) * flow[c] / (1 + s["x.added"][c]) for c in range(3)), 0)


HYDROGEN = """
b = Bus()
l = Load(b, load)
g = Grid(b, price^2)
t = Tank(0.1, 0.9, {tank})
e = Electrolyser(b, t, 0, {efficiency}, heating_value = 2, capacity = 9)
f = FuelCell(b, t, 0, {efficiency}, heating_value = 2, capacity = 4)
s = HydrogenSale(t, 40, 0.1, 0.2)
"""
FLOWS = "e.power", "f.power", "s.sold"


@pytest.mark.parametrize("efficiency", ["0.7", "0.7, 0.5", "[0.7, 0.5], curve = [0.4, 1]"])
def test_hydrogen_chain(efficiency):
    s = run(HYDROGEN.format(tank="leakage = 0.3", efficiency=efficiency), *FLOWS)
    same(s["g.bought"] + s["f.power"], LOAD + s["e.power"])
    gain = 0.9 * s["e.hydrogen"] - s["f.hydrogen"] - s["s.sold"]
    same(rise(s["t.stored"], 0.7 ** (1 / 48)), 0.5 * gain)
    for taken, given in ((s["e.power"], 2 * s["e.hydrogen"]), (2 * s["f.hydrogen"], s["f.power"])):
        assert np.all(0.5 * taken - 1e-6 <= given) and np.all(given <= 0.7 * taken + 1e-6)


def test_seasonal_tank_holds_its_levels_through_a_simulated_year():
    s = run(HYDROGEN.format(tank="seasonal = true, min_level = 0.1", efficiency=0.7), *FLOWS, "t.gain")
    gain = 0.9 * s["e.hydrogen"] - s["f.hydrogen"] - s["s.sold"]
    same(np.sum(HOURS_OF_STEP * gain), 0)
    year = s["t.opening"][0] + 0.5 * np.cumsum(np.repeat(gain, [3, 2], axis=0))
    same([year.min(), year.max()], [0.1 * s["t.capacity"], s["t.capacity"]])


def test_concentrating_solar():
    s = run(
        "b = Bus()\nl = Load(b, load)\ng = Grid(b, price)\n"
        "c = ConcentratingSolar(b, sun, 0, 0, 0, 0.4, 0.9, 0.8, "
        "min_load = 0.5, start_heat = 0.2, capacity = 4, field = 12, storage = 9)",
        "c.discharge",
        "c.state.start",
    )
    same(s["c.output"] + s["g.bought"], LOAD)
    lost = 0.1 * s["c.charge"] + (1 / 0.8 - 1) * s["c.discharge"]
    used = 0.5 * (s["c.output"] / 0.4 + lost) + 0.2 * s["c.state.start"]
    same(0.5 * s["c.collected"], used + rise(s["c.stored"]))
    assert np.all(s["c.collected"] <= 12 * SUN + 1e-6)
