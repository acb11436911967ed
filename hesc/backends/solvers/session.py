"""HiGHS, kept alive between solves, and guarded against its known failures."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from hesc.backends.interrupts import holding_interrupts
from hesc.backends.settings import Clock
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Outcome, Program
from hesc.errors import HescError

_Model = highspy.HighsModelStatus
_STOPPED = (
    _Model.kTimeLimit,
    _Model.kObjectiveTarget,
    _Model.kInterrupt,
    _Model.kSolutionLimit,
    _Model.kIterationLimit,
)
_FEASIBLE = 2
_LONG_LP_NONZEROS = 100_000
"""From this size on, an LP is worth a callback in each iteration."""


class Session:
    """One program in HiGHS. Each solve starts from the basis of the one before.

    `options` are HiGHS's own. Statuses are as HiGHS gives them: `solve_program` is the guarded way.
    """

    def __init__(self, program: Program, **options: Any) -> None:
        self.highs = highspy.Highs()
        self.set_options(output_flag=False, threads=1, mip_abs_gap=1e-9, small_matrix_value=1e-12, **options)
        self._mixed = bool(program.integer.any())
        self._long = program.matrix.nnz >= _LONG_LP_NONZEROS
        self._offset = program.offset
        matrix = program.matrix
        _require(
            self.highs.passModel(
                program.width,
                program.height,
                matrix.nnz,
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMinimize),
                program.offset,
                program.cost,
                program.lower,
                program.upper,
                program.row_lower,
                program.row_upper,
                _indices(matrix.indptr),
                _indices(matrix.indices),
                matrix.data.astype(float, copy=False),
                _indices(program.integer),
            )
        )

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(columns)
        _require(
            self.highs.changeColsBounds(count, _indices(columns), _each(lower, count), _each(upper, count))
        )

    def set_row_bounds(self, rows: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(rows)
        _require(self.highs.changeRowsBounds(count, _indices(rows), _each(lower, count), _each(upper, count)))

    def set_cost(self, columns: Ints, cost: ArrayLike) -> None:
        _require(self.highs.changeColsCost(len(columns), _indices(columns), _each(cost, len(columns))))

    def add_rows(self, matrix: Matrix, lower: ArrayLike, upper: ArrayLike) -> None:
        count = matrix.shape[0]
        starts, columns = _indices(matrix.indptr[:-1]), _indices(matrix.indices)
        _require(
            self.highs.addRows(
                count, _each(lower, count), _each(upper, count), matrix.nnz, starts, columns, matrix.data
            )
        )

    def delete_rows(self, rows: Ints) -> None:
        self.highs.deleteRows(len(rows), _indices(rows))

    def set_start(self, values: Floats) -> None:
        """Offer a point for the next mixed-integer solve to improve on."""
        self.highs.setSolution(len(values), _indices(np.arange(len(values))), values)

    def dual_ray(self) -> Floats | None:
        """Row multipliers that prove an LP infeasible, with the signs of row duals."""
        _, found, ray = self.highs.getDualRay()
        return np.array(ray) if found else None

    def run(self) -> None:
        """Run HiGHS as it is set, and leave the results in it."""
        failed = self.highs.run() == highspy.HighsStatus.kError
        if failed and self.highs.getModelStatus() == _Model.kNotset:
            # Another library's solve has fixed HiGHS's number of threads, and only 0 agrees with any.
            self.set_options(threads=0)
            self.highs.run()

    def solve(self, clock: Clock | None = None, gap: float = 1e-9) -> Outcome:
        """Solve. Where HiGHS cannot tell infeasible from unbounded, or fails, the status is `no_solution`."""
        mixed = self._mixed
        if mixed:
            self.highs.setOptionValue("mip_rel_gap", gap)
        status = self._run(clock, mixed)
        if status not in (
            _Model.kOptimal,
            _Model.kInfeasible,
            _Model.kUnbounded,
            _Model.kModelEmpty,
            *_STOPPED,
        ):
            # A stale basis or presolve is the usual cause.
            presolve = self.highs.getOptionValue("presolve")[1]
            self.highs.clearSolver()
            self.set_options(presolve="off")
            status = self._run(clock, mixed)
            self.set_options(presolve=presolve)
        return self._outcome(status, mixed)

    def _run(self, clock: Clock | None, mixed: bool) -> Any:
        # An LP's time limit counts all the runs of one Highs object; a MILP's counts this run alone.
        spent = 0.0 if mixed else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", np.inf if clock is None else spent + clock.remaining)
        if clock is None or not (mixed or self._long):
            self.run()
            return self.highs.getModelStatus()

        # Python handles Ctrl-C only while it runs, and this callback lets it.
        def poll(event: Any) -> None:
            event.interrupt(clock.expired or bool(held))

        highs = self.highs
        hooks = (highs.cbMipInterrupt,) if mixed else (highs.cbSimplexInterrupt, highs.cbIpmInterrupt)
        # An exception in a callback leaves HiGHS in a state that crashes the process.
        with holding_interrupts() as held:
            for hook in hooks:
                hook.subscribe(poll)
            self.run()
            for hook in hooks:
                hook.unsubscribe(poll)
        return highs.getModelStatus()

    def _outcome(self, status: Any, mixed: bool) -> Outcome:
        if status == _Model.kModelEmpty:
            return self._without_columns()
        if status == _Model.kInfeasible:
            return Outcome("infeasible", bound=np.inf)
        if status == _Model.kUnbounded:
            return Outcome("unbounded")
        if status != _Model.kOptimal and status not in _STOPPED:
            return Outcome("no_solution")
        solution = self.highs.getSolution()
        values, objective = np.array(solution.col_value), self.highs.getObjectiveValue()
        if status == _Model.kOptimal and not mixed:
            duals = np.array(solution.row_dual), np.array(solution.col_dual)
            return Outcome("optimal", values, objective, objective, *duals)
        info = self.highs.getInfo()
        bound = info.mip_dual_bound if mixed and info.mip_node_count >= 0 else -np.inf
        if status == _Model.kOptimal:
            return Outcome("optimal", values, objective, min(bound, objective))
        if info.primal_solution_status == _FEASIBLE:
            return Outcome("feasible", values, objective, min(bound, objective))
        return Outcome("no_solution", bound=bound)

    def _without_columns(self) -> Outcome:
        model = self.highs.getLp()
        if max(model.row_lower_, default=0) > 1e-7 or min(model.row_upper_, default=0) < -1e-7:
            return Outcome("infeasible", bound=np.inf)
        return Outcome(
            "optimal", np.zeros(0), self._offset, self._offset, np.zeros(model.num_row_), np.zeros(0)
        )


def _indices(array: ArrayLike) -> Any:
    return np.asarray(array, dtype=np.int32)


def _each(values: ArrayLike, count: int) -> Floats:
    array = np.asarray(values, dtype=float)
    return array if array.ndim else np.full(count, array)


def _require(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise HescError(
            "error: HiGHS refused the model; it takes coefficients below 1e15 and limits below 1e20\n"
            "  help: choose units that bring the model's figures closer to 1"
        )
