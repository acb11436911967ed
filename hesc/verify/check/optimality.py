"""Whether a lower level is at its optimum, shown from its rows as written wherever that is possible."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats, stack, widen
from hesc.compiler.ir import Problem, Risk
from hesc.compiler.program import Program
from hesc.verify.check.rows import Points


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a method knows of a level's linear form, for each sample: a bound, and the best value seen.

    `multipliers` are offered for the level's rows. They are not trusted: any give a true bound.
    """

    bounds: Floats
    values: Floats
    multipliers: Floats | None = None


@dataclass(frozen=True)
class Optimality:
    """How much a known operation is better than the one checked, and how much any could be, at most."""

    beaten_by: float
    open_by: float
    as_written: bool


def optimality(
    problem: Problem, level: int, points: Points, evidence: Callable[[], Evidence], settings: Settings
) -> Optimality:
    rows = _LevelRows(problem, level, points.values)
    each = problem.levels[level]
    values = each.sign * each.objective.at(points.values)[:, 0]
    whole = rows.program.integer.any() or rows.has_definitions or rows.has_conditions
    targets = values - points.tolerance(each.objective)[:, 0] - whole * settings.gap * np.abs(values)
    bounds, best, as_written = np.full(len(values), -np.inf), values.copy(), True
    if not rows.program.cost.any():
        return Optimality(0.0, 0.0, as_written)
    if not rows.has_definitions and not rows.program.integer.any():
        bounds = rows.lagrangian_bounds(evidence().multipliers)
    if not rows.has_definitions and not rows.has_conditions:
        for n in np.flatnonzero(~(bounds >= targets)).tolist():
            outcome = solve_program(rows.at(n), replace(settings, gap=settings.gap / 2), rows.decisions[n])
            bounds[n], best[n] = outcome.bound, outcome.objective
    elif not (bounds >= targets).all():
        known, as_written = evidence(), False
        bounds, best = np.maximum(bounds, known.bounds), known.values
    beaten, unproven = (np.where(side < targets, values - side, 0.0).max() for side in (best, bounds))
    return Optimality(float(beaten), float(unproven), as_written)


class _LevelRows:
    """A level's linear constraints on its own decisions, with all else taken from the points."""

    def __init__(self, problem: Problem, level: int, points: Floats) -> None:
        chosen = (problem.owner == level) & problem.has_role("decision")
        depends = chosen.copy()
        for definition in problem.definitions:
            for argument in () if isinstance(definition, Risk) else definition.arguments:
                depends[definition.target] |= abs(widen(argument.matrix, problem.width)) @ depends > 0
        constraints = [c for c in problem.constraints if c.level == level]
        each = problem.levels[level]
        cost = each.objective * each.sign
        matrix = stack([*(c.body.matrix for c in constraints), cost.matrix], problem.width)
        self.has_definitions = bool((depends & ~chosen)[matrix.indices].any())
        self.has_conditions = any(condition.level == level for condition in problem.conditions)
        columns, given = np.flatnonzero(depends & (problem.owner == level)), np.flatnonzero(~depends)
        lower, upper = (
            np.concatenate([np.zeros(0), *(c.limits[side] for c in constraints)]) for side in (0, 1)
        )
        own, bounds = (
            matrix[:, columns],
            (problem.lower[columns], problem.upper[columns], problem.integer[columns]),
        )
        self.program = Program(
            own[[-1]].toarray()[0], own[:-1], lower, upper, *bounds, float(cost.constant[0])
        )
        self.decisions = points[:, columns]
        self._shifts = (matrix[:, given] @ points[:, given].T).T

    def at(self, sample: int) -> Program:
        program, shift = self.program, self._shifts[sample]
        lower, upper = program.row_lower - shift[:-1], program.row_upper - shift[:-1]
        return replace(program, row_lower=lower, row_upper=upper, offset=program.offset + float(shift[-1]))

    def lagrangian_bounds(self, offered: Floats | None) -> Floats:
        program = self.program
        if offered is None or offered.shape[1] < program.height:
            return np.full(len(self._shifts), -np.inf)
        floors, ceilings = np.isfinite(program.row_lower), np.isfinite(program.row_upper)
        duals = np.clip(
            offered[:, : program.height], np.where(ceilings, -np.inf, 0), np.where(floors, np.inf, 0)
        )
        limits = np.where(floors, program.row_lower, program.row_upper) - self._shifts[:, :-1]
        reduced = program.cost - (program.matrix.T @ duals.T).T
        noise = np.abs(reduced) <= 1e-9 * (
            np.abs(program.cost).max() + (abs(program.matrix).T @ np.abs(duals).T).T
        )
        best = np.where(noise, self.decisions, np.where(reduced > 0, program.lower, program.upper))
        bounds: Floats = (duals * limits).sum(axis=1) + (reduced * best).sum(axis=1) + self._shifts[:, -1]
        return bounds + program.offset
