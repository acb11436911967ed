"""One program in the solver of the run, kept alive between solves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hesc.backends.interrupts import holding_interrupts
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.choice import backend_of, current_run, deadline, is_native
from hesc.backends.solvers.interface import Backend, Callbacks, Capability, Ending, Hints
from hesc.backends.solvers.live_program import LiveProgram
from hesc.backends.solvers.refinement import aim_of, certified, refined
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Outcome, Program

_LONG_COLD_NONZEROS, _LONG_WARM_NONZEROS = 30_000, 100_000
"""From these sizes on, an LP is worth a callback in each iteration: at first, and once it has a basis."""
_TOLERANCE = 1e-7
_TIGHT = Hints(primal_tolerance=1e-10, dual_tolerance=1e-10)
_NO_CALLBACKS = Callbacks()


class Session:
    """Each solve starts from the basis of the one before.

    `solve` certifies an LP's optimum: `bound` is rebuilt from the duals, and the status is `feasible` where
    refinement cannot close the gap. Other statuses are the solver's, and `solve_program` guards those.
    """

    def __init__(self, program: Program, **hints: Unpack[Hints]) -> None:
        self.backend = _backend(program, hints)
        self._program, self._hints = program, Hints()
        self._branches = bool(program.integer.any())
        self._long = program.matrix.nnz >= _LONG_COLD_NONZEROS
        self._live = LiveProgram(program)
        self.tune(**hints)

    def can(self, capability: Capability) -> bool:
        return capability in self.backend.capabilities

    def tune(self, **hints: Unpack[Hints]) -> None:
        if unknown := hints.keys() - Hints.__optional_keys__:
            raise TypeError(f"not among the hints: {', '.join(sorted(unknown))}")
        if "seed" in hints:
            hints["seed"] %= 2**31
        self._hints.update(hints)
        self.backend.tune(hints)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        limits = _each(lower, len(columns)), _each(upper, len(columns))
        self.backend.set_bounds(columns, *limits)
        self._live.set_limits(columns, *limits)

    def set_row_bounds(self, rows: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        limits = _each(lower, len(rows)), _each(upper, len(rows))
        self.backend.set_row_bounds(rows, *limits)
        self._live.set_limits(self._live.width + rows, *limits)

    def set_cost(self, columns: Ints, cost: ArrayLike) -> None:
        cost = _each(cost, len(columns))
        self.backend.set_cost(columns, cost)
        self._live.set_cost(columns, cost)

    def add_rows(self, matrix: Matrix, lower: ArrayLike, upper: ArrayLike) -> None:
        limits = _each(lower, matrix.shape[0]), _each(upper, matrix.shape[0])
        self.backend.add_rows(matrix, *limits)
        self._live.add_rows(matrix, *limits)

    def add_columns(self, matrix: Matrix, cost: Floats, lower: ArrayLike, upper: ArrayLike) -> None:
        """Continuous columns, with their entries in the rows that there are."""
        limits = _each(lower, len(cost)), _each(upper, len(cost))
        self.backend.add_columns(matrix, cost, *limits)
        self._live.add_columns(matrix, cost, *limits)

    def delete_rows(self, rows: Ints) -> None:
        self.backend.delete_rows(rows)
        self._live.delete_rows(rows)

    def add_sos1(self, groups: Ints) -> None:
        """In each row of `groups`, at most one of the columns is not zero."""
        self._branch_on("sos1").add_sos1(groups)

    def add_indicators(self, switches: Ints, on: bool, matrix: Matrix, upper: ArrayLike) -> None:
        """Row n of `matrix @ v <= upper` holds if the binary column `switches[n]` equals `on`."""
        self._branch_on("indicators").add_indicators(switches, on, matrix, _each(upper, len(switches)))

    def add_products(self, results: Ints, left: Ints, right: Ints) -> None:
        """`v[results] == v[left] * v[right]`, solved to global optimality. A square has `left == right`."""
        self._branch_on("products").add_products(results, left, right)

    def _branch_on(self, capability: Capability) -> Backend:
        if not self.can(capability):
            raise NotImplementedError(f"{type(self.backend).__name__} lacks {capability}")
        self._branches = True
        return self.backend

    def set_start(self, values: Floats) -> None:
        """Offer a point for the next mixed-integer solve to improve on."""
        if self.can("start"):
            self.backend.set_start(values)

    def basis(self) -> Any:
        """The basis of an LP's optimum, for `set_basis` in a session of the same shape and solver."""
        return self.backend.basis()

    def set_basis(self, basis: Any) -> None:
        self.backend.set_basis(basis)

    def basic(self) -> tuple[Bools, Bools]:
        """Which rows and which columns are basic at an LP's optimum."""
        return self.backend.basic()

    def dual_ray(self) -> Floats | None:
        """Row multipliers that prove an LP infeasible, with the signs of row duals."""
        return self.backend.dual_ray()

    def reset(self) -> None:
        """Let the next solve start from nothing."""
        self.backend.reset()

    def solve(
        self, clock: Clock | None = None, gap: float = 1e-9, callbacks: Callbacks = _NO_CALLBACKS
    ) -> Outcome:
        """Solve. Where the solver fails, or cannot tell infeasible from unbounded, there is `no_solution`."""
        if not self._live.width:
            # Solvers differ in what they make of a program with nothing to choose.
            return self._without_columns(*self._live.limits)
        outcome = self._uncertified(clock, gap, callbacks)
        if outcome.row_duals is None or not self._live.cost.any():
            return outcome
        return self._certified(outcome, clock, gap)

    def _certified(self, outcome: Outcome, clock: Clock | None, gap: float) -> Outcome:
        assert outcome.values is not None and outcome.row_duals is not None
        certificate, hints = self._live.weigh(outcome.values, outcome.row_duals), self._hints
        rough = not hints.get("crossover", True) or hints.get("primal_tolerance", 0.0) > _TOLERANCE
        if rough or certificate.closes(aim_of(gap)):
            return certified(outcome, certificate, gap)
        # A few more pivots from this basis are often enough, and far cheaper than a refinement.
        self.backend.tune(_TIGHT | Hints(algorithm="dual"))
        closer = self._outcome(self.run(clock))
        usual = Hints(primal_tolerance=_TOLERANCE, dual_tolerance=_TOLERANCE, algorithm="auto")
        self.backend.tune(usual | hints)
        if closer.row_duals is None:
            self.run(clock)
        start = outcome if closer.row_duals is None else closer
        return refined(self._live.program(), start, gap, lambda each: Session(each)._uncertified(clock))

    def _uncertified(
        self, clock: Clock | None, gap: float = 1e-9, callbacks: Callbacks = _NO_CALLBACKS
    ) -> Outcome:
        ending = self.run(clock, gap, callbacks)
        if ending == "failed":
            # A stale basis or presolve is the usual cause.
            self.reset()
            self.backend.tune({"presolve": "off"})
            ending = self.run(clock, gap, callbacks)
            self.backend.tune({"presolve": self._hints.get("presolve", "auto")})
        return self._outcome(ending)

    def run(
        self, clock: Clock | None = None, gap: float = 1e-9, callbacks: Callbacks = _NO_CALLBACKS
    ) -> Ending:
        """One try, which leaves its results in `backend`. The caller certifies them.

        A caller with no `clock` needs the whole answer, and gets `OutOfTime` in place of a part of it.
        """
        needed = deadline() if clock is None else None
        if needed is not None and needed.expired:
            raise OutOfTime
        ending = self._run(clock or needed, gap, callbacks)
        self._long = self._program.matrix.nnz >= _LONG_WARM_NONZEROS
        if ending == "stopped" and needed is not None and needed.expired:
            raise OutOfTime
        return ending

    def _run(self, clock: Clock | None, gap: float, callbacks: Callbacks) -> Ending:
        seconds = np.inf if clock is None else clock.remaining
        if callbacks is _NO_CALLBACKS and (clock is None or not (self._branches or self._long)):
            return self.backend.run(seconds, gap, None, callbacks)
        if callbacks.lazy is not None:
            self._branch_on("lazy_constraints")
        # Python handles Ctrl-C only while it runs, which callbacks let it. Nothing may be raised in one:
        # that leaves a solver in a state that crashes the process.
        with holding_interrupts() as held:

            def guarded(call: Callable[..., Any] | None) -> Any:
                def guard(*arguments: Any) -> Any:
                    try:
                        return None if held or call is None else call(*arguments)
                    except BaseException as failure:
                        held.append(failure)
                        return None

                return call and guard

            def stop() -> bool:
                return (clock is not None and clock.expired) or bool(held)

            safe = Callbacks(*map(guarded, (callbacks.incumbent, callbacks.progress, callbacks.lazy)))
            return self.backend.run(seconds, gap, stop, safe)

    def _outcome(self, ending: Ending) -> Outcome:
        backend = self.backend
        if ending == "infeasible":
            return Outcome("infeasible", bound=np.inf)
        if ending in ("unbounded", "failed"):
            return Outcome("unbounded" if ending == "unbounded" else "no_solution")
        values, bound = backend.values(), backend.bound() if self._branches else -np.inf
        if values is None:
            return Outcome("no_solution", bound=bound)
        objective = backend.objective()
        if ending == "optimal" and not self._branches:
            return Outcome("optimal", values, objective, objective, *backend.duals())
        return Outcome(
            "optimal" if ending == "optimal" else "feasible", values, objective, min(bound, objective)
        )

    def _without_columns(self, lower: Floats, upper: Floats) -> Outcome:
        if (lower > _TOLERANCE).any() or (upper < -_TOLERANCE).any():
            return Outcome("infeasible", bound=np.inf)
        offset = self._program.offset
        return Outcome("optimal", np.zeros(0), offset, offset, np.zeros(len(lower)), np.zeros(0))


def _backend(program: Program, hints: Hints) -> Backend:
    """HiGHS is always there, so it takes what the solver of the run cannot."""
    run = current_run()
    if run is not None and is_native(run.solver):
        backend = backend_of(run.solver.lower())
        if hints.get("algorithm") != "interior" or "interior_point" in backend.capabilities:
            return backend(program, run.solver_options)
    return backend_of("highs")(program, {})


def _each(values: ArrayLike, count: int) -> Floats:
    array = np.asarray(values, dtype=float)
    return array if array.ndim else np.full(count, array)
