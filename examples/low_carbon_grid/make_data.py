"""Write data/*.csv. Needs `pip install pvlib pypower`.

The network is PYPOWER's `case30`, from MATPOWER, after Alsac and Stott (1974). The weather is NREL's typical
year for Greensboro (TMY3, station 723170) as pvlib ships it, with the wind raised by half.
The load is synthetic.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from pypower import idx_brch, idx_bus, idx_gen
from pypower.case30 import case30

import hesc

DATA = Path(__file__).parent / "data"
EXPANDABLE = {(6, 8), (21, 22), (15, 23), (22, 24), (23, 24), (24, 25), (25, 27)}
EXTREME_DAYS = 91
EXTREME_ENERGY = 51.1 / 0.01  # MWh a day: the shedding allowed is 1% of it
NORMAL_ENERGY = 3790 / 0.875 / 0.87  # six units that serve 87% of it emit 3,790 t
OUTPUT = """
use std.weather
set Day = 1..365
set Hour = 1..24
param wind_speed[Day, Hour] = 0
param dni[Day, Hour] = 0
param dhi[Day, Hour] = 0
param hour = solar_time(Day, Hour - 0.5, longitude = -79.95, utc_offset = -5)
func pv(facing) = min(1, pv_output(
  plane_irradiance(dni, dhi, sun_zenith(Day, hour, 36.1), sun_azimuth(Day, hour, 36.1), 30, facing),
))
let pv10 = pv(facing = 165)
let wind13 = wind_output(wind_at_height(1.5 * wind_speed, 100), rated = 10.5)
let pv27 = pv(facing = 195)
"""


def write_network() -> None:
    case = case30()
    bus, branch, units = case["bus"], case["branch"], case["gen"]
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]]
    tables = {
        "buses": {"bus": bus[:, idx_bus.BUS_I], "load_mw": bus[:, idx_bus.PD]},
        "plants": {"bus": units[:, idx_gen.GEN_BUS], "capacity_mw": units[:, idx_gen.PMAX]},
        "lines": {
            "from": ends[:, 0],
            "to": ends[:, 1],
            "reactance": branch[:, idx_brch.BR_X],
            "rating": branch[:, idx_brch.RATE_A],
            "expandable": [int(tuple(pair) in EXPANDABLE) for pair in ends],
        },
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(DATA / f"{name}.csv", index=False, float_format="%g")


def write_days() -> None:
    """The quarter of the days whose load most outruns the weather are the extreme ones."""
    station, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    year = hesc.parse(OUTPUT, **{name: station[name].to_numpy() for name in ("wind_speed", "dni", "dhi")})
    output = year.solve()
    weather = np.hstack([output[site] for site in ("pv10", "wind13", "pv27")])
    base = case30()["bus"][:, idx_bus.PD]
    base = base[base > 0]
    profiles = load_profiles(len(base))
    energy = profiles.sum(axis=2) @ base
    hardest = np.argsort(weather.sum(axis=1) - energy / base.sum())
    extreme, normal = np.split(hardest, [EXTREME_DAYS])
    # The thesis gives two totals, and each kind of day is scaled to its own.
    profiles[extreme] *= EXTREME_ENERGY / energy[extreme].mean()
    profiles[normal] *= NORMAL_ENERGY / energy[normal].mean()
    random = np.random.default_rng(0)
    for kind, days in (("extreme", extreme), ("normal", normal)):
        order = random.permutation(days)
        for name, series in (("weather", weather.round(3)), ("load", profiles.reshape(365, -1).round(2))):
            np.savetxt(DATA / f"{kind}_{name}.csv", series[order], fmt="%g", delimiter=",")


def load_profiles(buses: int) -> np.ndarray:
    """For each day, bus and hour. Each bus has its own mix of homes and businesses."""
    random, hour = np.random.default_rng(0), np.arange(24) + 0.5
    businesses = 0.7 + 0.45 * np.exp(-(((hour - 12) / 4.5) ** 2))
    homes = 0.72 + 0.15 * np.exp(-(((hour - 8) / 2) ** 2)) + 0.45 * np.exp(-(((hour - 19) / 2.5) ** 2))
    share = random.uniform(0, 1, (buses, 1))
    noise = [random.normal(1, 0.03, shape) for shape in ((365, 1, 1), (365, buses, 1), (365, buses, 24))]
    return (share * homes + (1 - share) * businesses) * noise[0] * noise[1] * noise[2]


write_network()
write_days()
