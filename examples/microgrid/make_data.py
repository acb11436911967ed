"""Write data/*.csv: synthetic samples with the statistics that the thesis states. Needs `pip install pvlib`.

The sun is fitted to NREL's typical year for Miami (TMY2, station 12839), as pvlib ships it.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

# From section 3.4.1 of the thesis.
SAMPLES = 182  # to plan on, and as many to test on
MEAN_ENERGY = 160.6  # MWh of load in a sample's four days
LOAD_DEVIATION, MOST_LOAD = 0.2, 4  # MW

SEASON_OF_MONTH = np.array([3, 3, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3])


def pv_output(weather: pd.DataFrame, site: dict) -> np.ndarray:
    """For each unit of capacity, on panels that face south at the angle of the latitude."""
    sun = pvlib.solarposition.get_solarposition(
        weather.index + pd.Timedelta(minutes=30), site["latitude"], site["longitude"]
    )
    angles = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    light = (weather[name].to_numpy() for name in ("DNI", "GHI", "DHI"))
    on_panel = pvlib.irradiance.get_total_irradiance(site["latitude"], 180, *angles, *light)["poa_global"]
    cell = pvlib.temperature.faiman(on_panel, weather["DryBulb"] / 10, weather["Wspd"] / 10)
    return np.clip(pvlib.pvsystem.pvwatts_dc(on_panel, cell.to_numpy(), 0.96, -0.004), 0, 1)


def new_days(real: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """New days like the rows of `real`, since one year has too few.

    A day's yield is drawn from the beta distribution with the real days' mean, variance and maximum. Its
    hours are those of the real day of nearest yield, scaled.
    """
    yields = real.sum(axis=1)
    mean, variance = (yields / yields.max()).mean(), (yields / yields.max()).var()
    concentration = mean * (1 - mean) / variance - 1
    drawn = yields.max() * random.beta(mean * concentration, (1 - mean) * concentration, SAMPLES)
    nearest = abs(drawn[:, None] - yields).argmin(axis=1)
    return np.minimum(real[nearest] * (drawn / yields[nearest])[:, None], 1)


def town_load(random: np.random.Generator) -> np.ndarray:
    """In MW: a base, peaks at noon and in the evening, and independent normal noise in each hour."""
    hour = np.arange(96) % 24 + 0.5
    habit = 1.1 + 0.5 * np.exp(-(((hour - 12) / 4) ** 2)) + 0.8 * np.exp(-(((hour - 19.5) / 2.5) ** 2))
    mean = MEAN_ENERGY * habit / habit.sum()
    return np.clip(random.normal(mean, LOAD_DEVIATION, (SAMPLES, 96)), 0, MOST_LOAD)


def main() -> None:
    weather, site = pvlib.iotools.read_tmy2(Path(pvlib.__file__).parent / "data" / "12839.tm2")
    year = pv_output(weather, site).reshape(365, 24)
    season = SEASON_OF_MONTH[weather.index.month[::24] - 1]
    header = ",".join(f"h{hour:02}" for hour in range(1, 97))
    random = np.random.default_rng(0)
    for suffix in ("", "_test"):
        sun = np.hstack([new_days(year[season == each], random) for each in range(4)])
        for name, values in (("sun", sun.round(3)), ("load", town_load(random).round(2))):
            path = Path(__file__).parent / "data" / f"{name}{suffix}.csv"
            np.savetxt(path, values, "%g", ",", header=header, comments="")


if __name__ == "__main__":
    main()
