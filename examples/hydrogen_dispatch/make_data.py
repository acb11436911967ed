"""Write the synthetic days in data/: load, sun and wind, hour by hour."""

from pathlib import Path

import numpy as np

HOURS = np.arange(1, 25)


def bump(centre, width):
    return np.exp(-(((HOURS - centre) / width) ** 2))


def drift(rng, size):
    """Noise that remembers the hour before."""
    values = [rng.normal(0, size)]
    while len(values) < len(HOURS):
        values.append(0.8 * values[-1] + 0.6 * rng.normal(0, size))
    return np.array(values)


def day(rng):
    load = (1.3 + 1.1 * bump(11, 3.5) + 1.5 * bump(19.5, 2.5)) * (1 + drift(rng, 0.06))
    sun = np.sin(np.pi * np.clip((HOURS - 6.5) / 12, 0, 1)) * (rng.uniform(0.5, 0.95) + drift(rng, 0.08))
    wind = 0.4 + 0.12 * np.cos(2 * np.pi * (HOURS - 2) / 24) + rng.normal(0, 0.08) + drift(rng, 0.08)
    return np.clip(load, 0, 4), np.clip(sun, 0, 1), np.clip(wind, 0, 1)


def write(path, count, seed):
    rng, lines = np.random.default_rng(seed), ["day,hour,load,sun,wind"]
    for number in range(1, count + 1):
        lines += [
            f"{number},{h},{a:.2f},{b:.2f},{c:.2f}" for h, a, b, c in zip(HOURS, *day(rng), strict=True)
        ]
    path.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    DATA = Path(__file__).parent / "data"
    write(DATA / "three_days.csv", 3, seed=1)
    write(DATA / "training_days.csv", 60, seed=1)
    write(DATA / "new_days.csv", 20, seed=3)
