"""HiGHS, the default back end."""

from __future__ import annotations

import struct
import threading
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np

from hesc.backends.solvers.detached import LONG_MILP_NONZEROS, Search
from hesc.backends.solvers.interface import (
    Backend,
    Callbacks,
    Ending,
    Hints,
    Refused,
    bad_value,
    unknown_option,
)
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Program

_Model = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _Model.kOptimal: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
    _Model.kTimeLimit: "stopped",
    _Model.kObjectiveTarget: "stopped",
    _Model.kInterrupt: "stopped",
    _Model.kSolutionLimit: "stopped",
    _Model.kIterationLimit: "stopped",
}
_ERROR = highspy.HighsStatus.kError
_FEASIBLE = 2
_DEFAULTS = {"output_flag": False, "threads": 1, "mip_abs_gap": 1e-9, "small_matrix_value": 1e-12}
_NAMES = {
    "primal_tolerance": "primal_feasibility_tolerance",
    "dual_tolerance": "dual_feasibility_tolerance",
    "integer_tolerance": "mip_feasibility_tolerance",
    "absolute_gap": "mip_abs_gap",
    "target": "objective_target",
    "restarts": "mip_allow_restart",
    "symmetry": "mip_detect_symmetry",
    "seed": "random_seed",
}
_ALGORITHMS = {
    "auto": ("choose", 1),
    "dual": ("simplex", 1),
    "primal": ("simplex", 4),
    "interior": ("ipm", 1),
}
_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")


