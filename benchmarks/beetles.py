"""The dung beetle optimisers on four test functions, with the optimum at the origin and away from it."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

from benchmarks.harness import table
from hesc.backends.methods.search.beetles import minimise

Floats = NDArray[np.float64]
DIMENSIONS, POPULATION, GENERATIONS, SEEDS = 30, 30, 500, 10


def sphere(x: Floats) -> Floats:
    return (x**2).sum(axis=-1)


def schwefel_2_21(x: Floats) -> Floats:
    return np.abs(x).max(axis=-1)


def rastrigin(x: Floats) -> Floats:
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=-1)


def ackley(x: Floats) -> Floats:
    bowl = 20 - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=-1)))
    return bowl + np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=-1))


HALF_WIDTHS = {sphere: 100, schwefel_2_21: 100, rastrigin: 5.12, ackley: 32}


def _values(function, shifted: bool, seed: int) -> list[float]:
    random = np.random.default_rng(1000 + seed)
    upper = np.full(DIMENSIONS, HALF_WIDTHS[function])
    optimum = shifted * random.uniform(-0.8 * upper, 0.8 * upper)
    budget = {"population": POPULATION, "generations": GENERATIONS, "seed": seed}
    beetles = [
        minimise(lambda x: function(x - optimum), -upper, upper, improved=improved, **budget).value
        for improved in (True, False)
    ]
    evolved = differential_evolution(
        lambda x: function(x.T - optimum),
        list(zip(-upper, upper, strict=True)),
        popsize=POPULATION // DIMENSIONS,
        maxiter=GENERATIONS - 1,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    return [*beetles, evolved.fun]


def run() -> str:
    rows = []
    for function in HALF_WIDTHS:
        for shifted in (False, True):
            medians = np.median([_values(function, shifted, seed) for seed in range(SEEDS)], axis=0)
            rows.append(
                [function.__name__, "shifted" if shifted else "origin", *(f"{m:.2g}" for m in medians)]
            )
    method = (
        f"The median best value over {SEEDS} seeds, in {DIMENSIONS} dimensions, with {POPULATION} points and "
        f"{GENERATIONS} generations. Each minimum is 0; a shifted one lies at a random place in the box."
    )
    header = ["Function", "Optimum", "IDBO", "DBO", "SciPy's differential evolution"]
    return f"## Population search on test functions\n\n{method}\n\n{table(header, rows)}"


if __name__ == "__main__":
    print(run())
