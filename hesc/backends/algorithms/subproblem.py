"""One template in HiGHS, solved for sample after sample by changing only its bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import highspy
import numpy as np

from hesc.backends.highs import Session
from hesc.compiler.arrays import Bools, Floats, Ints
from hesc.compiler.program import Program
from hesc.compiler.templates import Template, elastic

_MOST_ROWS_A_BOUND = 4
_TOLERANCE = 1e-7
_OPTIMAL = highspy.HighsModelStatus.kOptimal


class SubproblemFailed(Exception):
    """HiGHS gave no usable answer for an LP."""


@dataclass(frozen=True, eq=False)
class Replies:
    """A row for each shift of a template's links. `weights` are the slopes of `values` in the links.

    Where a shift is not `feasible`, they belong to the least violation instead, and `decisions` is NaN.
    """

    feasible: Bools
    values: Floats
    weights: Floats
    decisions: Floats | None = None


class Subproblem:
    """The LP relaxation of a template. Its optimum must be bounded wherever it is feasible."""

    def __init__(self, template: Template) -> None:
        self.template = template
        program = template.program.relaxed()
        self._bounds = _RowsAsBounds(program)
        self._rows = rows = np.flatnonzero(~self._bounds.taken)
        self._program = replace(
            program,
            matrix=program.matrix[rows],
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
        )
        self._session = Session(self._program, presolve="off", simplex_dual_edge_weight_strategy=1)
        self._all = np.arange(len(rows), dtype=np.int32), np.arange(program.width, dtype=np.int32)

    def solve(self, shifts: Floats, bases: list[Any] | None = None, keep: bool = False) -> Replies:
        """Solve at each shift. `bases`, one or None for each, are started from and then updated."""
        program, count = self._program, len(shifts)
        lower, upper, sources = self._bounds.at(shifts)
        feasible = (lower <= upper + _TOLERANCE).all(axis=1)
        upper = np.maximum(lower, upper)
        moved = shifts[:, self._rows]
        limits = program.row_lower - moved, program.row_upper - moved
        values, row_duals = np.zeros(count), np.zeros((count, program.height))
        column_duals = np.zeros((count, program.width))
        decisions = np.full((count, program.width), np.nan) if keep else None
        highs, (rows, columns) = self._session.highs, self._all
        for n in np.flatnonzero(feasible).tolist():
            highs.changeRowsBounds(len(rows), rows, limits[0][n], limits[1][n])
            highs.changeColsBounds(len(columns), columns, lower[n], upper[n])
            if bases is not None and bases[n] is not None:
                highs.setBasis(bases[n])
            highs.run()
            if highs.getModelStatus() != _OPTIMAL and not self._retry():
                feasible[n] = False
                continue
            if not program.width:
                feasible[n] = (limits[0][n] <= _TOLERANCE).all() and (limits[1][n] >= -_TOLERANCE).all()
                continue
            solution = highs.getSolution()
            values[n], row_duals[n], column_duals[n] = (
                highs.getObjectiveValue(),
                solution.row_dual,
                solution.col_dual,
            )
            if bases is not None:
                bases[n] = highs.getBasis()
            if decisions is not None:
                decisions[n] = solution.col_value
        weights = self._bounds.weights(column_duals, sources)
        weights[:, self._rows], weights[:, -1] = -row_duals, 1.0
        return self._with_violations(Replies(feasible, values + shifts[:, -1], weights, decisions), shifts)

    def _retry(self) -> bool:
        if not self._program.width:
            return True
        if self._session.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return False
        status = self._session.solve().status
        if status not in ("optimal", "infeasible"):
            raise SubproblemFailed(self.template.name)
        return status == "optimal"

    def _with_violations(self, replies: Replies, shifts: Floats) -> Replies:
        failed = np.flatnonzero(~replies.feasible)
        if len(failed) and self.template.program.cost is not self._elastic.template.program.cost:
            rows_only = shifts[failed]
            rows_only[:, -1] = 0.0
            least = self._elastic.solve(rows_only)
            # Rows that no design changes may contradict each other, and then nothing helps.
            replies.values[failed] = np.where(least.feasible, least.values, 1.0)
            replies.weights[failed] = least.weights * least.feasible[:, None]
            replies.weights[failed, -1] = 0.0
        return replies

    @cached_property
    def _elastic(self) -> Subproblem:
        soft = Subproblem(elastic(self.template))
        soft._elastic = soft
        return soft


class _RowsAsBounds:
    """Rows on one column, as that column's bounds. This shrinks the basis several times over."""

    def __init__(self, program: Program) -> None:
        self._program = program
        matrix = program.matrix
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        columns, factors = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        order = np.argsort(columns, kind="stable")
        ranks = np.empty(len(rows), np.int64)
        ranks[order] = np.arange(len(rows)) - np.searchsorted(columns[order], columns[order])
        self.taken = np.zeros(program.height, bool)
        self.taken[rows[ranks < _MOST_ROWS_A_BOUND]] = True
        self._factors = np.ones(program.height + 1)
        self._factors[rows] = factors
        floor, ceiling = np.isfinite(program.row_lower[rows]), np.isfinite(program.row_upper[rows])
        sides = np.where(factors > 0, floor, ceiling), np.where(factors > 0, ceiling, floor)
        self._layers = [
            (side, rows[mask], columns[mask])
            for side in (0, 1)
            for rank in range(_MOST_ROWS_A_BOUND)
            if (mask := sides[side] & (ranks == rank)).any()
        ]

    def at(self, shifts: Floats) -> tuple[Floats, Floats, Ints]:
        """The bounds, and for each side the row that sets each; the objective's link stands for none."""
        program = self._program
        bounds = np.tile(program.lower, (len(shifts), 1)), np.tile(program.upper, (len(shifts), 1))
        sources = np.full((2, len(shifts), program.width), program.height)
        for side, rows, columns in self._layers:
            implied, present = -shifts[:, rows] / self._factors[rows], bounds[side][:, columns]
            tighter = implied <= present if side else implied >= present
            bounds[side][:, columns] = np.where(tighter, implied, present)
            sources[side][:, columns] = np.where(tighter, rows, sources[side][:, columns])
        return *bounds, sources

    def weights(self, column_duals: Floats, sources: Ints) -> Floats:
        rows = np.where(column_duals > 0, sources[0], sources[1])
        weights = np.zeros((len(rows), len(self._factors)))
        np.put_along_axis(weights, rows, -column_duals / self._factors[rows], axis=1)
        return weights
