"""Write data/days.csv: a typical day for each season. Every series is synthetic.

The study gives no series. It says that summer has a surplus and winter a deficit, and that its ranges of
sizes were drawn around good designs. So the load is what the middle of those ranges can just serve, in energy
and in power.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

HOUR = np.arange(24) + 0.5
PV, WIND, FUEL_CELL, BATTERY = 10_000, 8500, 5000, 11_500  # the middle of each range, in kW and kWh
BATTERY_ROUND_TRIP, HYDROGEN_ROUND_TRIP = 0.95 * 0.95, 0.75 * 0.95 * 0.5

# The hours of daylight, the sun at noon, and the mean wind.
SEASONS = {
    "spring": (13, 0.74, 0.279),
    "summer": (14.5, 0.80, 0.252),
    "autumn": (11.5, 0.68, 0.297),
    "winter": (9.5, 0.55, 0.315),
}


def weather(daylight: float, noon: float, mean_wind: float) -> tuple[np.ndarray, np.ndarray]:
    """The output of a unit of PV and of wind in each hour."""
    sun = noon * np.cos(np.pi * np.clip((HOUR - 12.5) / daylight, -0.5, 0.5)) ** 1.5
    wind = mean_wind * (1 + 0.9 * np.cos(2 * np.pi * (HOUR - 12) / 24))  # a sea breeze: nights are calm
    return sun.round(3), wind.round(3)


def town_load(base: float, evening: float) -> np.ndarray:
    morning = 0.35 * base * np.exp(-(((HOUR - 10) / 3) ** 2))
    return base + morning + evening * np.exp(-(((HOUR - 19.5) / 2.5) ** 2))


def margins(load: np.ndarray) -> tuple[float, float]:
    """The energy to spare on the leanest day, in kWh, and the power to spare in the tightest hour, in kW."""
    days = [weather(*climate) for climate in SEASONS.values()]
    net = np.array([PV * sun + WIND * wind - load for sun, wind in days])
    surplus, deficit = np.maximum(net, 0).sum(axis=1), np.maximum(-net, 0).sum(axis=1)
    by_battery = np.minimum(0.8 * 0.95 * BATTERY, deficit)
    by_hydrogen = (surplus - by_battery / BATTERY_ROUND_TRIP) * HYDROGEN_ROUND_TRIP
    return (by_battery + by_hydrogen - deficit).min(), FUEL_CELL + 0.21 * BATTERY + net.min()


def main() -> None:
    load = town_load(*fsolve(lambda levels: margins(town_load(*levels)), [2000, 4000])).round()
    lines = ["season,hour,load,sun,wind"]
    for season, climate in SEASONS.items():
        for hour, (demand, sun, wind) in enumerate(zip(load, *weather(*climate), strict=True), 1):
            lines.append(f"{season},{hour},{demand:g},{sun:g},{wind:g}")
    (Path(__file__).parent / "data" / "days.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
