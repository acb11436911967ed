"""SCIP, through PySCIPOpt. An LP goes straight to SCIP's simplex solver, which keeps its basis."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPPARAM, SCIP_RESULT

from hesc.backends.solvers.detached import Search
from hesc.backends.solvers.interface import Backend, Callbacks, Ending, Hints, Rows, bad_value, unknown_option
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Program

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "failed",
    "unknown": "failed",
}
_DEFAULTS = {
    "numerics/feastol": 1e-7,
    "numerics/dualfeastol": 1e-7,
    "limits/absgap": 1e-9,
    "misc/catchctrlc": False,
}
_NAMES = {
    "primal_tolerance": "numerics/feastol",
    "integer_tolerance": "numerics/feastol",
    "dual_tolerance": "numerics/dualfeastol",
    "absolute_gap": "limits/absgap",
    "target": "limits/primal",
    "seed": "randomization/randomseedshift",
}
_SWITCHED_OFF = {
    ("presolve", "off"): {"presolving/maxrounds": 0, "presolving/maxrestarts": 0},
    ("restarts", False): {"presolving/maxrestarts": 0},
    ("symmetry", False): {"misc/usesymmetry": 0},
}
_ROWS_ARE_MISSING = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}
"""These reductions take the rows that SCIP has for all that there are."""
_EVENTS = SCIP_EVENTTYPE.PRESOLVEROUND | SCIP_EVENTTYPE.LPEVENT | SCIP_EVENTTYPE.NODESOLVED
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_INFINITY, _LEAST_TOLERANCE, _SLICE_SECONDS = 1e20, 1e-9, 1.0
_BASIC, _WALL_CLOCK, _PRICING = 1, 2, {"auto": 0, "devex": 6}


class Scip(Backend):
    """It keeps the program itself. Each branch and bound gets a new model, as SCIP would reuse nothing."""

    capabilities = frozenset({"bases", "rays", "start", "lazy_constraints", "sos1", "indicators", "products"})

    @classmethod
    def checked_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        model, checked = scip.Model(), {}
        model.hideOutput()
        defaults = model.getParams()
        for name, value in options.items():
            if name not in defaults:
                raise unknown_option("SCIP", name, defaults)
            kind = type(defaults[name])
            try:
                checked[name] = _TRUTHS[str(value).lower()] if kind is bool else kind(value)
                model.setParam(name, checked[name])
            except Exception:  # PySCIPOpt raises several kinds, the bare one among them.
                raise bad_value("SCIP", name, value, f"a value like its default, {defaults[name]}") from None
        return checked

    def __init__(self, program: Program, options: Mapping[str, Any]) -> None:
        arrays = ("cost", "lower", "upper", "row_lower", "row_upper")
        copies: dict[str, Any] = {name: np.array(getattr(program, name), float) for name in arrays}
        self._program, self._options, self._hints = replace(program, **copies), options, Hints()
        self._forms: list[Callable[[Any, list[Any]], object]] = []
        self._start: Floats | None = None
        self._lp: Any = None
        self._search: Search | None = None
        self._optimal, self._iterations = False, 0

    def tune(self, hints: Hints) -> None:
        self._hints.update(hints)

    def _parameters(self) -> dict[str, Any]:
        parameters: dict[str, Any] = dict(_DEFAULTS)
        hints: Mapping[str, Any] = self._hints
        for hint, value in hints.items():
            if hint in _NAMES:
                parameters[_NAMES[hint]] = max(value, _LEAST_TOLERANCE) if "tolerance" in hint else value
            parameters |= _SWITCHED_OFF.get((hint, value), {})
        return parameters | dict(self._options)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._program.lower[columns], self._program.upper[columns] = lower, upper
        if self._lp is not None:
            for change in zip(columns.tolist(), self._limits(lower), self._limits(upper), strict=True):
                self._lp.chgBound(*change)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._program.row_lower[rows], self._program.row_upper[rows] = lower, upper
        if self._lp is not None:
            for change in zip(rows.tolist(), self._limits(lower), self._limits(upper), strict=True):
                self._lp.chgSide(*change)

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        self._program.cost[columns] = cost
        if self._lp is not None:
            for change in zip(columns.tolist(), cost.tolist(), strict=True):
                self._lp.chgObj(*change)

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        self._program = self._program.with_rows(matrix, lower, upper)
        if self._lp is not None:
            self._lp.addRows(list(_entries(matrix)), self._limits(lower), self._limits(upper))

    def delete_rows(self, rows: Ints) -> None:
        program = self._program
        kept = np.delete(np.arange(program.height), rows)
        self._program = replace(
            program,
            matrix=program.matrix[kept],
            row_lower=program.row_lower[kept],
            row_upper=program.row_upper[kept],
        )
        if self._lp is not None:
            for row in sorted(rows.tolist(), reverse=True):
                self._lp.delRows(row, row)

    def _limits(self, values: Floats) -> Any:
        return np.where(np.abs(values) < _INFINITY, values, np.copysign(self._lp.infinity(), values)).tolist()

    def reset(self) -> None:
        self._lp = None

    def _loaded(self) -> Any:
        if self._lp is None:
            program, lp = self._program, scip.LP()
            self._lp = lp
            lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)  # After it there are no rays.
            lp.setIntParam(SCIP_LPPARAM.TIMING, _WALL_CLOCK)
            bounds = self._limits(program.lower), self._limits(program.upper)
            lp.addCols([[]] * program.width, program.cost.tolist(), *bounds)
            limits = self._limits(program.row_lower), self._limits(program.row_upper)
            lp.addRows(list(_entries(program.matrix)), *limits)
        return self._lp

    def run(
        self, seconds: float, gap: float, stop: Callable[[], bool] | None, callbacks: Callbacks
    ) -> Ending:
        program, parameters = self._program, self._parameters()
        self._search, self._optimal, self._iterations = None, False, 0
        tolerance = parameters["numerics/feastol"]
        if (program.lower > program.upper + tolerance).any() or (
            program.row_lower > program.row_upper + tolerance
        ).any():
            self._lp = None
            return "infeasible"
        if program.integer.any() or self._forms or callbacks.lazy is not None:
            limits = {"limits/time": min(seconds, _INFINITY), "limits/gap": gap}
            self._search = Search(stop, callbacks)
            return self._branch(self._search, parameters | limits, callbacks.lazy)
        return self._simplex(parameters, time.monotonic() + seconds, stop)

    def _simplex(
        self, parameters: dict[str, Any], deadline: float, stop: Callable[[], bool] | None
    ) -> Ending:
        """It has no callbacks, so it runs in slices of time."""
        lp, seconds = self._loaded(), _SLICE_SECONDS
        lp.setRealParam(SCIP_LPPARAM.FEASTOL, parameters["numerics/feastol"])
        lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, parameters["numerics/dualfeastol"])
        lp.setIntParam(SCIP_LPPARAM.PRICING, _PRICING[self._hints.get("pricing", "auto")])
        while (started := time.monotonic()) < deadline and not (stop and stop()):
            allowed = min(seconds, deadline - started)
            lp.setRealParam(SCIP_LPPARAM.LPTILIM, allowed)
            try:
                lp.solve(dual=self._hints.get("algorithm") != "primal")
            except Exception:  # PySCIPOpt has no class for an error of the LP solver.
                return "failed"
            self._iterations += lp.getNIterations()
            self._optimal = bool(lp.isOptimal())
            if self._optimal:
                return "optimal"
            if lp.getDualRay() is not None:
                return "infeasible"
            if lp.getPrimalRay() is not None:
                return "unbounded"
            if time.monotonic() - started < allowed / 2:
                return "failed"
            seconds *= 1.1 if lp.getNIterations() else 2.0
        return "stopped"

    def _branch(
        self, search: Search, parameters: dict[str, Any], lazy: Callable[[Floats], Rows | None] | None
    ) -> Ending:
        model, columns = self._model()
        if not self._hints.get("heuristics", True):
            model.setHeuristics(scip.SCIP_PARAMSETTING.FAST)
        model.setParams(parameters)
        model.includeEventhdlr(_Listener(search, columns), "hesc", "reports progress")
        if lazy is not None:
            model.setParams(_ROWS_ARE_MISSING)
            last = {"enfopriority": -9_000_000, "chckpriority": -9_000_000}
            model.includeConshdlr(_LazyRows(search, columns, lazy), "lazy", "", needscons=False, **last)
        try:
            search.run(model.optimizeNogil, self._program.matrix.nnz)
        except Exception:  # As above.
            return "failed"
        if search.abandoned:
            return "stopped"
        if model.getNSols():
            search.values, search.objective = _point(model, model.getBestSol(), columns), model.getObjVal()
        search.bound, self._iterations = _real(model.getDualbound()), 0
        ending = _ENDINGS.get(model.getStatus(), "stopped")
        model.free()  # Its plugins refer back to it, so its memory would wait for the garbage collector.
        return ending

    def _model(self) -> tuple[Any, list[Any]]:
        program, model = self._program, scip.Model()
        model.hideOutput()
        binary = (program.lower >= 0) & (program.upper <= 1)
        kinds = np.where(program.integer, np.where(binary, "B", "I"), "C")
        lower = np.where(program.integer, np.ceil(program.lower - 1e-6), program.lower).clip(-_INFINITY)
        upper = np.where(program.integer, np.floor(program.upper + 1e-6), program.upper).clip(None, _INFINITY)
        columns = [
            model.addVar("", *column)
            for column in zip(
                kinds.tolist(), lower.tolist(), upper.tolist(), program.cost.tolist(), strict=True
            )
        ]
        model.addObjoffset(program.offset)
        _add_rows(model, columns, (program.matrix, program.row_lower, program.row_upper))
        for add in self._forms:
            add(model, columns)
        if self._start is not None:
            start = model.createSol()
            for column, value in zip(columns, self._start.tolist(), strict=False):
                model.setSolVal(start, column, value)
            model.addSol(start)
        return model, columns

    def values(self) -> Floats | None:
        if self._search is not None:
            return self._search.values
        return np.array(self._lp.getPrimal()) if self._optimal else None

    def objective(self) -> float:
        return float(self._search.objective if self._search else self._lp.getObjVal() + self._program.offset)

    def bound(self) -> float:
        return self._search.bound if self._search else -np.inf

    def duals(self) -> tuple[Floats, Floats]:
        return np.array(self._lp.getDual()), np.array(self._lp.getRedcost())

    def iterations(self) -> int:
        return self._iterations

    def basis(self) -> Any:
        return self._lp.getBase()

    def set_basis(self, basis: Any) -> None:
        with suppress(Exception):  # A basis that no longer fits the bounds is only a lost start.
            self._loaded().setBase(*basis)

    def basic(self) -> tuple[Bools, Bools]:
        columns, rows = self._lp.getBase()
        return np.array(rows) == _BASIC, np.array(columns) == _BASIC

    def dual_ray(self) -> Floats | None:
        ray = None if self._lp is None else self._lp.getDualRay()
        return None if ray is None else np.array(ray)

    def set_start(self, values: Floats) -> None:
        self._start = values

    def add_sos1(self, groups: Ints) -> None:
        self._forms.append(lambda model, v: [model.addConsSOS1([v[n] for n in group]) for group in groups])

    def add_indicators(self, switches: Ints, on: bool, matrix: Matrix, upper: Floats) -> None:
        def add(model: Any, columns: list[Any]) -> None:
            for switch, row, limit in zip(switches, _sums(matrix, columns), upper.tolist(), strict=True):
                model.addConsIndicator(scip.ExprCons(row, rhs=limit), columns[switch], activeone=on)

        self._forms.append(add)

    def add_products(self, results: Ints, left: Ints, right: Ints) -> None:
        triples = list(zip(results, left, right, strict=True))
        self._forms.append(lambda model, v: [model.addCons(v[a] * v[b] == v[c]) for c, a, b in triples])


class _Listener(scip.Eventhdlr):  # type: ignore[misc]
    def __init__(self, search: Search, columns: list[Any]) -> None:
        self._search, self._columns = search, columns

    def eventinit(self) -> None:
        self.model.catchEvent(_EVENTS | SCIP_EVENTTYPE.BESTSOLFOUND, self)

    def eventexec(self, event: Any) -> None:
        model, search = self.model, self._search
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            best = model.getBestSol()
            search.improved(_point(model, best, self._columns), model.getSolObjVal(best))
        elif search.should_stop(search.objective, _real(model.getDualbound())):
            model.interruptSolve()


class _LazyRows(scip.Conshdlr):  # type: ignore[misc]
    def __init__(self, search: Search, columns: list[Any], lazy: Callable[[Floats], Rows | None]) -> None:
        self._search, self._columns, self._lazy = search, columns, lazy

    def _violated(self, solution: Any) -> Rows | None:
        """A row that is met within the tolerance would be added for ever."""
        point = _point(self.model, solution, self._columns)
        with self._search.in_callback:
            rows = None if self._search.abandoned else self._lazy(point)
        if rows is None:
            return None
        levels = rows[0] @ point
        slack = 2 * self.model.feastol() * np.maximum(1.0, np.abs(levels))
        return rows if ((levels < rows[1] - slack) | (levels > rows[2] + slack)).any() else None

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        return {
            "result": SCIP_RESULT.FEASIBLE if self._violated(solution) is None else SCIP_RESULT.INFEASIBLE
        }

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        if (rows := self._violated(None)) is None:
            return {"result": SCIP_RESULT.FEASIBLE}
        _add_rows(self.model, self._columns, rows)
        return {"result": SCIP_RESULT.CONSADDED}

    consenfops = consenfolp

    def conslock(self, *_: Any) -> None:
        """With dual reductions off, nothing relies on locks."""


def _entries(matrix: Matrix) -> Iterator[list[tuple[int, float]]]:
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    return (entries[first:end] for first, end in pairwise(matrix.indptr.tolist()))


def _sums(matrix: Matrix, columns: list[Any]) -> Iterator[Any]:
    return (scip.quicksum(weight * columns[n] for n, weight in row) for row in _entries(matrix))


def _add_rows(model: Any, columns: list[Any], rows: Rows) -> None:
    lower, upper = (limits.clip(-_INFINITY, _INFINITY).tolist() for limits in rows[1:])
    for row, low, high in zip(_sums(rows[0], columns), lower, upper, strict=True):
        model.addCons(scip.ExprCons(row, low, high))


def _point(model: Any, solution: Any, columns: list[Any]) -> Floats:
    return np.array([model.getSolVal(solution, column) for column in columns])


def _real(value: float) -> float:
    return float(value if abs(value) < _INFINITY else np.copysign(np.inf, value))
