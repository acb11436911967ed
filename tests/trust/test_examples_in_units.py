"""Each example has one optimum, whether it is written in W, kW or MW."""

import os
import re
from pathlib import Path

import pytest

import hesc

EXAMPLES = Path(__file__).parents[2] / "examples"
THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"
QUICK = ("microgrid", "multi_microgrid", "remote_plant")
GAP = 1e-4

# The watts in an example's unit, the figures that are amounts, and those that are for each amount.
# Each pattern is followed by its figure. Masses change their unit along with energies.
RESTATEMENTS = {
    "hybrid_plant": (
        1e6,
        [
            "line = ",
            "by_day = ",
            "by_night = ",
            "margin = ",
            "start_heat = ",
            r"(?:capacity|power|tank) in 0\.\.",
        ],
        ["price = ", "_cost = "],
        {"months": 1},
    ),
    "hydrogen_dispatch": (
        1e6,
        ["capacity = ", "_limit = ", "power = ", "energy = ", "max_flow = ", r"Load\(site, "],
        [
            "hydrogen_price = ",
            "carbon_price = ",
            "(?:curtail|running|degradation)_cost = ",
            r"buy_price\[time\] = ",
            "income - ",
        ],
        {},
    ),
    "low_carbon_grid": (
        1e6,
        [
            "allowed_shed = ",
            r"(?:base_load\[Bus30|rating\[Corridor|site_limit\[Site|built\[Plant)\] = ",
            r"sum\(running\), ",
            r"(?:power|energy) in 0\.\.",
        ],
        [r"farm_cost\[Site\] = ", "(?:power|energy|unit)_cost = "],
        {"normal_days": 2, "extreme_days": 1, "normal_radius": 0, "extreme_radius": 0},
    ),
    "microgrid": (
        1e6,
        ["allowed_shed = ", r"Load\(island, "],
        ["(?:power|energy|unit)_cost = "],
        {"last_sample": 4},
    ),
    "multi_microgrid": (
        1e6,
        ["feeder = ", "tie = ", r"rating\[Unit\] = ", r"Load\(bus, ", "sun, capacity = ", "bought = "],
        [r"fuel\[Unit\] = ", r"min_load > 0, ", r"minimize total\("],
        {},
    ),
    "offgrid_hydrogen": (
        1e3,
        [r"param load\[time\] = ", "(?:capacity|energy) in ", r"(?<=00)\.\."],
        [r"annual_cost\(", "(?:shed|running|curtail|holding|degradation)_cost = ", r"24 \+ "],
        {},
    ),
    "offshore_hydrogen": (
        1e3,
        [r"(?:load\[time|most\[Item)\] = ", "most_cable = ", "purchase_limit = "],
        [
            r"_cost(?:\[Item\])? = (?=[\d\[])",
            r"_price(?:\[Hour\])? = ",
            "typhoon_loss = ",
            "curtailment_penalty = ",
            r"3\.8\) \* ",
        ],
        {},
    ),
    "remote_plant": (
        1e9,
        [r"option_rating\[Option\] = ", "capacity = (?=1)", r"value\(dispatch\) - "],
        ["(?:power|energy)_cost = "],
        {"last_day": 20, "radius": 0},
    ),
}


def solved(name, factor, gap):
    _, amounts, rates, params = RESTATEMENTS[name]
    text = (EXAMPLES / name / f"{name}.hes").read_text("utf-8").split("\nagent ")[0]
    text = text.replace('"data/', f'"{(EXAMPLES / name).as_posix()}/data/')
    for patterns, multiple in ((rates, 1 / factor), (amounts, factor)):
        text = re.sub("|".join(patterns), rf"\g<0>{multiple!r} * ", text)
    return hesc.parse(text, **params).solve(gap=gap, time_limit=60)


@pytest.mark.parametrize("name", RESTATEMENTS if THOROUGH else QUICK)
def test_an_example_agrees_in_watts_kilowatts_and_megawatts(name):
    gap = 0.02 if name == "offgrid_hydrogen" else GAP
    own = RESTATEMENTS[name][0]
    results = [solved(name, own / watts, gap) for watts in dict.fromkeys((own, 1e6, 1e3, 1))]
    print(name, [(each.status, each.objective, round(each.seconds["solve"], 1)) for each in results])
    assert [(each.status, each.assumptions) for each in results] == [("optimal", [])] * len(results)
    assert [each.objective for each in results] == pytest.approx(
        [results[0].objective] * len(results), rel=gap
    )
