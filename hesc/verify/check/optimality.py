"""Whether a level is at its optimum, shown from its rows as written wherever that is possible."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import cache, partial

import numpy as np

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import UPPER, Problem
from hesc.verify.check.level_program import LevelProgram, has_random_coefficients
from hesc.verify.check.rows import TOLERANCE, Points

_MOST_NONZEROS_TO_SOLVE = 5_000
"""A larger upper level that comes without multipliers may take longer to solve whole than its method took."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a method knows of a level's linear form, for each sample: a bound, and the best value seen.

    `multipliers` are offered for the level's rows. They are not trusted: any give a true bound.
    """

    bounds: Floats
    values: Floats
    multipliers: Floats | None = None

    def of(self, sample: int) -> Evidence:
        multipliers = None if self.multipliers is None else self.multipliers[[sample]]
        return Evidence(self.bounds[[sample]], self.values[[sample]], multipliers)


@dataclass(frozen=True)
class Optimality:
    """How much a known point is better than the one checked, and how much any could be, at most.

    `gained` is what the point's violations are worth: by so much it is better than any feasible one.
    """

    beaten_by: float
    open_by: float
    gained: float
    as_written: bool


def optimality(
    problem: Problem, level: int, points: Points, evidence: Callable[[], Evidence], settings: Settings
) -> Optimality:
    """Of a lower level."""
    if len(points.values) == 1 or not has_random_coefficients(problem, level):
        return _alike(problem, level, points, evidence, settings)
    known = cache(evidence)

    def of_sample(sample: int) -> Evidence:
        return known().of(sample)

    parts = [
        _alike(problem, level, Points(problem, row[None], points.units), partial(of_sample, n), settings)
        for n, row in enumerate(points.values)
    ]
    beaten, unproven, gained, as_written = zip(*map(astuple, parts), strict=True)
    return Optimality(max(beaten), max(unproven), max(gained), all(as_written))


def _alike(
    problem: Problem, level: int, points: Points, evidence: Callable[[], Evidence], settings: Settings
) -> Optimality:
    """At points that give the level the same coefficients."""
    rows, each = LevelProgram(problem, level, points), problem.levels[level]
    if not rows.program.cost.any():
        return Optimality(0.0, 0.0, 0.0, True)
    values, linear = each.sign * each.objective.at(points.values)[:, 0], not rows.program.integer.any()
    slack = _slack(rows, values, 0.0 if linear and rows.is_complete else settings.gap)
    bounds = rows.bounds(evidence().multipliers if linear and not rows.has_definitions else None)
    if rows.is_complete:
        return _solved_where_open(rows, values, bounds, slack, settings)
    if (bounds >= values - slack).all():
        return _compared(values, values, bounds, slack, True)
    known = evidence()
    return _compared(values, known.values, np.maximum(bounds, known.bounds), slack, False)


def upper_optimality(
    problem: Problem, points: Points, multipliers: Floats | None, settings: Settings
) -> Optimality | None:
    """Of a model with one level, at the point's integers. None where its rows as written cannot tell."""
    if problem.lower_levels or problem.risks:
        return None
    rows, upper = LevelProgram(problem, UPPER, points), problem.levels[UPPER]
    if rows.has_definitions or not rows.program.cost.any():
        return None
    values = upper.sign * upper.objective.at(points.values)[:, 0]
    slack, bounds = _slack(rows, values, settings.gap), rows.bounds(multipliers)
    affordable = multipliers is not None or rows.program.matrix.nnz <= _MOST_NONZEROS_TO_SOLVE
    if (bounds >= values - slack).all() or (rows.is_complete and affordable):
        return _solved_where_open(rows, values, bounds, slack, settings)
    return None


def _slack(rows: LevelProgram, values: Floats, gap: float) -> Floats:
    slack: Floats = TOLERANCE * rows.sizes + (gap + 1e-12) * np.abs(values)
    return slack


def _solved_where_open(
    rows: LevelProgram, values: Floats, bounds: Floats, slack: Floats, settings: Settings
) -> Optimality:
    best = values.copy()
    for n in np.flatnonzero(~(bounds >= values - slack)).tolist():
        outcome = solve_program(rows.at(n), replace(settings, gap=settings.gap / 2), rows.decisions[n])
        bounds[n], best[n] = outcome.bound * rows.unit, outcome.objective * rows.unit
    return _compared(values, best, bounds, slack, True)


def _compared(values: Floats, best: Floats, bounds: Floats, slack: Floats, as_written: bool) -> Optimality:
    beaten, unproven = (np.where(side >= values - slack, 0.0, values - side).max() for side in (best, bounds))
    # A design on the edge of feasibility may pass one solve's tolerance and not another's.
    gained = np.where(np.isfinite(bounds) & (bounds > values + 10 * slack), bounds - values, 0.0).max()
    return Optimality(float(beaten), float(unproven), float(gained), as_written)
