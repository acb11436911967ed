"""Made-up hourly wind, sun and load for a temperate country, the same for the same seed."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOURS = 8760


def write_series(path: Path, years: int = 1, step: int = 1, seed: int = 0) -> None:
    """Wind and sun for a unit of capacity, and load in GW, as means of `step` hours. Years differ."""
    hours = np.arange(years * HOURS)
    streams = iter(np.random.default_rng(seed).spawn(4))

    def noise(memory: float) -> np.ndarray:
        """An AR(1) process of variance 1 that forgets in about `memory` hours."""
        kept = np.exp(-1 / memory)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], next(streams).standard_normal(len(hours)))

    winter, noon = np.cos(2 * np.pi * (hours + 240) / HOURS), -np.cos(2 * np.pi * hours / 24)
    speed = np.hypot(noise(70), noise(50)) * (5.6 + 1.0 * winter)
    wind = 0.95 / (1 + np.exp(-(speed - 10.5) / 2.6))
    latitude, declination = np.radians(51), np.radians(-23.4) * winter
    height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * noon
    sun = np.maximum(height, 0) * (0.2 + 0.75 / (1 + np.exp(-1.5 * noise(30))))
    weekend = hours // 24 % 7 >= 5
    load = 7.6 * (1 + 0.08 * winter + 0.15 * noon - 0.12 * weekend + 0.03 * noise(20))
    series = np.column_stack([wind, sun, load]).reshape(-1, step, 3).mean(axis=1)
    np.savetxt(path, series, "%.4f", ",", header="wind,solar,load", comments="")
