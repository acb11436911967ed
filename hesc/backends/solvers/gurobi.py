"""Gurobi, through gurobipy."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from hesc.backends.solvers.choice import current_run
from hesc.backends.solvers.interface import Backend, Callbacks, Ending, Hints, bad_value, unknown_option
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Program
from hesc.errors import HescError

_ENDINGS: dict[int, Ending] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.TIME_LIMIT: "stopped",
    GRB.INTERRUPTED: "stopped",
    GRB.USER_OBJ_LIMIT: "stopped",
    GRB.ITERATION_LIMIT: "stopped",
    GRB.NODE_LIMIT: "stopped",
    GRB.SOLUTION_LIMIT: "stopped",
    GRB.WORK_LIMIT: "stopped",
    GRB.MEM_LIMIT: "stopped",
}
_DEFAULTS = {"FeasibilityTol": 1e-7, "OptimalityTol": 1e-7, "IntFeasTol": 1e-6, "MIPGapAbs": 1e-9}
_CHOICES: dict[str, tuple[str, dict[Any, int]]] = {
    "presolve": ("Presolve", {"auto": -1, "on": 1, "off": 0}),
    "algorithm": ("Method", {"auto": -1, "primal": 0, "dual": 1, "interior": 2}),
    "crossover": ("Crossover", {True: -1, False: 0}),
    "pricing": ("SimplexPricing", {"auto": -1, "devex": 2}),
    "heuristics": ("RINS", {True: -1, False: 0}),
    "symmetry": ("Symmetry", {True: -1, False: 0}),
}
_TOLERANCES = {
    "primal_tolerance": "FeasibilityTol",
    "dual_tolerance": "OptimalityTol",
    "integer_tolerance": "IntFeasTol",
}
_AMOUNTS = {"absolute_gap": "MIPGapAbs", "target": "BestObjStop"}
_LEAST_TOLERANCE, _SEEDS = 1e-9, 2_000_000_000
_PARALLEL_LP_NONZEROS = 100_000
"""On a smaller LP, the threads of the barrier method mostly wait for each other."""


class Gurobi(Backend):
    """Gurobi's rows have one limit. A row with two becomes an equation with a bounded slack column."""

    capabilities = frozenset(
        {"bases", "rays", "interior_point", "start", "lazy_constraints", "sos1", "indicators", "products"}
    )

    @classmethod
    def checked_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        model, checked = gp.Model(env=_shared_environment()), {}
        names = {name.lower(): name for name in dir(GRB.Param) if not name.startswith("_")}
        for key, value in options.items():
            if (name := names.get(key.lower())) is None:
                raise unknown_option("Gurobi", key, names.values())
            _, kind, _, least, most, _ = model.getParamInfo(name)
            try:
                checked[name] = kind(value)
                if kind is not str and not least <= checked[name] <= most:
                    raise ValueError
                model.setParam(name, checked[name])
            except (ValueError, TypeError, gp.GurobiError):
                wanted = {int: "a whole number", float: "a number"}.get(kind)
                raise bad_value(
                    "Gurobi", name, value, wanted and f"{wanted} from {least} to {most}"
                ) from None
        return checked

    def __init__(self, program: Program, options: Mapping[str, Any]) -> None:
        run = current_run()
        # Models of one environment may not be solved at the same time.
        alone = threading.current_thread() is threading.main_thread() and (run is None or run.workers == 1)
        self._model = model = gp.Model(env=_shared_environment() if alone else _environment())
        self._options = options
        parallel = alone and (program.integer.any() or program.matrix.nnz >= _PARALLEL_LP_NONZEROS)
        for name, value in {**_DEFAULTS, "Threads": 0 if parallel else 1, **options}.items():
            model.setParam(name, value)
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        columns = model.addMVar(program.width, program.lower, program.upper, program.cost, kinds)
        model.ObjCon = program.offset
        self._columns, self._rows, self._slacks = _objects(columns.tolist()), _objects([]), _objects([])
        self._ranged = np.zeros(0, bool)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def tune(self, hints: Hints) -> None:
        given: Mapping[str, Any] = hints
        for hint, value in given.items():
            if hint in _CHOICES:
                self._set(_CHOICES[hint][0], _CHOICES[hint][1][value])
            elif hint in _TOLERANCES:
                self._set(_TOLERANCES[hint], max(value, _LEAST_TOLERANCE))
            elif hint in _AMOUNTS:
                self._set(_AMOUNTS[hint], value)
            elif hint == "seed":
                self._set("Seed", value % _SEEDS)

    def _set(self, name: str, value: Any) -> None:
        if name not in self._options:
            self._model.setParam(name, value)

    def _write(self, attribute: str, items: Any, values: Any) -> None:
        if len(items):
            self._model.setAttr(attribute, items.tolist(), values.tolist())

    def _read(self, attribute: str, items: Any) -> Any:
        return np.array(self._model.getAttr(attribute, items.tolist()) if len(items) else [])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._write("LB", self._columns[columns], lower)
        self._write("UB", self._columns[columns], upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        has_lower = lower > -np.inf
        for row in rows[has_lower & (upper < np.inf) & (lower != upper) & ~self._ranged[rows]]:
            self._slacks[row] = self._model.addVar(column=gp.Column([-1.0], [self._rows[row]]))
            self._ranged[row] = True
        ranged = self._ranged[rows]
        senses = np.where(ranged | (lower == upper), "=", np.where(has_lower, ">", "<"))
        self._write("Sense", self._rows[rows], senses)
        self._write("RHS", self._rows[rows], np.where(ranged, 0.0, np.where(has_lower, lower, upper)))
        self._write("LB", self._slacks[rows[ranged]], lower[ranged])
        self._write("UB", self._slacks[rows[ranged]], upper[ranged])

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        self._write("Obj", self._columns[columns], cost)

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        count, first = len(lower), len(self._rows)
        if count and len(self._columns):
            columns = self._columns[: matrix.shape[1]].tolist()  # Rows may leave out the last columns.
            rows = self._model.addMConstr(matrix, columns, "<", np.zeros(count)).tolist()
        else:
            rows = [self._model.addLConstr(gp.LinExpr(), "<", 0.0) for _ in range(count)]
        self._model.update()
        self._rows = np.append(self._rows, _objects(rows))
        self._slacks = np.append(self._slacks, np.full(count, None))
        self._ranged = np.append(self._ranged, np.zeros(count, bool))
        self.set_row_bounds(first + np.arange(count), lower, upper)

    def delete_rows(self, rows: Ints) -> None:
        self._model.update()
        self._model.remove([*self._rows[rows], *self._slacks[rows][self._ranged[rows]]])
        self._rows, self._slacks = np.delete(self._rows, rows), np.delete(self._slacks, rows)
        self._ranged = np.delete(self._ranged, rows)

    def reset(self) -> None:
        self._model.reset()

    def run(
        self, seconds: float, gap: float, stop: Callable[[], bool] | None, callbacks: Callbacks
    ) -> Ending:
        model = self._model
        model.setParam("TimeLimit", seconds)
        model.setParam("MIPGap", gap)
        if model.Params.LazyConstraints:
            model.reset()  # It would keep the lazy rows of the last solve.
            model.setParam("LazyConstraints", 0)
        if callbacks.lazy is not None:
            self._allow_lazy_rows()
        listener = None if stop is None else _Listener(self._columns, stop, callbacks)
        try:
            model.optimize(listener)
        except gp.GurobiError as error:
            raise _explained(error, model) from None
        if model.Status == GRB.INTERRUPTED and not (listener and listener.stopped):
            signal.raise_signal(signal.SIGINT)  # Gurobi took a Ctrl-C that was meant for the whole run.
        return _ENDINGS.get(model.Status, "failed")

    def _allow_lazy_rows(self) -> None:
        self._model.update()
        self._model.setParam("LazyConstraints", 1)
        self._model.reset()
        if not self._model.NumIntVars:
            self._model.addVar(vtype=GRB.BINARY)  # Only a branch and bound offers its points.

    def values(self) -> Floats | None:
        model = self._model
        found = model.SolCount and (model.IsMIP or model.Status == GRB.OPTIMAL)
        return np.asarray(self._read("X", self._columns), float) if found else None

    def objective(self) -> float:
        return float(self._model.ObjVal)

    def bound(self) -> float:
        return _real(getattr(self._model, "ObjBound", -np.inf))

    def duals(self) -> tuple[Floats, Floats]:
        return self._read("Pi", self._rows), self._read("RC", self._columns)

    def iterations(self) -> int:
        return int(self._model.IterCount)

    def basis(self) -> Any:
        """The statuses of the rows and the columns. A row with a slack has the slack's."""
        rows, ranged = self._read("CBasis", self._rows).astype(int), self._ranged
        rows[ranged] = np.where(
            rows[ranged] == GRB.BASIC, GRB.BASIC, self._read("VBasis", self._slacks[ranged])
        )
        return rows, self._read("VBasis", self._columns)

    def set_basis(self, basis: Any) -> None:
        (rows, columns), ranged = basis, self._ranged
        self._model.update()
        self._model.reset()
        self._write("VBasis", self._columns, columns)
        self._write("VBasis", self._slacks[ranged], rows[ranged])
        self._write(
            "CBasis", self._rows, np.where(ranged | (rows != GRB.BASIC), GRB.NONBASIC_LOWER, GRB.BASIC)
        )

    def basic(self) -> tuple[Bools, Bools]:
        rows, columns = self.basis()
        return rows == GRB.BASIC, columns == GRB.BASIC

    def dual_ray(self) -> Floats | None:
        model = self._model
        if not model.Params.InfUnbdInfo:
            model.setParam("InfUnbdInfo", 1)
            model.reset()
            model.optimize()
        try:
            return -np.asarray(self._read("FarkasDual", self._rows), float)
        except (gp.GurobiError, AttributeError):
            return None

    def set_start(self, values: Floats) -> None:
        self._write("Start", self._columns[: len(values)], values)

    def add_sos1(self, groups: Ints) -> None:
        for group in groups:
            self._model.addSOS(GRB.SOS_TYPE1, self._columns[group].tolist())

    def add_indicators(self, switches: Ints, on: bool, matrix: Matrix, upper: Floats) -> None:
        for n, switch in enumerate(self._columns[switches]):
            self._model.addGenConstrIndicator(switch, on, _row(matrix, n, self._columns), "<", upper[n])

    def add_products(self, results: Ints, left: Ints, right: Ints) -> None:
        self._model.setParam("NonConvex", 2)
        for result, one, other in zip(*(self._columns[each] for each in (results, left, right)), strict=True):
            self._model.addQConstr(one * other == result)


class _Listener:
    def __init__(self, columns: Any, stop: Callable[[], bool], callbacks: Callbacks) -> None:
        self._columns, self._stop, self._callbacks = columns, stop, callbacks
        self._best, self.stopped = np.inf, False

    def __call__(self, model: Any, where: int) -> None:
        codes, callbacks = GRB.Callback, self._callbacks
        if where == codes.MIPSOL and (callbacks.lazy or callbacks.incumbent):
            self._review(model, np.array(model.cbGetSolution(self._columns.tolist())))
        elif where == codes.MIP and callbacks.progress is not None:
            callbacks.progress(_real(model.cbGet(codes.MIP_OBJBST)), _real(model.cbGet(codes.MIP_OBJBND)))
        if self._stop():
            self.stopped = True
            model.terminate()

    def _review(self, model: Any, point: Floats) -> None:
        lazy, incumbent = self._callbacks.lazy, self._callbacks.incumbent
        if lazy is not None and (rows := lazy(point)) is not None:
            matrix, lower, upper = rows
            for sense, limits in ((">", lower), ("<", upper)):
                for n in np.flatnonzero(np.isfinite(limits)):
                    model.cbLazy(_row(matrix, int(n), self._columns), sense, limits[n])
        elif incumbent is not None and (objective := model.cbGet(GRB.Callback.MIPSOL_OBJ)) < self._best:
            self._best = objective
            incumbent(point)


def _row(matrix: Matrix, n: int, columns: Any) -> Any:
    entries = slice(matrix.indptr[n], matrix.indptr[n + 1])
    return gp.LinExpr(matrix.data[entries].tolist(), columns[matrix.indices[entries]].tolist())


def _objects(items: list[Any]) -> Any:
    return np.fromiter(items, object, len(items))


def _real(value: float) -> float:
    return float(value if abs(value) < GRB.INFINITY else np.copysign(np.inf, value))


def _environment() -> Any:
    try:
        return gp.Env(params={"OutputFlag": 0})
    except gp.GurobiError as error:
        raise _explained(error, None) from None


_shared_environment = cache(_environment)


def _explained(error: Any, model: Any) -> HescError:
    if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
        return HescError(
            f"error: a program of {model.NumVars:,} variables and {model.NumConstrs:,} rows is too large "
            "for this Gurobi licence\n"
            "  help: the licence that comes with gurobipy is for small models; point GRB_LICENSE_FILE "
            "to a full one, or use `--solver highs`"
        )
    return HescError(
        f"error: Gurobi failed: {error}\n  help: check its installation and licence, or use `--solver highs`"
    )
