"""How often does each radius keep the limit out of sample? One test set cannot say: its own mean is noisy.

The planning and test samples are pooled, and split in half at random, many times.
"""

import tempfile
from pathlib import Path

import numpy as np

import hesc

HERE = Path(__file__).parent
SPLITS = 20
RADII = (0, 0.02, 0.04)


def pooled(name: str) -> np.ndarray:
    files = (HERE / "data" / f"{name}{suffix}.csv" for suffix in ("", "_test"))
    return np.vstack([np.loadtxt(file, delimiter=",", skiprows=1) for file in files])


def model_on(rows: np.ndarray, stem: Path) -> hesc.Model:
    files = {name: f"{stem}_{name}.csv" for name in ("sun", "load")}
    header = ",".join(f"h{hour:02}" for hour in range(1, 97))
    for name, file in files.items():
        np.savetxt(file, pooled(name)[rows], "%g", ",", header=header, comments="")
    return hesc.load(HERE / "microgrid.hes", sun_file=files["sun"], load_file=files["load"], radius=0)


def main() -> None:
    random = np.random.default_rng(0)
    costs, kept = np.zeros((2, SPLITS, len(RADII)))
    with tempfile.TemporaryDirectory() as folder:
        for split in range(SPLITS):
            seen, unseen = np.split(random.permutation(len(pooled("sun"))), 2)
            planning, test = model_on(seen, Path(folder, "seen")), model_on(unseen, Path(folder, "unseen"))
            for column, radius in enumerate(RADII):
                design = planning.with_params(radius=radius).solve(worst_case="lipschitz")
                costs[split, column] = design.objective
                kept[split, column] = hesc.evaluate(test, design).acceptable
    for radius, cost, count in zip(RADII, costs.mean(axis=0), kept.sum(axis=0), strict=True):
        print(f"radius {radius}: mean cost {cost:.1f}, keeps the limit in {count:.0f} of {SPLITS} splits")


if __name__ == "__main__":
    main()
