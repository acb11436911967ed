"""Write data/weather.csv, from it data/year.csv, and from that the typical days.

The weather is NREL's typical meteorological year (TMY2) for Miami, as pvlib ships it. The load is synthetic.
The README derives the figures that the paper's typical day is matched to.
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
MEAN_WIND = 0.9  # the output of a kW on the paper's typical day
PEAK_LOAD = 68_297  # kW on that day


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
    """With peaks at noon and in the evening, and a tenth more in summer than in winter."""
    day, hour = np.mgrid[1:366, 1:25]
    shape = 0.6 + 0.3 * np.exp(-(((hour - 12) / 3.5) ** 2)) + 0.35 * np.exp(-(((hour - 20) / 2.5) ** 2))
    season = 1 + 0.05 * np.cos(2 * np.pi * (day - 200) / 365)
    return shape * season * np.random.default_rng(0).normal(1, 0.02, day.shape)


def windiest_days(wind: np.ndarray) -> np.ndarray:
    """As many as still have a mean output of MEAN_WIND."""
    order = np.argsort(-wind.mean(axis=1), kind="stable")
    return order[wind[order].mean(axis=1).cumsum() >= MEAN_WIND * np.arange(1, 366)]


write_weather()
site = hesc.load(HERE / "site.hes").solve()
year = {"wind": np.round(site["wind"], 4), "sun": np.round(site["sun"], 4), "load": load()}
windy = windiest_days(year["wind"])
year["load"] = (year["load"] * PEAK_LOAD / year["load"][windy].mean(axis=0).max()).round()
pd.DataFrame({name: series.ravel() for name, series in year.items()}).to_csv(
    DATA / "year.csv", index=False, float_format="%g"
)

day = {name: series[windy].mean(axis=0).round(4) for name, series in year.items()}
pd.DataFrame({"day": "windy", "step": range(1, 25), **day}).to_csv(
    DATA / "windy_day.csv", index=False, float_format="%.5g"
)
(DATA / "windy_day_weights.csv").write_text("day,weight\nwindy,365\n")

command = ["days", "year.csv", "--by", "season", "--output", "days.csv"]
subprocess.run([sys.executable, "-m", "hesc", *command], cwd=DATA, check=True)
