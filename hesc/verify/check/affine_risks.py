"""The worst case of an affine loss at a design, from the primal LP over the set as written."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hesc.backends.solution import Solution, WorstCase
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.affine_losses import AffineLosses, tolerated
from hesc.compiler.analysis import dependencies, evaluate_definitions
from hesc.compiler.arrays import Floats, widen
from hesc.compiler.ir import NATURE, UPPER, Problem, Risk, Samples
from hesc.compiler.parametric import Expansion
from hesc.compiler.polytope import region_program
from hesc.compiler.program import Program

_NUMBERS_AT_ONCE = 2_000_000
_NOISE = 1e-7
_MOST_KEPT = 20


def worst_points(
    problem: Problem, group: AffineLosses, point: Floats, units: Floats | None
) -> tuple[Floats, Floats]:
    """Each risk's value, and the random columns at which it has it. `point` has the design."""
    nature, pieces = problem.owner == NATURE, Expansion(problem)(group.pieces)
    units = np.ones(problem.width) if units is None else units
    region = region_program(problem, group.risks[0].over, units)
    slopes, count = pieces.given(point)[:, :-1].toarray(), int(nature.sum())
    # Toward an open end, what rounding leaves of a slope of zero would be worth infinity.
    sizes = replace(pieces, coefficients=abs(pieces.coefficients), constants=abs(pieces.constants))
    noise = _NOISE * sizes.given(np.maximum(np.abs(point), units))[:, :-1].toarray()
    slopes[(np.abs(slopes) <= noise) & np.isinf(region.upper - region.lower)[:count]] = 0.0
    draws = _highest(region, slopes * units[nature])[:, :count] * units[nature]
    losses = np.where(np.isnan(slopes).any(axis=1), np.nan, np.inf)
    finite, matrix = np.flatnonzero(np.isfinite(draws).all(axis=1)), widen(group.pieces.matrix, problem.width)
    for rows in np.array_split(finite, 1 + len(finite) * problem.width // _NUMBERS_AT_ONCE):
        points = _at_draws(problem, point, draws[rows])
        entries = matrix[rows].tocoo()
        terms = entries.data * points[entries.row, entries.col]
        losses[rows] = np.bincount(entries.row, terms, len(rows)) + group.pieces.constant[rows]
    worst = np.lexsort((losses, group.owners))[np.cumsum(np.bincount(group.owners)) - 1]
    return np.array(group.sides) * (losses[worst] - [tolerated(risk) for risk in group.risks]), draws[worst]


def with_worst_points(problem: Problem, solution: Solution, draws: Mapping[Risk, Floats]) -> Solution:
    """Each is kept as a whole point, so of very many, those in the objective come first."""
    known = {case.target for case in solution.worst_cases}
    risks = [risk for risk, draw in draws.items() if np.isfinite(draw).all() and risk.target[0] not in known]
    if not risks:
        return solution
    in_objective, nature = (
        dependencies(problem, problem.levels[UPPER].objective),
        np.flatnonzero(problem.owner == NATURE),
    )
    risks = sorted(risks, key=lambda risk: not in_objective[risk.target[0]])[:_MOST_KEPT]
    runs, cases = dict(solution.runs), list(solution.worst_cases)
    for risk, point in zip(
        risks, _at_draws(problem, solution.point, np.array([draws[r] for r in risks])), strict=True
    ):
        moved = Samples(f"{risk.over.name} (worst case)", nature, draws[risk][None], np.ones(1))
        runs[moved] = point[None]
        cases.append(WorstCase(int(risk.target[0]), moved, None))
    return replace(solution, runs=runs, worst_cases=tuple(cases))


def _at_draws(problem: Problem, point: Floats, draws: Floats) -> Floats:
    points = np.repeat(point[None], len(draws), axis=0)
    points[:, problem.owner == NATURE] = draws
    evaluate_definitions(problem, points)
    return points


def _highest(region: Program, slopes: Floats) -> Floats:
    """Where each row of slopes is highest. It is not finite where there is no such point."""
    slopes = np.pad(slopes, ((0, 0), (0, region.width - slopes.shape[1])))
    if not region.height:
        level = np.clip(0.0, region.lower, region.upper)
        return np.where(slopes > 0, region.upper, np.where(slopes < 0, region.lower, level + 0 * slopes))
    costs = -slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
    session, points = Session(region, dual_tolerance=1e-9), np.full(slopes.shape, np.nan)
    for row in np.flatnonzero(~np.isnan(costs).any(axis=1)):
        session.set_cost(np.arange(region.width), costs[row])
        values = session.backend.values() if session.run() == "optimal" else None
        values = solve_program(replace(region, cost=costs[row])).values if values is None else values
        if values is not None:
            points[row] = np.where(
                region.integer, np.round(values), np.clip(values, region.lower, region.upper)
            )
    return points
