"""Size the battery at the prices that hold without it, and then clear the market around its trades."""

from pathlib import Path

import numpy as np

import hesc

MODEL = Path(__file__).parent / "merchant_storage.hes"
PRICE_TAKER = """
use std.power
param power_cost = 0
param energy_cost = 0
param most_power = 0
param days[1..4] = 0
set Season = 1..4
time Hour = 1..24 per Season weight [days[1], days[2], days[3], days[4]]
param given[time] = 0
var sold[time]
terminal = Bus()
battery = Battery(terminal, power_cost, energy_cost, efficiency = 0.94, power in 0..most_power)
terminal.net -= sold
maximize total(given * sold) - capex
"""


def compare(**parameters: float) -> dict[str, tuple[float, float, float]]:
    """The power, the energy and the yearly profit of each plan."""
    model = hesc.load(MODEL, **parameters)
    values = {name: each.values for name, each in model.problem.parameters.items()}
    before = np.array(model.with_params(most_power=0).solve()["nodal_price"])[int(values["site"]) - 1]
    costs = {name: float(values[name]) for name in ("power_cost", "energy_cost", "most_power")}
    taker = hesc.parse(PRICE_TAKER, given=before, days=model.problem.time.weights, **costs).solve()
    merchant = model.solve(gap=1e-3)
    cleared = hesc.evaluate(model, taker.variables)
    plans = {
        "Price taker, as planned": (taker, taker.objective),
        "Price taker, once the market clears": (taker, cleared.objective["value"]),
        "Price maker": (merchant, merchant.objective),
    }
    return {
        name: (plan["battery.power"], plan["battery.energy"], profit)
        for name, (plan, profit) in plans.items()
    }


if __name__ == "__main__":
    for name, (power, energy, profit) in compare().items():
        print(f"{name:36} {power:6.0f} MW {energy:6.0f} MWh {profit / 1e6:8.2f} million a year")
