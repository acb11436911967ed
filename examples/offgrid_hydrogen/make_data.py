"""Write data/days.csv: a typical day for each season. Every series is synthetic."""

from pathlib import Path

import numpy as np

HOUR = np.arange(24) + 0.5

# The mean load in kW, the hours of daylight, the sun at noon, and the mean wind.
SEASONS = {
    "spring": (3700, 13, 0.74, 0.279),
    "summer": (4100, 14.5, 0.80, 0.252),
    "autumn": (3700, 11.5, 0.68, 0.297),
    "winter": (4000, 9.5, 0.55, 0.315),
}


def day(mean_load: float, daylight: float, noon: float, mean_wind: float) -> np.ndarray:
    """A row for each hour: the load, and the output of a unit of PV and of wind."""
    habit = 1 + 0.35 * np.exp(-(((HOUR - 10) / 3) ** 2)) + 0.55 * np.exp(-(((HOUR - 19.5) / 2.5) ** 2))
    sun = noon * np.cos(np.pi * np.clip((HOUR - 12.5) / daylight, -0.5, 0.5)) ** 1.5
    wind = mean_wind * (1 + 0.9 * np.cos(2 * np.pi * (HOUR - 12) / 24))  # a sea breeze: nights are calm
    return np.column_stack([(mean_load * habit / habit.mean()).round(), sun.round(3), wind.round(3)])


def main() -> None:
    lines = ["season,hour,load,sun,wind"]
    for season, climate in SEASONS.items():
        for hour, (load, sun, wind) in enumerate(day(*climate), 1):
            lines.append(f"{season},{hour},{load:g},{sun:g},{wind:g}")
    (Path(__file__).parent / "data" / "days.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
