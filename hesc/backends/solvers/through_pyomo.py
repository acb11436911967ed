"""Solving a program with the solver that the user named: a native one directly, any other through Pyomo."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hesc.backends.settings import Settings
from hesc.backends.solvers.choice import NATIVE, is_native, using
from hesc.backends.solvers.guarded import has_descent_ray, solve_program
from hesc.compiler.arrays import Axis, Floats
from hesc.compiler.program import Block, NamedProgram, Outcome, Program, relative_gap
from hesc.errors import HescError

_INTERFACES = {
    "cbc": ("cbc",),
    "cplex": ("cplex_direct", "cplex"),
    "glpk": ("glpk",),
    "gurobi": ("gurobi",),
    "mosek": ("mosek_direct",),
    "scip": ("scip",),
    "xpress": ("xpress_direct",),
}
"""Pyomo's ways to reach each solver, the preferred first. For SCIP and Gurobi they are the executables."""


@dataclass(frozen=True)
class _Options:
    """What one of Pyomo's older interfaces calls the relative gap and the time limit."""

    gap: str | None
    seconds: str


_OPTIONS = {
    "cbc": _Options("ratioGap", "seconds"),
    "cplex": _Options("mipgap", "timelimit"),
    "cplex_direct": _Options("mip_tolerances_mipgap", "timelimit"),
    "glpk": _Options(None, "tmlim"),  # Stopped at a gap, it reports no bound, so it runs to the end.
    "gurobi": _Options("MIPGap", "TimeLimit"),
    "gurobi_direct": _Options("MIPGap", "TimeLimit"),
    "mosek_direct": _Options("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "scip": _Options("limits/gap", "limits/time"),
    "xpress_direct": _Options("miprelstop", "timelimit"),
}
_NO_OPTIMUM = ("infeasible", "unbounded", "infeasibleOrUnbounded")
_TOLERANCE = 1e-6


def solve_with(program: Program, settings: Settings) -> Outcome:
    """Solve with `settings.solver`. Only the native ones give duals."""
    if is_native(settings.solver):
        with using(settings):
            return solve_program(program, settings)
    with _quiet():
        return _solve(program, _interface(settings.solver), settings)


def available_solvers() -> list[str]:
    with _quiet():
        others = [name for name, ways in _INTERFACES.items() if any(map(_is_available, ways))]
    return list(dict.fromkeys([*filter(is_native, NATIVE), *others]))


def require_installed(solver: str) -> None:
    with _quiet():
        _interface(solver)


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, where the results go."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _interface(name: str) -> str:
    for interface in _INTERFACES.get(name.lower(), (name.lower(),)):
        if _is_available(interface):
            return interface
    if name in NATIVE:
        raise HescError(f"error: the solver `{name}` is not installed\n  help: pip install 'hesc[{name}]'")
    raise HescError(
        f"error: the solver `{name}` is not installed, or Pyomo does not know it\n"
        f"  help: available here: {', '.join(available_solvers())}"
    )


def _is_available(interface: str) -> bool:
    from pyomo.environ import SolverFactory

    # Pyomo takes a name that it does not know for a program to run.
    if interface not in SolverFactory or interface.startswith("_"):
        return False
    try:
        return bool(SolverFactory(interface).available(exception_flag=False))
    except Exception:  # Each interface fails in its own way where its solver is missing.
        return False


def _solve(program: Program, interface: str, settings: Settings) -> Outcome:
    from hesc.backends.emitters.portable import with_whole_bounds

    program = with_whole_bounds(program)
    used = abs(program.matrix).sum(axis=1) > 0
    violated = ~used & ((program.row_lower > 1e-9) | (program.row_upper < -1e-9))
    if (
        violated.any()
        or (program.lower > program.upper).any()
        or (program.row_lower > program.row_upper).any()
    ):
        return Outcome("infeasible", bound=np.inf)
    if not (used & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))).any():
        return solve_program(program, settings)  # Several interfaces refuse a program with no rows.
    ending, values, bound = _run(program, interface, settings)
    if ending in _NO_OPTIMUM or (values is None and ending == "other"):
        return _without_optimum(program, ending, interface, settings)
    if values is not None:
        values = _made_whole(program, values, interface, settings)
    if values is None or not _is_feasible(program, values):
        return Outcome("no_solution", bound=bound if program.integer.any() else -np.inf)
    objective = float(program.cost @ values + program.offset)
    if not program.integer.any():
        bound = objective if ending == "optimal" else -np.inf
    closed = ending == "optimal" and relative_gap(objective, bound) <= settings.gap + 1e-7
    return Outcome("optimal" if closed else "feasible", values, objective, min(bound, objective))


