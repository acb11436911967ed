"""Made-up sizing models over many steps, in any units."""

import numpy as np


def _list(values):
    return "[" + ", ".join(f"{each:.5g}" for each in values) + "]"


def _series(rng, hours):
    time = np.arange(hours)
    wind = np.convolve(rng.random(hours + 11) ** 3, np.ones(12) / 6, "valid").clip(0, 1)
    sun = np.maximum(-np.cos(time * np.pi / 12), 0) * rng.uniform(0.3, 1, hours)
    return wind, sun, 1 - 0.3 * np.cos(time * np.pi / 12) + rng.uniform(0, 0.2, hours)


def system(seed, hours=48, regions=1, shed=True, cap=True, lines="link", counts=False, power=1.0, money=1.0):
    """Library devices in a chain of regions. `power` and `money` change the units and nothing else."""
    rng = np.random.default_rng(seed)
    wind, sun, load = _series(rng, hours)
    cost = iter(f"{each:.5g}" for each in rng.uniform(0.7, 1.4, 9) * hours * money / power * _COSTS)
    ramps = ", ramp_up = 0.3, ramp_down = 0.3" * int(rng.integers(2))
    bus = [f"shed_cost = {9 * money / power:g}"] * shed + ["networked = true"] * (lines == "dc")
    tie = {
        "link": f"Link(node[r], node[r + 1], unit_cost = {next(cost)}, efficiency = 0.97)",
        "dc": f"DCLine(node[r], node[r + 1], reactance = {0.1 / power:g}, rating = {0.4 * power:g})",
    }[lines]
    return f"""
use std.power
use std.hydrogen
param cap = {0.05 * hours * regions * power:g}
set Region = 1..{regions}
time Hour = 1..{hours}
param wind[time] = {_list(wind)}
param sun[time] = {_list(sun)}
param demand[time] = {_list(load * power)}
node[r in Region] = Bus({", ".join(bus)})
town[r in Region] = Load(node[r], demand)
farm[r in Region] = Renewable(node[r], prev(wind, 7 * r), unit_cost = {next(cost)})
pv[r in Region] = Renewable(node[r], sun / r, unit_cost = {next(cost)})
gas[r in Region] = Thermal(node[r], {next(cost)}, {0.7 * money / power:g}, emission_rate = 1{ramps})
battery[r in Region] = Battery(node[r], {next(cost)}, {next(cost)}, leakage = 0.01)
tank[r in Region] = Tank(unit_cost = {next(cost)})
stack[r in Region] = Electrolyser(node[r], tank[r], {next(cost)}, heating_value = 1)
cell[r in Region] = FuelCell(node[r], tank[r], {next(cost)}, heating_value = 1)
{f"tie[r in 1..{regions - 1}] = {tie}" * (regions > 1)}
upper {{
  {"emissions: sum(gas.emissions) <= cap" * cap}
  {_COUNTS.format(power=power) * counts}
  minimize capex + opex
}}
"""


_COSTS = np.array([0.03, 0.25, 0.1, 0.1, 0.05, 0.03, 0.001, 0.06, 0.06])
_COUNTS = """var turbines[Region] integer >= 0
  var built binary
  farm.capacity == 0.9 * {power:g} * turbines
  gas[1].capacity == 0.8 * {power:g} * built"""


def two_levels(seed, hours=48, aim="expectation(value(run), Years)"):
    """An operator's level over three years of demand."""
    _, sun, load = _series(np.random.default_rng(seed), hours)
    return f"""
time Hour = 1..{hours}
param sun[time] = {_list(sun)}
param load[time] = {_list(load)}
random growth in 0..2
uncertainty Years = samples(growth = [0.8, 1, 1.3])
lower run {{
  var burnt[time] in 0..diesel
  var charge[time] in 0..battery
  var discharge[time] in 0..battery
  var stored[time] in 0..4 * battery
  stored == prev(stored) + 0.9 * charge - discharge / 0.9
  balance: sun * pv + burnt + discharge - charge >= growth * load
  minimize total(burnt) + 3 * growth
}}
upper {{
  var pv >= 0
  var diesel >= 0
  var battery >= 0
  minimize {hours} * (0.08 * pv + 0.1 * diesel + 0.07 * battery) + {aim}
}}
"""
