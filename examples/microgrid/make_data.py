"""Write data/*.csv from the typical year for Miami that pvlib ships. Needs `pip install pvlib`.

The weather is NREL's (TMY2, station 12839). The load is synthetic, and follows the real temperature.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

SAMPLES = 90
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


def town_load(celsius: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """In MW: a base, peaks at noon and in the evening, cooling, and noise by day and by hour."""
    hour = np.arange(24) + 0.5
    habit = 1.1 + 0.5 * np.exp(-(((hour - 12) / 4) ** 2)) + 0.8 * np.exp(-(((hour - 19.5) / 2.5) ** 2))
    noise = random.normal(1, 0.05, (365, 1)) * random.normal(1, 0.03, (365, 24))
    return np.clip((habit + 0.07 * np.maximum(celsius - 22, 0)) * noise, 0, 4)


def main() -> None:
    weather, site = pvlib.iotools.read_tmy2(Path(pvlib.__file__).parent / "data" / "12839.tm2")
    random = np.random.default_rng(0)
    series = {
        "sun": pv_output(weather, site).reshape(365, 24),
        "load": town_load(weather["DryBulb"].to_numpy().reshape(365, 24) / 10, random),
    }
    season = SEASON_OF_MONTH[weather.index.month[::24] - 1]
    header = ",".join(f"h{hour:02}" for hour in range(1, 97))
    # Alternate days are held out, so that no day is both planned on and tested on.
    for parity, suffix in enumerate(("", "_test")):
        pools = [np.flatnonzero(season == each)[parity::2] for each in range(4)]
        days = np.column_stack([random.permutation(np.resize(pool, SAMPLES)) for pool in pools])
        for name, values in series.items():
            path = Path(__file__).parent / "data" / f"{name}{suffix}.csv"
            np.savetxt(
                path, values[days].reshape(SAMPLES, 96).round(3), "%g", ",", header=header, comments=""
            )


if __name__ == "__main__":
    main()
