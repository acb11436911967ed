"""Set the tariff as if the homes kept their habits, and then let them respond to it."""

from pathlib import Path

import numpy as np

import hesc

MODEL = Path(__file__).parent / "retail_tariff.hes"
FIXED_DEMAND = """
param mean_tariff = 0
param lowest = 0
param highest = 0
time Hour = 1..12 step 2
param spot[time] = 0
param demand[time] = 0
var tariff[time] in lowest..highest
mean(tariff) <= mean_tariff
maximize total((tariff - spot) * demand)
"""


def compare() -> dict[str, float]:
    """The day's margin under each tariff."""
    model = hesc.load(MODEL)
    values = {name: each.values for name, each in model.problem.parameters.items()}
    flat = model.with_params(lowest=values["mean_tariff"], highest=values["mean_tariff"]).solve()
    given = {name: values[name] for name in ("mean_tariff", "lowest", "highest", "spot")}
    naive = hesc.parse(FIXED_DEMAND, demand=values["homes"] @ np.array(flat["home.bought"]), **given).solve()
    response = hesc.evaluate(model, {"tariff": naive["tariff"]})
    return {
        "Flat tariff": flat.objective,
        "Fixed demand, as planned": naive.objective,
        "Fixed demand, once the homes respond": response.objective["value"],
        "Bilevel": model.solve().objective,
    }


if __name__ == "__main__":
    for name, margin in compare().items():
        print(f"{name:38} {margin / 100:8,.0f} euros a day")
