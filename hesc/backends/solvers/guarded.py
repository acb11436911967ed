"""One solve of a program, guarded against the known failures of solvers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hesc.backends.settings import Settings
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program, relative_gap


def solve_program(
    program: Program, settings: Settings | None = None, start: Floats | None = None, **options: Any
) -> Outcome:
    """Solve once, to `settings.gap` or else exactly. Integers in the result are whole, not nearly so."""
    settings = settings or Settings(gap=1e-9)
    outcome = _solve_confirmed(program, settings, start, **options)
    if outcome.values is None or not program.integer.any():
        return outcome
    integers = np.flatnonzero(program.integer)
    whole = np.round(outcome.values[integers])
    polished = Session(program.fixing(integers, whole).relaxed()).solve()
    closed = relative_gap(polished.objective, outcome.bound) <= settings.gap + 1e-7
    leaks = np.abs(outcome.values[integers] - whole) * abs(program.matrix).sum(axis=0)[integers]
    if closed or outcome.status != "optimal" or not leaks.any():
        if polished.values is None:
            return Outcome("no_solution", bound=outcome.bound)
        bound = min(outcome.bound, polished.objective)
        return Outcome("optimal" if closed else "feasible", polished.values, polished.objective, bound)
    worst = int(np.argmax(leaks))
    return _branch_on_leak(program, int(integers[worst]), float(whole[worst]), settings)


def _solve_confirmed(program: Program, settings: Settings, start: Floats | None, **options: Any) -> Outcome:
    session = Session(program, seed=settings.seed, **options)
    if start is not None and program.integer.any():
        session.set_start(start)
    outcome = session.solve(settings.clock, settings.gap)
    if outcome.status == "infeasible":
        # Presolve has called feasible models infeasible.
        outcome = Session(program, presolve="off").solve(settings.clock, settings.gap)
    if outcome.status in ("unbounded", "no_solution") and program.cost.any() and not settings.clock.expired:
        any_point = _solve_confirmed(replace(program, cost=np.zeros(program.width)), settings, None)
        if any_point.values is None:
            return Outcome(any_point.status, bound=np.inf if any_point.status == "infeasible" else -np.inf)
        if has_descent_ray(program):
            return Outcome("unbounded")
        return Outcome("no_solution", bound=outcome.bound)
    return outcome


def _branch_on_leak(program: Program, column: int, whole: float, settings: Settings) -> Outcome:
    """Solve below, at and above the value of a nearly whole integer that multiplies a large M."""
    outcomes = []
    for low, high in ((whole, whole), (whole + 1, np.inf), (-np.inf, whole - 1)):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
        if (lower[column], upper[column]) == (program.lower[column], program.upper[column]):
            return Outcome("no_solution")
        if lower[column] <= upper[column]:
            outcomes.append(solve_program(replace(program, lower=lower, upper=upper), settings))
    best = min(outcomes, key=lambda outcome: outcome.objective)
    bound = min(outcome.bound for outcome in outcomes)
    if best.values is None:
        return Outcome("infeasible" if bound == np.inf else "no_solution", bound=bound)
    closed = relative_gap(best.objective, bound) <= settings.gap + 1e-7
    return Outcome("optimal" if closed else "feasible", best.values, best.objective, bound)


def has_descent_ray(program: Program) -> bool:
    """Whether the objective falls without end from any feasible point."""

    def cone(bounds: Floats, width: float) -> Floats:
        return np.where(np.isfinite(bounds), 0.0, np.copysign(width, bounds))

    if not program.cost.any():
        return False
    directions = Program(
        program.cost / np.abs(program.cost).max(),
        program.matrix,
        cone(program.row_lower, np.inf),
        cone(program.row_upper, np.inf),
        cone(program.lower, 1.0),
        cone(program.upper, 1.0),
        np.zeros(program.width, bool),
    )
    return Session(directions).solve().objective < -1e-9