def _without_optimum(program: Program, ending: str, interface: str, settings: Settings) -> Outcome:
    """Solvers confuse infeasible with unbounded, and either with running out of time."""
    if settings.clock.expired:
        return Outcome("no_solution")
    if not program.cost.any():
        return Outcome("infeasible", bound=np.inf) if ending in _NO_OPTIMUM else Outcome("no_solution")
    any_point = _solve(replace(program, cost=np.zeros(program.width)), interface, settings)
    if any_point.status == "infeasible":
        return any_point
    return Outcome(
        "unbounded" if any_point.values is not None and has_descent_ray(program) else "no_solution"
    )


def _made_whole(program: Program, values: Floats, interface: str, settings: Settings) -> Floats | None:
    """Round the integers. One that was only nearly whole may have leaked through a large M: solve again."""
    whole = np.where(program.integer, np.round(values), values)
    if _is_feasible(program, whole):
        return whole
    if np.array_equal(whole, values):
        return None
    integers = np.flatnonzero(program.integer)
    return _solve(program.fixing(integers, whole[integers]).relaxed(), interface, settings).values


def _is_feasible(program: Program, values: Floats) -> bool:
    rows = program.matrix @ values
    row_slack = _TOLERANCE * (1 + abs(program.matrix) @ np.abs(values))
    slack = _TOLERANCE * (1 + np.abs(values))
    return bool(
        ((rows >= program.row_lower - row_slack) & (rows <= program.row_upper + row_slack)).all()
        and ((values >= program.lower - slack) & (values <= program.upper + slack)).all()
    )


def _run(program: Program, interface: str, settings: Settings) -> tuple[str, Floats | None, float]:
    """Pyomo's termination condition, the solver's last point and its bound."""
    from pyomo.environ import SolverFactory

    from hesc.backends.emitters.pyomo_module import to_pyomo

    model = to_pyomo(NamedProgram(program, _numbered("x", program.width), _numbered("row", program.height)))
    if settings.clock.expired:
        return "maxTimeLimit", None, -np.inf
    solver = SolverFactory(interface)
    try:
        limits = _limits(solver, interface, settings)
        solver.options.update(settings.solver_options)
        results = solver.solve(model, load_solutions=False, **limits)
        ending = str(results.solver.termination_condition)
        found = len(results.solution) > 0 and ending not in (*_NO_OPTIMUM, "intermediateNonInteger")
        if found:
            results.solver.status = "ok"  # Pyomo refuses to load the point of a solve that was cut short.
            model.solutions.load_from(results)
    except Exception as error:
        raise HescError(
            f"error: the solver `{settings.solver}` failed: {error}\n"
            "  help: check its installation and licence, or use `--solver highs`"
        ) from None
    # A column that is in no row and has no cost never reaches the solver.
    values = np.clip(0.0, program.lower, program.upper)
    for column, variable in model.x.items():
        if variable.value is not None:
            values[column] = variable.value
    return ending, values if found else None, _bound(results, ending, interface, settings.gap)


def _numbered(name: str, count: int) -> tuple[Block, ...]:
    return (Block(name, (Axis(f"{name}s", tuple(range(count))),), np.arange(count)),)


def _limits(solver: Any, interface: str, settings: Settings) -> dict[str, Any]:
    """Set the gap and the time limit, and return the arguments that `solve` needs for them."""
    seconds = settings.clock.remaining
    names = _OPTIONS.get(interface)
    if names is None:
        if "rel_gap" in getattr(solver, "config", ()):
            solver.config.rel_gap = settings.gap
        return {"timelimit": seconds} if math.isfinite(seconds) else {}
    if names.gap:
        solver.options[names.gap] = settings.gap
    if math.isfinite(seconds):
        solver.options[names.seconds] = math.ceil(seconds)
    if interface == "cbc":
        # By default it counts processor time, and passes over points that are better by less than 1e-5.
        solver.options.update({"timeMode": "elapsed", "increment": 1e-9})
    if interface == "glpk":
        solver.options["nopresol"] = ""  # Its presolver gives no status for an infeasible LP.
    return {}


def _bound(results: Any, ending: str, interface: str, gap: float) -> float:
    """The lower bound that the solver proved, as far as the digits that it printed can show it."""
    bound, objective = results.problem.lower_bound, results.problem.upper_bound
    if not isinstance(bound, int | float) or not abs(bound) < 1e19:
        return -np.inf
    if interface != "cbc" or (ending == "optimal" and bound == objective):
        return float(bound)
    # CBC's log has six digits and may be old. Its "optimal" means that the gap asked for is closed.
    logged = bound - 1e-5 * abs(bound)
    return float(max(logged, objective - gap * abs(objective)) if ending == "optimal" else logged)
