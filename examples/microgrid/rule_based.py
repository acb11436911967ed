"""Size the microgrid by simulating a fixed rule and searching, as a baseline for `hesc compare`.

The battery charges from any surplus and discharges into any deficit, as far as its limits allow. A design
passes if no planning sample sheds load and each ends at least as full as it began. The method is that of
Xie Rui, *Sizing Energy Storage for Power Systems with a High Share of Renewable Energy*, 3.4.2.4.

    python rule_based.py > rule-based.json
"""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution

DATA = Path(__file__).parent / "data"

# As in microgrid.hes.
UNIT_COSTS = {"pv.capacity": 2.4, "battery.power": 1.0, "battery.energy": 1.2}
EFFICIENCY, MIN_LEVEL, MAX_LEVEL = 0.95, 0.1, 0.9

FIRST_LEVEL = 0.5
LARGEST = (100, 50, 300)
PENALTY = 1e3


def shortage(designs: np.ndarray, sun: np.ndarray, load: np.ndarray) -> np.ndarray:
    """For each column of `designs`, the energy shed or missing at the end, over all samples."""
    pv, power, energy = designs.reshape(3, -1, 1)
    stored = FIRST_LEVEL * energy * np.ones(len(sun))
    shed = np.zeros_like(stored)
    for hour in range(sun.shape[1]):
        surplus = pv * sun[:, hour] - load[:, hour]
        charge = np.clip(surplus, 0, np.minimum(power, (MAX_LEVEL * energy - stored) / EFFICIENCY))
        discharge = np.clip(-surplus, 0, np.minimum(power, (stored - MIN_LEVEL * energy) * EFFICIENCY))
        stored += EFFICIENCY * charge - discharge / EFFICIENCY
        shed += np.maximum(-surplus - discharge, 0)
    return (shed + np.maximum(FIRST_LEVEL * energy - stored, 0)).sum(axis=1)


def search(sun: np.ndarray, load: np.ndarray) -> dict[str, float]:
    costs = np.array(list(UNIT_COSTS.values()))
    found = differential_evolution(
        lambda designs: costs @ designs + PENALTY * shortage(designs, sun, load),
        [(0, most) for most in LARGEST],
        tol=1e-4,
        rng=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    if shortage(found.x, sun, load)[0] > 1e-6:
        raise SystemExit("no design within LARGEST serves every sample")
    return dict(zip(UNIT_COSTS, found.x.tolist(), strict=True))


if __name__ == "__main__":
    series = (np.loadtxt(DATA / name, delimiter=",", skiprows=1) for name in ("sun.csv", "load.csv"))
    print(json.dumps(search(*series)))
