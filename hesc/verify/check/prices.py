"""Whether a follower is optimal at the upper level's prices, and whether the duals used are optimal for it.

A convex objective is least at a point if its tangent there is. So both tests are LPs, solved afresh.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Affine, Floats, widen
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.program import Program
from hesc.verify.check.level_program import LevelProgram
from hesc.verify.check.optimality import Evidence
from hesc.verify.check.rows import TOLERANCE, Points


@dataclass(frozen=True)
class PriceOptimality:
    """How far the operation is above the optimum, and how far the duals' bound is below it."""

    beaten_by: float
    duality_gap: float
    as_written: bool


def price_optimality(
    problem: Problem, level: int, points: Points, evidence: Callable[[], Evidence], settings: Settings
) -> PriceOptimality:
    each, worst, as_written = problem.levels[level], np.zeros(2), True
    constraints = [c for c in problem.constraints if c.level == level]
    # The tangent has no products, and other levels' definitions only cost time.
    own = [d for d in problem.definitions if len(d.target) and problem.owner[d.target[0]] in (level, UPPER)]
    linear = replace(problem, definitions=tuple(d for d in own if not d.is_quadratic))
    for n, point in enumerate(points.values):
        levels = list(problem.levels)
        levels[level] = replace(each, objective=_tangent(problem, each.objective, point))
        rows = LevelProgram(
            replace(linear, levels=tuple(levels)), level, Points(problem, point[None], points.units)
        )
        used = [
            np.full(c.body.size, np.nan) if c.duals is None else each.sign * point[c.duals]
            for c in constraints
        ]
        duals = np.concatenate([np.zeros(0), *used]) * rows.row_units / rows.unit
        if rows.is_complete:
            gaps = np.array(optimality_gaps(rows.at(0), rows.decisions[0], duals, settings)) * rows.unit
        else:
            known, as_written = evidence(), False
            gaps = each.sign * each.objective.at(point) - np.array([known.values[n], known.bounds[n]])
        terms = Affine((), abs(each.objective.matrix), np.zeros(1)).at(np.abs(point))[0]
        sizes = max(float(rows.sizes[0]), terms) + _curvature(problem, each.objective, points, n)
        worst = np.maximum(
            worst, np.where(gaps <= TOLERANCE * sizes, 0.0, np.where(np.isnan(gaps), np.inf, gaps))
        )
    return PriceOptimality(float(worst[0]), float(worst[1]), as_written)


def optimality_gaps(
    program: Program, point: Floats, duals: Floats, settings: Settings
) -> tuple[float, float]:
    """The point's cost less the optimum, and less the Lagrangian bound of the `duals` that are not NaN."""
    # Rounding in the costs must not make a ray. Bounds well away from the point change nothing else.
    reach = 10 * (1 + np.abs(point))
    lower, upper = (
        np.where(np.isinf(program.lower), point - reach, program.lower),
        np.where(np.isinf(program.upper), point + reach, program.upper),
    )
    program, exact = replace(program, lower=lower, upper=upper, offset=0.0), replace(settings, gap=1e-9)
    value, used = float(program.cost @ point), ~np.isnan(duals)
    fresh = solve_program(program, exact)
    # A design on the edge of feasibility may pass the test of the rows and fail this solve.
    beaten_by = 0.0 if fresh.status == "infeasible" else value - fresh.bound
    if not used.any():
        return beaten_by, 0.0
    duals = np.where(used, duals, 0.0)
    limits = np.where(duals > 0, program.row_lower, program.row_upper)
    duals[np.isinf(limits) & (np.abs(duals) <= 1e-9 * (1 + np.abs(program.cost).max(initial=0.0)))] = 0.0
    relaxed = replace(
        program,
        cost=program.cost - program.matrix.T @ duals,
        row_lower=np.where(used, -np.inf, program.row_lower),
        row_upper=np.where(used, np.inf, program.row_upper),
    )
    return beaten_by, value - float(duals @ np.where(duals == 0, 0.0, limits)) - solve_program(
        relaxed, exact
    ).bound


def _tangent(problem: Problem, objective: Affine, point: Floats) -> Affine:
    """Terms that cancel leave a zero, and not their rounding error."""
    weights = widen(objective.matrix, problem.width).toarray()[0]
    slopes, sizes = weights.copy(), np.abs(weights)
    for product in (each for each in problem.definitions if each.is_quadratic and weights[each.target].any()):
        slopes[product.target] = 0.0
        for factor, other in zip(product.arguments, product.arguments[::-1], strict=True):
            matrix, scale = (
                widen(factor.matrix, problem.width),
                weights[product.target] * np.nan_to_num(other.at(point)),
            )
            slopes, sizes = slopes + scale @ matrix, sizes + np.abs(scale) @ abs(matrix)
    slopes[np.abs(slopes) <= 1e-9 * sizes + 1e-14 * sizes.max()] = 0.0
    return Affine((), sparse.csr_array(slopes[None]), np.zeros(1))


def _curvature(problem: Problem, objective: Affine, points: Points, n: int) -> float:
    """The size of the products' terms. At an inner optimum the slopes are zero, and tell nothing of that."""
    weights = np.abs(widen(objective.matrix, problem.width).toarray()[0])
    total = 0.0
    for product in (each for each in problem.definitions if each.is_quadratic and weights[each.target].any()):
        left, right = (np.nan_to_num(points.tolerance(each)[n]) / TOLERANCE for each in product.arguments)
        total += float(weights[product.target] @ (left * right))
    return total
