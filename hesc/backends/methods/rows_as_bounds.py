"""Rows on one column, as that column's bounds. This shrinks a subproblem's basis several times over."""

from __future__ import annotations

import numpy as np

from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.program import Program

_MOST_ROWS_A_BOUND = 4


class RowsAsBounds:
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
