"""The single-level programs that the methods solve along the way."""

import numpy as np
from scipy import sparse

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Hints
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program, relative_gap

STRICT = Hints(integer_tolerance=1e-9, primal_tolerance=1e-9, presolve="off")


def solve_closely(program: Program, settings: Settings, start: Floats | None = None) -> Outcome:
    """Solve, and again with strict tolerances if the usual ones were all that kept the gap open."""
    first = solve_program(program, settings, start)
    if first.status not in ("feasible", "no_solution") or settings.clock.expired or not program.integer.any():
        return first
    second = Session(program, **STRICT).solve(settings.clock, settings.gap)
    if second.status == "infeasible" and first.values is None:
        return second
    if second.values is None:
        return first
    best = min(first, with_integers_of(program, second.values), key=lambda outcome: outcome.objective)
    if best.values is None:
        return first
    bound = min(max(first.bound, second.bound), best.objective)
    closed = relative_gap(best.objective, bound) <= settings.gap + 1e-7
    return Outcome("optimal" if closed else "feasible", best.values, best.objective, bound)


def with_integers_of(program: Program, point: Floats) -> Outcome:
    """The LP that is left when the integers are the point's. It runs even if time is up."""
    integers = np.flatnonzero(program.integer)
    return solve_program(program.fixing(integers, point[integers].round()).relaxed())


def up_to(program: Program, objective: float) -> Program:
    """The program, with a last row that keeps its objective at most this."""
    scale = max(np.abs(program.cost).max(initial=0.0), 1.0)
    row, limit = sparse.csr_array(program.cost[None] / scale), (objective - program.offset) / scale
    return program.with_rows(row, np.array([-np.inf]), np.array([limit]))
