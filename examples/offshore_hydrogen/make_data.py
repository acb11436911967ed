"""Write data/weather.csv, from it data/year.csv, and from that the typical days.

The weather is NREL's typical meteorological year (TMY2) for Miami, as pvlib ships it. The load is synthetic.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import hesc

HERE = Path(__file__).parent
DATA = HERE / "data"


def write_weather() -> None:
    station, _ = pvlib.iotools.read_tmy2(Path(pvlib.__file__).parent / "data" / "12839.tm2")
    weather = {
        "wind_speed": station["Wspd"] / 10,
        "direct": station["DNI"],
        "diffuse": station["DHI"],
        "air": station["DryBulb"] / 10,
        "humidity": station["RHum"] / 100,
    }
    pd.DataFrame(weather).to_csv(DATA / "weather.csv", index=False, float_format="%g")


def load() -> np.ndarray:
    """In kW, with peaks at noon and in the evening, and a tenth more in summer than in winter."""
    day, hour = np.mgrid[1:366, 1:25]
    shape = 0.6 + 0.3 * np.exp(-(((hour - 12) / 3.5) ** 2)) + 0.35 * np.exp(-(((hour - 20) / 2.5) ** 2))
    season = 1 + 0.05 * np.cos(2 * np.pi * (day - 200) / 365)
    return 45_000 * shape * season * np.random.default_rng(0).normal(1, 0.02, day.shape)


write_weather()
site = hesc.load(HERE / "site.hes").solve()
year = {"wind": np.round(site["wind"], 4), "sun": np.round(site["sun"], 4), "load": load().round()}
pd.DataFrame({name: series.ravel() for name, series in year.items()}).to_csv(
    DATA / "year.csv", index=False, float_format="%g"
)
command = ["days", "year.csv", "--by", "season", "--output", "days.csv"]
subprocess.run([sys.executable, "-m", "hesc", *command], cwd=DATA, check=True)
