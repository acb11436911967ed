"""The least probability of an affine event over a Wasserstein set, from its definition, at a design."""

from __future__ import annotations

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.affine_losses import affine_event
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem, Risk
from hesc.compiler.parametric import Expansion
from hesc.verify.check.rows import Points


def least_probability(problem: Problem, risk: Risk, solution: Solution, units: Floats | None) -> float | None:
    """The radius is spent on the samples that are nearest to failing.

    None where the event is not affine, or the solution has no points for its samples.
    """
    event, samples = affine_event(problem, risk), risk.over.samples
    if event is None or samples is None or samples not in solution.runs:
        return None
    runs, expand = solution.runs[samples], Expansion(problem)
    slopes = expand(event).given(runs[0])[:, np.searchsorted(expand.nature, samples.columns)].toarray()
    margins = Points(problem, runs, units).tolerance(event) - event.at(runs)
    if np.isnan(margins).any():
        return np.nan
    up, down = (
        problem.upper[samples.columns] - samples.values,
        samples.values - problem.lower[samples.columns],
    )
    distances = np.full(len(samples), np.inf)
    for row, margin in zip(slopes, margins.T, strict=True):
        left, moved = np.maximum(margin, 0.0), np.zeros(len(samples))
        for k in np.argsort(-np.abs(row))[: np.count_nonzero(row)]:
            needed, room = left / abs(row[k]), (up if row[k] > 0 else down)[:, k]
            step = np.minimum(needed, room)
            left, moved = (needed - step) * abs(row[k]), moved + step
        distances = np.minimum(distances, np.where(left > 0, np.inf, moved))
    failing, budget = 0.0, risk.over.radius
    for distance, mass in sorted(zip(distances.tolist(), samples.probability.tolist(), strict=True)):
        if distance * mass > budget:
            return max(1 - failing - budget / distance, 0.0)
        failing, budget = failing + mass, budget - distance * mass
    return 0.0