class Highs(Backend):
    capabilities = frozenset({"bases", "rays", "interior_point", "start", "columns"})

    @classmethod
    def checked_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        checked = {}
        for name, value in options.items():
            highs = highspy.Highs()
            highs.silent()
            if highs.getOptionType(name)[0] == _ERROR:
                raise unknown_option("HiGHS", name, (n for n in dir(highspy.HighsOptions) if n[0] != "_"))
            if highs.setOptionValue(name, str(value)) == _ERROR:
                raise bad_value("HiGHS", name, value)
            checked[name] = highs.getOptionValue(name)[1]
        return checked

    def __init__(self, program: Program, options: Mapping[str, Any]) -> None:
        self.highs = highspy.Highs()
        self._options, self._mixed = options, bool(program.integer.any())
        self._limited = self._optimal = False
        self._solution: Any = None
        self._abandoned: Search | None = None
        for name, value in (_DEFAULTS | dict(options)).items():
            self.highs.setOptionValue(name, value)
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

    def tune(self, hints: Hints) -> None:
        for hint, value in hints.items():
            for name, setting in _translated(hint, value).items():
                self._set(name, setting)

    def _set(self, name: str, value: Any) -> None:
        if name not in self._options:
            self.highs.setOptionValue(name, value)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _require(self.highs.changeColsBounds(len(columns), _indices(columns), lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _require(self.highs.changeRowsBounds(len(rows), _indices(rows), lower, upper))

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        _require(self.highs.changeColsCost(len(columns), _indices(columns), cost))

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        starts, columns = _indices(matrix.indptr[:-1]), _indices(matrix.indices)
        _require(self.highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data))

    def add_columns(self, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats) -> None:
        by_column = matrix.tocsc()
        starts, rows = _indices(by_column.indptr[:-1]), _indices(by_column.indices)
        _require(self.highs.addCols(len(cost), cost, lower, upper, matrix.nnz, starts, rows, by_column.data))

    def delete_rows(self, rows: Ints) -> None:
        self.highs.deleteRows(len(rows), _indices(rows))

    def reset(self) -> None:
        self.highs.clearSolver()

    def run(
        self, seconds: float, gap: float, stop: Callable[[], bool] | None, callbacks: Callbacks
    ) -> Ending:
        highs = self.highs
        if self._mixed:
            highs.setOptionValue("mip_rel_gap", gap)
        if self._limited or seconds < np.inf:
            # An LP's time limit counts all the runs of one Highs object; a MILP's counts this run alone.
            highs.setOptionValue("time_limit", seconds + (0.0 if self._mixed else highs.getRunTime()))
            self._limited = seconds < np.inf
        self._solution = self._abandoned = None
        if stop is None:
            _scheduler.run(highs)
        elif self._mixed:
            self._branch(Search(stop, callbacks))
        else:
            polled = highs.cbSimplexInterrupt, highs.cbIpmInterrupt
            _run_with(highs, [(hook, lambda event: event.interrupt(stop())) for hook in polled])
        ending = "stopped" if self._abandoned else _ENDINGS.get(highs.getModelStatus(), "failed")
        self._optimal = ending == "optimal"
        return ending

    def _branch(self, search: Search) -> None:
        def poll(event: Any) -> None:
            event.interrupt(
                search.should_stop(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
            )

        def keep(event: Any) -> None:
            search.improved(np.array(event.data_out.mip_solution), event.data_out.objective_function_value)

        highs, nonzeros = self.highs, self.highs.getNumNz()
        spare = None
        if nonzeros >= LONG_MILP_NONZEROS:
            spare = highspy.Highs()
            spare.passOptions(highs.getOptions())
            spare.passModel(highs.getLp())
        hooks = [(highs.cbMipInterrupt, poll), (highs.cbMipImprovingSolution, keep)]
        search.run(lambda: _run_with(highs, hooks), nonzeros)
        if search.abandoned:
            self.highs, self._abandoned = spare, search

    def _solved(self) -> Any:
        if self._solution is None:
            self._solution = self.highs.getSolution()
        return self._solution

    def values(self) -> Floats | None:
        if self._abandoned is not None:
            return self._abandoned.values
        if self._optimal or self.highs.getInfo().primal_solution_status == _FEASIBLE:
            return _floats(self._solved().col_value)
        return None

    def objective(self) -> float:
        return self._abandoned.objective if self._abandoned else float(self.highs.getObjectiveValue())

    def bound(self) -> float:
        if self._abandoned is not None:
            return self._abandoned.bound
        info = self.highs.getInfo()
        return float(info.mip_dual_bound) if info.mip_node_count >= 0 else -np.inf

    def duals(self) -> tuple[Floats, Floats]:
        solution = self._solved()
        return _floats(solution.row_dual), _floats(solution.col_dual)

    def iterations(self) -> int:
        return int(self.highs.getInfoValue("simplex_iteration_count")[1])

    def basis(self) -> Any:
        return self.highs.getBasis()

    def set_basis(self, basis: Any) -> None:
        self.highs.setBasis(basis)

    def basic(self) -> tuple[Bools, Bools]:
        basis, basic = self.highs.getBasis(), highspy.HighsBasisStatus.kBasic
        return (
            np.array([status == basic for status in basis.row_status], bool),
            np.array([status == basic for status in basis.col_status], bool),
        )

    def dual_ray(self) -> Floats | None:
        _, found, ray = self.highs.getDualRay()
        return np.array(ray) if found else None

    def set_start(self, values: Floats) -> None:
        self.highs.setSolution(len(values), _indices(np.arange(len(values))), values)


class _Scheduler(threading.local):
    """The first solve on a thread fixes HiGHS's number of threads for all later ones, until it is reset."""

    depth = 0

    def run(self, highs: Any) -> None:
        """Leave the number as it was found: free, or fixed by someone else."""
        self.depth += 1
        try:
            borrowed = highs.run() == _ERROR and highs.getModelStatus() == _Model.kNotset
            if borrowed:
                threads = highs.getOptionValue("threads")[1]
                highs.setOptionValue("threads", 0)  # It agrees with any number.
                highs.run()
                highs.setOptionValue("threads", threads)
        finally:
            self.depth -= 1
        if not (borrowed or self.depth):
            highs.resetGlobalScheduler(False)


_scheduler = _Scheduler()


def _run_with(highs: Any, hooks: list[tuple[Any, Any]]) -> None:
    for hook, listener in hooks:
        hook.subscribe(listener)
    _scheduler.run(highs)
    for hook, listener in hooks:
        hook.unsubscribe(listener)


def _translated(hint: str, value: Any) -> dict[str, Any]:
    match hint:
        case "presolve":
            return {"presolve": "choose" if value == "auto" else value}
        case "algorithm":
            return dict(zip(("solver", "simplex_strategy"), _ALGORITHMS[value], strict=True))
        case "crossover":
            return {"run_crossover": "on" if value else "off"}
        case "pricing":
            return {"simplex_dual_edge_weight_strategy": 1 if value == "devex" else -1}
        case "strong_branching":
            return {"mip_pscost_minreliable": 8 if value else 0}
        case "heuristics":
            return {f"mip_heuristic_run_{name}": value for name in _HEURISTICS}
    return {_NAMES[hint]: value}


def _floats(numbers: list[float]) -> Floats:
    """Three times as fast as `np.array`, which tells when subproblems are many and small."""
    return np.frombuffer(bytearray(struct.pack(f"{len(numbers)}d", *numbers)))


def _indices(array: Ints | Bools) -> Any:
    return np.asarray(array, dtype=np.int32)


def _require(status: Any) -> None:
    if status == _ERROR:
        raise Refused(
            "error: HiGHS refused the model; it takes coefficients below 1e15 and limits below 1e20\n"
            "  help: choose units that bring the model's figures closer to 1"
        )
